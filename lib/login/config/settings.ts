import { AbortScope, ignore } from '../../util/abort';
import { SshError } from '../../util/errors';
import { type Destination, formatDestination } from './destination';
import type { Directives } from './directives';
import { findKeyword, type SshOptions } from './keywords';
import { type ResolvedConfig, resolveHost } from './resolve';

export const DEFAULT_TIMEOUT = 30_000;

export const LOG_LEVELS = ['warning', 'info', 'debug', 'trace'] as const;
/** The importance of a log line, from the most to the least important. */
export type LogLevel = 'warning' | 'info' | 'debug' | 'trace';

/** The session options that every layer reads. Each layer names the others that it needs. */
interface CommonOptions {
  config?: string | false;
  agent?: string | false;
  sshOptions?: SshOptions;
  timeout?: number;
  log?: (line: string, level: LogLevel) => void;
  logLevel?: LogLevel;
}

/** The checked arguments of connect(), before ssh_config has been read. */
export interface ConnectRequest<Options> {
  destination: Destination;
  options: CommonOptions & Options;
  directives: Directives;
}

/** A session's effective settings: its destination and ssh_config, resolved, beside its options. */
export interface Settings<Options = unknown> extends ResolvedConfig {
  options: CommonOptions & Options;
}

export async function resolveSettings<Options>(
  { destination, options, directives }: ConnectRequest<Options>,
  signal?: AbortSignal,
): Promise<Settings<Options>> {
  const timeout = options.timeout ?? DEFAULT_TIMEOUT;
  const late = (): Error =>
    new SshError('ETIMEDOUT', `a Match exec command or a file took over ${timeout} ms`, {
      host: formatDestination(destination),
      operation: 'read ssh_config',
    });
  const resolved = await new AbortScope(signal)
    .deadline(timeout, late)
    .run((combinedSignal) => resolveHost(destination, directives, options, combinedSignal));
  const settings = { ...resolved, options };
  for (const { file, line, keyword } of resolved.ignored) {
    const why = findKeyword(keyword) === 'AddKeysToAgent' ? ' without an agent' : '';
    log(settings, `${file}:${line}: ${keyword} is not honoured${why}`, 'warning');
  }
  return settings;
}

/** The milliseconds allowed for reaching the server and exchanging keys. 0 means no limit. */
export function connectTimeout({ options, config }: Settings, usual = DEFAULT_TIMEOUT): number {
  return (
    options.timeout ?? (config.ConnectTimeout === undefined ? usual : config.ConnectTimeout * 1000)
  );
}

const OUR_LEVELS: Record<NonNullable<Directives['LogLevel']>, LogLevel | undefined> = {
  QUIET: undefined,
  SILENT: undefined,
  FATAL: 'warning',
  ERROR: 'warning',
  INFO: 'info',
  VERBOSE: 'info',
  DEBUG: 'debug',
  DEBUG1: 'debug',
  DEBUG2: 'debug',
  DEBUG3: 'trace',
};

/** The log level as libssh's number, where 0 means no log. */
export function verbosity({ options, config }: Settings): number {
  const level = options.log && (options.logLevel ?? OUR_LEVELS[config.LogLevel ?? 'INFO']);
  return level ? LOG_LEVELS.indexOf(level) + 1 : 0;
}

/**
 * Passes a line to the user's `log` function. Its errors are ignored, so that a broken logger
 * cannot break the session.
 */
export function log(settings: Settings, line: string, level: LogLevel): void {
  if (LOG_LEVELS.indexOf(level) < verbosity(settings))
    (async () => settings.options.log!(line, level))().catch(ignore);
}
