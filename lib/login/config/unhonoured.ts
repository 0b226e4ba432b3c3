// The keywords of ssh_config, past and present, that have no effect in this library.

const NO = 'no|false';
const ANY = '.*';

/** For each keyword, a pattern of the values that ask for what the library does anyway. */
const HARMLESS_VALUES: Record<string, string | undefined> = {
  CanonicalizePermittedCNAMEs: 'none',
  ChannelTimeout: 'none',
  CheckHostIP: NO,
  ClearAllForwardings: ANY,
  ControlMaster: NO,
  ControlPath: 'none',
  ControlPersist: NO,
  DynamicForward: undefined,
  EnableEscapeCommandline: NO,
  EnableSSHKeysign: NO,
  EscapeChar: 'none',
  ExitOnForwardFailure: ANY,
  FingerprintHash: 'sha256',
  ForkAfterAuthentication: NO,
  ForwardX11: NO,
  ForwardX11Timeout: undefined,
  ForwardX11Trusted: undefined,
  GatewayPorts: NO,
  GSSAPIKexAlgorithms: undefined,
  GSSAPIKeyExchange: NO,
  GSSAPIRenewalForcesRekey: NO,
  HostbasedAcceptedAlgorithms: undefined,
  HostbasedAuthentication: NO,
  HostbasedKeyTypes: undefined,
  KbdInteractiveDevices: undefined,
  LocalCommand: undefined,
  LocalForward: undefined,
  LogVerbose: 'none',
  NoHostAuthenticationForProxyCommand: NO,
  ObscureKeystrokeTiming: NO,
  PermitLocalCommand: NO,
  PermitRemoteOpen: 'any',
  PKCS11Provider: 'none',
  ProxyUseFdpass: NO,
  RefuseConnection: undefined,
  RemoteCommand: 'none',
  RemoteForward: undefined,
  RequestTTY: `${NO}|auto`,
  SecurityKeyProvider: 'none',
  SessionType: 'default',
  SmartcardDevice: 'none',
  StdinNull: NO,
  StreamLocalBindMask: '0?177',
  StreamLocalBindUnlink: NO,
  SyslogFacility: undefined,
  Tunnel: NO,
  TunnelDevice: 'any(:any)?',
  UpdateHostKeys: NO,
  UseKeychain: NO,
  VerifyHostKeyDNS: NO,
  VersionAddendum: 'none',
  VisualHostKey: NO,
  WarnWeakCrypto: NO,
  XAuthLocation: undefined,
  // Today's ssh ignores these too.
  AFSTokenPassing: ANY,
  Cipher: ANY,
  CompressionLevel: ANY,
  FallBackToRsh: ANY,
  GlobalKnownHostsFile2: ANY,
  KerberosAuthentication: ANY,
  KerberosTGTPassing: ANY,
  Protocol: ANY,
  RhostsAuthentication: ANY,
  RhostsRSAAuthentication: ANY,
  RSAAuthentication: ANY,
  UseBlacklistedKeys: ANY,
  UsePrivilegedPort: ANY,
  UserKnownHostsFile2: ANY,
  UseRoaming: ANY,
  UseRsh: ANY,
};

const BY_LOWER_CASE = new Map(
  Object.entries(HARMLESS_VALUES).map(([name, values]) => [name.toLowerCase(), values]),
);

export const isUnhonoured = (name: string): boolean => BY_LOWER_CASE.has(name.toLowerCase());

/** Tells whether a keyword that is not honoured is given a value that makes no difference. */
export function isHarmless(name: string, value: string): boolean {
  const values = BY_LOWER_CASE.get(name.toLowerCase());
  return values !== undefined && new RegExp(`^"?(${values})"?$`, 'i').test(value.trim());
}
