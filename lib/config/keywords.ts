import { invalidType, invalidValue } from '../util/validate';
import { choice, flag, integer, rekeyLimit, seconds, splitArguments, text } from './values';

/** The ssh_config keywords that take effect. */
const READERS = {
  AddressFamily: choice({ any: undefined, inet: 4, inet6: 6 }),
  BindAddress: text,
  Ciphers: text,
  Compression: flag,
  ConnectTimeout: seconds,
  HostKeyAlgorithms: text,
  IdentitiesOnly: flag,
  KexAlgorithms: text,
  MACs: text,
  NumberOfPasswordPrompts: integer(0),
  ProxyCommand: text,
  ProxyJump: text,
  PubkeyAcceptedAlgorithms: text,
  RekeyLimit: rekeyLimit,
  ServerAliveCountMax: integer(0),
  ServerAliveInterval: seconds,
  TCPKeepAlive: flag,
};

type Keyword = keyof typeof READERS;
export type Directives = { [Name in Keyword]?: ReturnType<(typeof READERS)[Name]> };

/** As `ssh -o` takes them: keywords in any case, times in seconds. */
export type SshOptions = Record<string, string | number | boolean | undefined>;

const BY_LOWER_CASE = new Map(
  Object.keys(READERS).map((keyword) => [keyword.toLowerCase(), keyword as Keyword]),
);

export function readSshOptions(options: SshOptions = {}): Directives {
  const directives: Record<string, unknown> = {};
  for (const [given, value] of Object.entries(options)) {
    const name = `options.sshOptions.${given}`;
    const keyword = BY_LOWER_CASE.get(given.toLowerCase());
    if (!keyword) throw invalidValue(name, 'is not an option that libssh-ts honours');
    if (value === undefined) continue;
    if (typeof value === 'object') throw invalidType(name, 'a string', value);
    try {
      directives[keyword] ??= READERS[keyword](
        keyword === 'ProxyCommand' ? [String(value)] : splitArguments(String(value)),
      );
    } catch (error) {
      throw invalidValue(name, (error as Error).message);
    }
  }
  return directives;
}
