import { addon } from '../../addon/binding';
import type { ProtocolOptions } from '../../addon/operations';
import { type ErrorContext, SshError } from '../../util/errors';
import { matchesPattern } from '../../util/ssh-patterns';
import type { Directives } from './directives';

type Keyword =
  'KexAlgorithms' | 'HostKeyAlgorithms' | 'Ciphers' | 'MACs' | 'PubkeyAcceptedAlgorithms';

function moveToFront(names: string[], first: (name: string) => boolean): string[] {
  return [...names.filter(first), ...names.filter((name) => !first(name))];
}

const isHostKey = (name: string): boolean => !name.includes('-cert-');

function knownLists(keyword: Keyword): { supported: string[]; defaults: string[] } {
  const kind = (
    {
      KexAlgorithms: 'kex',
      HostKeyAlgorithms: 'hostKeys',
      PubkeyAcceptedAlgorithms: 'hostKeys',
      Ciphers: 'ciphers',
      MACs: 'macs',
    } as const
  )[keyword];
  const usable = keyword === 'HostKeyAlgorithms' ? isHostKey : Boolean;
  let defaults = addon.defaultAlgorithms[kind].split(',').filter(usable);
  if (kind === 'ciphers' && addon.hasAesInstructions) {
    defaults = moveToFront(defaults, (name) => name.includes('-gcm'));
    defaults = moveToFront(defaults, (name) => name.startsWith('aes128-gcm'));
  }
  return { supported: addon.supportedAlgorithms[kind].split(',').filter(usable), defaults };
}

/**
 * Lists every algorithm that `KexAlgorithms`, `HostKeyAlgorithms`, `Ciphers` and `MACs` can name.
 */
export function supportedAlgorithms(): Record<'kex' | 'hostKeys' | 'ciphers' | 'macs', string[]> {
  const names = (keyword: Keyword): string[] =>
    knownLists(keyword).supported.filter((name) => name !== 'none');
  return {
    kex: names('KexAlgorithms'),
    hostKeys: names('HostKeyAlgorithms'),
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

/**
 * Builds the algorithm lists for the handshake. The host's key types in known_hosts, `knownTypes`,
 * go first, because a key of another type would be untrusted.
 */
export function protocolOptions(config: Directives, knownTypes: string[]): ProtocolOptions {
  const list = (keyword: Keyword): string[] => algorithmList(keyword, config[keyword]);
  const isKnown = (name: string): boolean =>
    knownTypes.includes(name.replace(/^rsa-.*/, 'ssh-rsa'));
  const keepsOrder = /^[^+-]/.test(config.HostKeyAlgorithms ?? '');
  return {
    kex: list('KexAlgorithms').join(),
    hostKeys: moveToFront(list('HostKeyAlgorithms'), keepsOrder ? Boolean : isKnown).join(),
    ciphers: list('Ciphers').join(),
    macs: list('MACs').join(),
    publicKeys: list('PubkeyAcceptedAlgorithms').join(),
    compression: config.Compression ?? false,
    rekeyBytes: config.RekeyLimit?.bytes,
    rekeySeconds: config.RekeyLimit?.seconds,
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
