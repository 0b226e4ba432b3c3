import { createHash } from 'node:crypto';
import { hostname, userInfo } from 'node:os';
import { homeFolder, neededHome } from '../../local/paths';
import { system } from '../../system/system';
import { printable } from '../../util/text';
import { invalidValue } from '../../util/validate';
import type { Directives } from './directives';

/** What the `%` tokens of ssh_config stand for. */
export interface TokenSource {
  /** The host as the caller named it, before `HostName` was applied. */
  alias: string;
  /** The host name or address to connect to. */
  host: string;
  /** The port to connect to. */
  port: number;
  /** The user to log in as. */
  user: string;
  config: Directives;
}

/** The name of this process's user. One without a passwd entry may have none. */
export function knownLocalUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return process.env.LOGNAME || process.env.USER || undefined;
  }
}

export function localUser(): string {
  const name = knownLocalUser();
  if (name) return name;
  throw invalidValue('options.user', 'is needed, because this process has no user name');
}

/** Whether a path of ssh_config lies in a home folder that this process does not have. */
export const isInMissingHome = (path: string): boolean =>
  /^(~|%d|\$\{HOME\})(\/|$)/.test(path) && !homeFolder();

function lastJumpHost({ ProxyJump = 'none' }: Directives): string {
  return ProxyJump === 'none' ? '' : ProxyJump.replace(/^.*[,@/]/, '').replace(/:\d+$/, '');
}

const TOKENS: Record<string, ((source: TokenSource) => string | number) | undefined> = {
  '%': () => '%',
  C: ({ host, port, user, config }) =>
    createHash('sha1')
      .update(`${hostname()}${host}${port}${user}${lastJumpHost(config)}`)
      .digest('hex'),
  d: () => neededHome('%d'),
  h: ({ host }) => host,
  i: () => process.getuid?.() ?? 1,
  j: ({ config }) => lastJumpHost(config),
  k: ({ alias, config }) => config.HostKeyAlias ?? alias,
  L: () => hostname().split('.')[0]!,
  l: () => hostname(),
  n: ({ alias }) => alias,
  p: ({ port }) => port,
  r: ({ user }) => user,
  u: localUser,
};

/**
 * The values that may replace a token in a command. Quoting other values would not be safe: the
 * token may stand inside quotes, or be passed on to another shell.
 */
const HARMLESS = /^(?:[\p{L}\p{N}_.:][\p{L}\p{N}_.:@+%-]*)?$/u;

/**
 * Replaces the `%` tokens in a shell command. Variables are left to the shell. A host or user name
 * that the shell could read as syntax is refused.
 */
export function expandCommand(keyword: string, command: string, source: TokenSource): string {
  return command.replace(/%(.?)/gs, (whole, letter: string) => {
    const value = TOKENS[letter]?.(source).toString();
    if (value === undefined) throw invalidValue(keyword, `has the unknown token ${whole}`);
    if (!'hjknr'.includes(letter) || (HARMLESS.test(value) && !system.moreShellSyntax?.test(value)))
      return value;
    throw invalidValue(
      keyword,
      `cannot take '${printable(value)}' for ${whole}: a shell could read it as syntax`,
    );
  });
}

/**
 * Replaces `%` tokens and `${NAME}`. With `lenient`, an unknown token or an unset variable stays as
 * it is. `more` has the values of further tokens.
 */
export function expandText(
  keyword: string,
  text: string,
  source: TokenSource,
  lenient = false,
  more: Record<string, string> = {},
): string {
  return text.replace(/%(.?)|\$\{([^}]*)\}/gs, (whole, letter?: string, variable?: string) => {
    const value =
      variable === undefined
        ? (more[letter!] ?? TOKENS[letter!]?.(source).toString())
        : process.env[variable];
    if (value !== undefined || lenient) return value ?? whole;
    throw invalidValue(
      keyword,
      variable === undefined
        ? `has the unknown token ${whole}`
        : `needs ${whole}, which is not set`,
    );
  });
}
