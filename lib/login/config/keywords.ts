import { matchesPattern } from '../../util/ssh-patterns';
import { invalidType, invalidValue } from '../../util/validate';
import type { Directives } from './directives';
import { trafficClasses } from './traffic-classes';
import { isHarmless } from './unhonoured';
import {
  addKeys,
  assignments,
  choice,
  commaList,
  flag,
  flagOr,
  integer,
  port,
  type Reader,
  rekeyLimit,
  seconds,
  splitArguments,
  text,
  variableNames,
  words,
} from './values';

/** The parser of each ssh_config keyword that is honoured. */
const READERS = {
  AddKeysToAgent: addKeys,
  AddressFamily: choice('any', 'inet', 'inet6'),
  BatchMode: flag,
  BindAddress: text,
  BindInterface: text,
  CanonicalDomains: words,
  CanonicalizeFallbackLocal: flag,
  CanonicalizeHostname: flagOr(choice('always')),
  CanonicalizeMaxDots: integer(0),
  CASignatureAlgorithms: text,
  CertificateFile: (args: string[]) => [text(args)],
  Ciphers: text,
  Compression: flag,
  ConnectionAttempts: integer(1),
  ConnectTimeout: seconds,
  ForwardAgent: flagOr(text),
  GlobalKnownHostsFile: words,
  GSSAPIAuthentication: flag,
  GSSAPIClientIdentity: text,
  GSSAPIDelegateCredentials: flag,
  GSSAPIServerIdentity: text,
  GSSAPITrustDns: flag,
  HashKnownHosts: flag,
  HostKeyAlgorithms: text,
  HostKeyAlias: text,
  HostName: text,
  IdentitiesOnly: flag,
  IdentityAgent: text,
  IdentityFile: (args: string[]) => [text(args)],
  IgnoreUnknown: commaList,
  IPQoS: trafficClasses,
  KbdInteractiveAuthentication: flag,
  KexAlgorithms: text,
  KnownHostsCommand: text,
  LogLevel: choice(
    'QUIET',
    'SILENT',
    'FATAL',
    'ERROR',
    'INFO',
    'VERBOSE',
    'DEBUG',
    'DEBUG1',
    'DEBUG2',
    'DEBUG3',
  ),
  MACs: text,
  NoHostAuthenticationForLocalhost: flag,
  NumberOfPasswordPrompts: integer(0),
  PasswordAuthentication: flag,
  Port: port,
  PreferredAuthentications: commaList,
  ProxyCommand: text,
  ProxyJump: text,
  PubkeyAcceptedAlgorithms: text,
  PubkeyAuthentication: flagOr(choice('unbound', 'host-bound')),
  RekeyLimit: rekeyLimit,
  RequiredRSASize: integer(0),
  RevokedHostKeys: text,
  SendEnv: variableNames,
  ServerAliveCountMax: integer(0),
  ServerAliveInterval: seconds,
  SetEnv: assignments,
  StrictHostKeyChecking: flagOr(choice('ask', 'accept-new', 'off')),
  Tag: text,
  TCPKeepAlive: flag,
  User: text,
  UserKnownHostsFile: words,
} satisfies { [Name in Keyword]: Reader<Directives[Name]> };

export type Keyword = keyof Directives;
export const KEYWORDS = Object.keys(READERS) as Keyword[];

/**
 * Keywords of ssh_config, as `ssh -o` takes them. Names may be in any case, times are in seconds,
 * and an array repeats its keyword.
 */
export type SshOptions = Record<string, string | number | boolean | readonly string[] | undefined>;

const BY_LOWER_CASE = new Map<string, Keyword>([
  ...KEYWORDS.map((keyword) => [keyword.toLowerCase(), keyword] as const),
  // Obsolete spellings, and Debian's.
  ['challengeresponseauthentication', 'KbdInteractiveAuthentication'],
  ['dsaauthentication', 'PubkeyAuthentication'],
  ['identityfile2', 'IdentityFile'],
  ['keepalive', 'TCPKeepAlive'],
  ['protocolkeepalives', 'ServerAliveInterval'],
  ['pubkeyacceptedkeytypes', 'PubkeyAcceptedAlgorithms'],
  ['setuptimeout', 'ServerAliveInterval'],
  ['skeyauthentication', 'KbdInteractiveAuthentication'],
  ['tisauthentication', 'KbdInteractiveAuthentication'],
]);

export const findKeyword = (name: string): Keyword | undefined =>
  BY_LOWER_CASE.get(name.toLowerCase());

/**
 * Parses one line's value into `directives`. As in ssh the first value wins, except for the few
 * keywords whose values accumulate.
 */
export function applyDirective(directives: Directives, keyword: Keyword, line: string): void {
  const args = keyword.endsWith('Command') ? [line] : splitArguments(line);
  if (keyword === 'IdentityFile' || keyword === 'CertificateFile') {
    directives[keyword] = [...new Set([...(directives[keyword] ?? []), ...READERS[keyword](args)])];
  } else if (keyword === 'SendEnv') {
    directives.SendEnv = READERS.SendEnv(args).reduce(
      (names, name) =>
        name.startsWith('-')
          ? names.filter((old) => !matchesPattern(old, name.slice(1)))
          : [...names, name],
      directives.SendEnv ?? [],
    );
  } else if (keyword === 'RekeyLimit') {
    directives.RekeyLimit = { ...READERS.RekeyLimit(args), ...directives.RekeyLimit };
  } else {
    const value = READERS[keyword](args);
    if (value !== undefined) (directives as Record<Keyword, unknown>)[keyword] ??= value;
  }
}

export function readSshOptions(options: SshOptions = {}): Directives {
  const directives: Directives = {};
  for (const [given, values] of Object.entries(options)) {
    const name = `options.sshOptions.${given}`;
    const keyword = findKeyword(given);
    for (const value of values === undefined ? [] : [values].flat()) {
      if (typeof value === 'object' || typeof value === 'function')
        throw invalidType(name, 'a string', value);
      if (!keyword && !isHarmless(given, String(value)))
        throw invalidValue(name, 'is not an option that libssh-ts honours');
      try {
        if (keyword) applyDirective(directives, keyword, String(value));
      } catch (error) {
        throw invalidValue(name, (error as Error).message);
      }
    }
  }
  return directives;
}
