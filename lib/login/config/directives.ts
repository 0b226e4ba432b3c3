/**
 * The ssh_config keywords that are set for a host, spelt as in ssh_config(5), with their parsed
 * values. Times are in seconds.
 */
export type Directives = {
  /**
   * Whether a key file that has logged in is added to the agent: after a question, for use with
   * confirmation, or for a number of seconds.
   */
  AddKeysToAgent?: boolean | 'ask' | 'confirm' | number | `confirm ${number}`;
  /** Which kinds of IP address to connect to. */
  AddressFamily?: 'any' | 'inet' | 'inet6';
  /** Whether asking for secrets and confirmations is forbidden. */
  BatchMode?: boolean;
  /** The local address to connect from. */
  BindAddress?: string;
  /** The network interface whose address to connect from. */
  BindInterface?: string;
  /** The domains in which a short host name is looked for. */
  CanonicalDomains?: string[];
  /** Whether a name that is in none of those domains is used as it is. */
  CanonicalizeFallbackLocal?: boolean;
  /** Whether short host names are completed from `CanonicalDomains`. */
  CanonicalizeHostname?: boolean | 'always';
  /** The most dots in a name that is still completed. */
  CanonicalizeMaxDots?: number;
  /** The algorithms that an authority may sign host certificates with, as written. */
  CASignatureAlgorithms?: string;
  /** The files of user certificates. */
  CertificateFile?: string[];
  /** The ciphers to offer, as written. */
  Ciphers?: string;
  /** Whether to ask for compression. */
  Compression?: boolean;
  /** How many times to try to reach the server. */
  ConnectionAttempts?: number;
  /** The seconds allowed for connecting and exchanging keys. */
  ConnectTimeout?: number;
  /** Whether to forward the agent, or the socket of the agent to forward. */
  ForwardAgent?: boolean | string;
  /** The system's known_hosts files. */
  GlobalKnownHostsFile?: string[];
  /** Whether to try Kerberos. */
  GSSAPIAuthentication?: boolean;
  /** The Kerberos principal to log in as. */
  GSSAPIClientIdentity?: string;
  /** Whether to give the server a Kerberos ticket. */
  GSSAPIDelegateCredentials?: boolean;
  /** The host name in the server's Kerberos principal. */
  GSSAPIServerIdentity?: string;
  /** Whether reverse DNS may name the server's Kerberos principal. */
  GSSAPITrustDns?: boolean;
  /** Whether host names are hashed in new known_hosts lines. */
  HashKnownHosts?: boolean;
  /** The host key algorithms to offer, as written. */
  HostKeyAlgorithms?: string;
  /** The name under which the host is looked up in known_hosts. */
  HostKeyAlias?: string;
  /** The real name or address of the host. */
  HostName?: string;
  /** Whether the agent's keys are tried only if they are named. */
  IdentitiesOnly?: boolean;
  /** The socket of ssh-agent. */
  IdentityAgent?: string;
  /** The files of keys to log in with. */
  IdentityFile?: string[];
  /** Patterns of unknown keywords that are no error. */
  IgnoreUnknown?: string[];
  /** The IP traffic classes of a session with a terminal, and of one without. */
  IPQoS?: [interactive: string, bulk: string];
  /** Whether to try keyboard-interactive. */
  KbdInteractiveAuthentication?: boolean;
  /** The key exchange methods to offer, as written. */
  KexAlgorithms?: string;
  /** The command that prints further known_hosts lines. */
  KnownHostsCommand?: string;
  /** How much to log. */
  LogLevel?:
    | 'QUIET'
    | 'SILENT'
    | 'FATAL'
    | 'ERROR'
    | 'INFO'
    | 'VERBOSE'
    | 'DEBUG'
    | 'DEBUG1'
    | 'DEBUG2'
    | 'DEBUG3';
  /** The MACs to offer, as written. */
  MACs?: string;
  /** Whether a server on loopback is trusted without known_hosts. */
  NoHostAuthenticationForLocalhost?: boolean;
  /** How many times a secret is asked for. */
  NumberOfPasswordPrompts?: number;
  /** Whether to try a password. */
  PasswordAuthentication?: boolean;
  /** The server's port. */
  Port?: number;
  /** The methods to try, in order. */
  PreferredAuthentications?: string[];
  /** The command whose stdin and stdout lead to the server. */
  ProxyCommand?: string;
  /** The hosts to go through, with commas between them. */
  ProxyJump?: string;
  /** The signature algorithms to log in with, as written. */
  PubkeyAcceptedAlgorithms?: string;
  /** Whether, and how, to try keys. */
  PubkeyAuthentication?: boolean | 'unbound' | 'host-bound';
  /** When to renew the session's keys. */
  RekeyLimit?: {
    /** The bytes after which keys are renewed. 0 is the cipher's own limit. */
    bytes: number;
    /** The seconds after which keys are renewed. */
    seconds?: number;
  };
  /** The fewest bits that an RSA key must have. */
  RequiredRSASize?: number;
  /** The file of revoked host keys. */
  RevokedHostKeys?: string;
  /** Patterns of the local environment variables to send. */
  SendEnv?: string[];
  /** How many keepalives may go unanswered. */
  ServerAliveCountMax?: number;
  /** The seconds of silence before a keepalive is sent. */
  ServerAliveInterval?: number;
  /** The environment variables to send, by name. */
  SetEnv?: Record<string, string>;
  /** What to do with a host key that known_hosts does not list. */
  StrictHostKeyChecking?: boolean | 'ask' | 'accept-new' | 'off';
  /** The tag that `Match tagged` tests. */
  Tag?: string;
  /** Whether TCP sends its own keepalives. */
  TCPKeepAlive?: boolean;
  /** The user to log in as. */
  User?: string;
  /** The user's known_hosts files. */
  UserKnownHostsFile?: string[];
};
