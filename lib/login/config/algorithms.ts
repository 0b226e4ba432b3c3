import { addon } from '../../addon/binding';
import type { ProtocolOptions } from '../../addon/operations';
import { type ErrorContext, SshError } from '../../util/errors';
import { matchesPattern } from '../../util/ssh-patterns';
import type { Directives } from './directives';

type Keyword =
  | 'KexAlgorithms'
  | 'HostKeyAlgorithms'
  | 'Ciphers'
  | 'MACs'
  | 'PubkeyAcceptedAlgorithms'
  | 'CASignatureAlgorithms';

function moveToFront(names: string[], first: (name: string) => boolean): string[] {
  return [...names.filter(first), ...names.filter((name) => !first(name))];
}

/** The signature algorithm behind an algorithm that may name a certificate. */
export const plainForm = (name: string): string =>
  name.replace('-cert-v01@openssh.com', name.startsWith('sk-') ? '@openssh.com' : '');
export const isPlainKey = (name: string): boolean => plainForm(name) === name;

function knownLists(keyword: Keyword): { supported: string[]; defaults: string[] } {
  const kind = (
    {
      KexAlgorithms: 'kex',
      HostKeyAlgorithms: 'hostKeys',
      PubkeyAcceptedAlgorithms: 'hostKeys',
      CASignatureAlgorithms: 'hostKeys',
      Ciphers: 'ciphers',
      MACs: 'macs',
    } as const
  )[keyword];
  const usable = keyword === 'CASignatureAlgorithms' ? isPlainKey : Boolean;
  let defaults = addon.defaultAlgorithms[kind].split(',').filter(usable);
  if (kind === 'ciphers' && addon.hasAesInstructions) {
    defaults = moveToFront(defaults, (name) => name.includes('-gcm'));
    defaults = moveToFront(defaults, (name) => name.startsWith('aes128-gcm'));
  }
  return { supported: addon.supportedAlgorithms[kind].split(',').filter(usable), defaults };
}

/**
 * Lists every algorithm that `KexAlgorithms`, `HostKeyAlgorithms`, `Ciphers` and `MACs` can name. Each
 * host key algorithm also has a form for certificates, which is not listed.
 */
export function supportedAlgorithms(): Record<'kex' | 'hostKeys' | 'ciphers' | 'macs', string[]> {
  const names = (keyword: Keyword): string[] =>
    knownLists(keyword).supported.filter((name) => name !== 'none');
  return {
    kex: names('KexAlgorithms'),
    hostKeys: names('HostKeyAlgorithms').filter(isPlainKey),
    ciphers: names('Ciphers'),
    macs: names('MACs'),
  };
}

/** Applies a list as ssh does: it replaces the defaults, or with `+`, `-` or `^` edits them. */
export function algorithmList(keyword: Keyword, wanted: string | undefined): string[] {
  const { supported, defaults } = knownLists(keyword);
  if (wanted === undefined) return defaults;
  // Names that libssh lacks are dropped, so that a config written for OpenSSH still serves.
  const named = wanted
    .replace(/^[+^-]/, '')
    .split(',')
    .flatMap((pattern) => supported.filter((name) => matchesPattern(name, pattern)));
  const edits: Record<string, string[] | undefined> = {
    '+': [...defaults, ...named],
    '^': [...named, ...defaults],
    '-': defaults.filter((name) => !named.includes(name)),
  };
  const list = [...new Set(edits[wanted[0]!] ?? named)];
  if (list.length > 0) return list;
  const reason = `${keyword} ${wanted} leaves nothing that is supported: ${supported.join(',')}`;
  throw new SshError('UNSUPPORTED', reason);
}

/** What the user's files say of a host before it is reached. */
export interface HostKeyExpectations {
  /** The types of its listed keys. */
  types: string[];
  hasAuthority: boolean;
  hasRevocations: boolean;
}

/**
 * Orders the host key algorithms so that what can be trusted comes first. Certificates are asked for
 * only where an authority or a revocation could make one matter.
 */
function hostKeyAlgorithms(
  wanted: string | undefined,
  { types, hasAuthority, hasRevocations }: HostKeyExpectations,
): string[] {
  const names = algorithmList('HostKeyAlgorithms', wanted);
  if (/^[^+-]/.test(wanted ?? '')) return names;
  const isExpected = (name: string): boolean =>
    (hasAuthority && !isPlainKey(name)) ||
    types.includes(plainForm(name).replace(/^rsa-.*/, 'ssh-rsa'));
  const offered =
    hasAuthority || hasRevocations || !names.some(isPlainKey)
      ? moveToFront(names, (name) => !isPlainKey(name))
      : names.filter(isPlainKey);
  return moveToFront(offered, isExpected);
}

/** libssh counts the time in milliseconds, in 31 bits. */
const MAX_REKEY_SECONDS = Math.floor((2 ** 31 - 1) / 1000);

/** Builds the algorithm lists for the handshake. */
export function protocolOptions(
  config: Directives,
  expectations: HostKeyExpectations,
): ProtocolOptions {
  const list = (keyword: Keyword): string[] => algorithmList(keyword, config[keyword]);
  const hostKeys = hostKeyAlgorithms(config.HostKeyAlgorithms, expectations);
  return {
    kex: list('KexAlgorithms').join(),
    hostKeys: hostKeys.join(),
    hostSignatures: [...new Set(hostKeys.map(plainForm))].join(),
    ciphers: list('Ciphers').join(),
    macs: list('MACs').join(),
    publicKeys: list('PubkeyAcceptedAlgorithms').join(),
    compression: config.Compression ?? false,
    rekeyBytes: Math.min(config.RekeyLimit?.bytes ?? 0, Number.MAX_SAFE_INTEGER),
    rekeySeconds: Math.min(Math.ceil(config.RekeyLimit?.seconds ?? 0), MAX_REKEY_SECONDS),
  };
}

const KEYWORD_OF_METHOD: [RegExp, Keyword][] = [
  [/^kex/, 'KexAlgorithms'],
  [/^server host key/, 'HostKeyAlgorithms'],
  [/^encryption/, 'Ciphers'],
  [/^mac/, 'MACs'],
];

/** Rewrites libssh's "no match for method" to name the option that would help. */
export function explainMismatch(error: unknown, context: ErrorContext): unknown {
  const report = /no match for method (.*?): server \[(.*?)\], client \[([^\]]*)/;
  const [, method = '', theirs = '', ours] = report.exec((error as Error).message) ?? [];
  const keyword = KEYWORD_OF_METHOD.find(([pattern]) => pattern.test(method))?.[1];
  if (!keyword) return error;
  const possible = theirs.split(',').find((name) => knownLists(keyword).supported.includes(name));
  const advice = possible
    ? `To allow one, pass sshOptions: { ${keyword}: '+${possible}' }`
    : `libssh supports none of the server's, whatever ${keyword} says`;
  const reason = `no ${keyword} in common. The server offers ${theirs}; we offer ${ours}. ${advice}`;
  return new SshError('NO_COMMON_ALGORITHM', reason, context);
}
