// Which options a checkpoint keeps, so that resuming needs none.
import { resolve } from 'node:path';
import { findKeyword, type SshOptions } from '../login/config/keywords';
import { quoteArgument, splitArguments } from '../login/config/values';
import { checkpointError, type StoredCopy } from '../transfer/parallel/checkpoint-file';
import { defined } from '../util/validate';
import type { CopyOptions } from './options';

const PATHS = ['config', 'identity', 'knownHosts'] as const;
const PLAIN = [
  'port',
  'user',
  'jump',
  'hostKeyPolicy',
  'hostKeyFingerprint',
  'congestion',
  'noDelay',
  'timeout',
  'connections',
  'maxStartups',
  'connectInterval',
  'retries',
  'minChunkSize',
  'maxChunkSize',
  'bitsPerSecond',
  'concurrency',
  'requestSize',
  'preserveTimes',
  'symlinks',
  'inPlace',
  'randomAccess',
  'verify',
  'sparse',
  'skipExisting',
  'update',
  'parents',
  'mirror',
] as const;
const PATH_KEYWORDS = /File$|^RevokedHostKeys$/;
/**
 * Keywords that are never stored, because they may hold secrets, and a checkpoint must not be able
 * to run a command.
 */
const UNSTORED_KEYWORDS = /^(KnownHostsCommand|ProxyCommand|SetEnv)$/;

const absolute = (path: string): string => (/^([~%$]|none$)/.test(path) ? path : resolve(path));
const isPlain = (value: unknown): boolean =>
  ['string', 'boolean'].includes(typeof value) || Number.isFinite(value) || Array.isArray(value);

function storedSshOptions(given: SshOptions = {}): SshOptions {
  const entries = Object.entries(given).flatMap(([name, value]): [string, SshOptions[string]][] => {
    const keyword = findKeyword(name);
    if (!keyword || value === undefined || UNSTORED_KEYWORDS.test(keyword)) return [];
    if (!PATH_KEYWORDS.test(keyword)) return [[keyword, value]];
    const quoted = (path: string): string => quoteArgument(absolute(path));
    return [
      [keyword, [value].flat().map((line) => splitArguments(String(line)).map(quoted).join(' '))],
    ];
  });
  // Of two spellings of one keyword, the first wins.
  return Object.fromEntries(entries.reverse());
}

/**
 * Lists the options in use that cannot be stored, and without which a resume would reach another
 * server or copy other files.
 */
function unstored(options: CopyOptions): string[] {
  const keywords = Object.keys(options.sshOptions ?? {}).map(findKeyword);
  const inUse = {
    KnownHostsCommand: keywords.includes('KnownHostsCommand'),
    ProxyCommand: keywords.includes('ProxyCommand'),
    sshProgram: options.sshProgram,
    sftpServer: options.sftpServer,
    filter: options.filter,
    jump: typeof options.jump === 'object',
  };
  return Object.entries(inUse).flatMap(([name, value]) => (value ? name : []));
}

export function storeOptions(options: CopyOptions): Pick<StoredCopy, 'options' | 'needs'> {
  const stored: Record<string, unknown> = { sshOptions: storedSshOptions(options.sshOptions) };
  for (const name of PLAIN) if (isPlain(options[name])) stored[name] = options[name];
  for (const name of PATHS) {
    const value = options[name];
    stored[name] = typeof value === 'object' ? value.map(absolute) : value && absolute(value);
  }
  if (options.agent === false) stored.agent = false;
  return { options: stored, needs: unstored(options) };
}

/** Merges a checkpoint's options with those given for the resume, which win. */
export function restoreOptions(path: string, copy: StoredCopy, given: CopyOptions): CopyOptions {
  const missing = copy.needs.filter((name) => !unstored(given).includes(name));
  if (missing.length > 0)
    throw checkpointError(
      path,
      `the copy used ${missing.join(' and ')}, which a checkpoint does not keep; give it again`,
    );
  const { sshOptions, ...rest } = copy.options as CopyOptions;
  const known = Object.entries(rest).filter(
    ([name]) =>
      [...PLAIN, ...PATHS].includes(name as never) || (name === 'agent' && rest.agent === false),
  );
  const kept = Object.entries(storedSshOptions(sshOptions)).filter(
    ([name]) => !Object.keys(given.sshOptions ?? {}).some((other) => findKeyword(other) === name),
  );

  const options: CopyOptions = {
    ...Object.fromEntries(known),
    ...defined(given),
    sshOptions: { ...given.sshOptions, ...Object.fromEntries(kept) },
  };
  if (given.maxChunkSize && !given.minChunkSize) delete options.minChunkSize;
  return options;
}
