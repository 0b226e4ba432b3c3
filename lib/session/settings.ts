import { type Directives, readSshOptions } from '../config/keywords';
import { type ResolvedConfig, resolveHost } from '../config/resolve';
import { SshError } from '../errors';
import { ignore, Scope } from '../util/abort';
import { invalidValue } from '../util/validate';
import { checkSessionOptions, LOG_LEVELS, type LogLevel, type SessionOptions } from './options';
import { checkedHost, checkedUser, formatTarget, parseTarget, type Target } from './target';

export const DEFAULT_TIMEOUT = 30_000;

/** What the caller asked for, checked. */
export interface Request {
  target: Target;
  options: SessionOptions;
  directives: Directives;
}

/** What a session goes by, after its target, its options and the config are merged. */
export interface Settings extends ResolvedConfig {
  options: SessionOptions;
}

export function readRequest(target: string | SessionOptions, more?: SessionOptions): Request {
  const isText = typeof target === 'string';
  const options = { ...checkSessionOptions(isText ? {} : target), ...checkSessionOptions(more) };
  const parsed = isText ? parseTarget(target) : undefined;
  const host = options.host ?? parsed?.host;
  if (host === undefined) throw invalidValue('a session', 'needs a target or options.host');
  const user = options.user ?? parsed?.user;
  return {
    target: {
      host: checkedHost(host),
      port: options.port ?? parsed?.port,
      user: user && checkedUser(user),
    },
    options,
    directives: readSshOptions(options.sshOptions),
  };
}

export async function resolveSettings(
  { target, options, directives }: Request,
  signal?: AbortSignal,
): Promise<Settings> {
  const timeout = options.timeout ?? DEFAULT_TIMEOUT;
  const late = (): Error =>
    new SshError('ETIMEDOUT', `a Match exec command or a file took over ${timeout} ms`, {
      host: formatTarget(target),
      operation: 'read ssh_config',
    });
  const resolved = await new Scope(signal)
    .deadline(timeout, late)
    .run((either) => resolveHost(target, directives, options.config, either));
  const settings = { ...resolved, options };
  for (const { file, line, keyword } of resolved.ignored)
    log(settings, `${file}:${line}: ${keyword} is not honoured`, 'warning');
  return settings;
}

/** What ssh_config says of a host, as `ssh -G` does. It takes the arguments of connect(). */
export async function resolveConfig(
  target: string | SessionOptions,
  options?: SessionOptions,
): Promise<ResolvedConfig> {
  const request = readRequest(target, options);
  const { alias, host, port, user, config, ignored } = await resolveSettings(
    request,
    request.options.signal,
  );
  return { alias, host, port, user, config, ignored };
}

/** The deadline for reaching the server and exchanging keys. */
export function connectTimeout({ options, config }: Settings): number {
  return (
    options.timeout ?? (config.ConnectTimeout ? config.ConnectTimeout * 1000 : DEFAULT_TIMEOUT)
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

/** As libssh counts: 0 for none. */
export function verbosity({ options, config }: Settings): number {
  const level = options.log && (options.logLevel ?? OUR_LEVELS[config.LogLevel ?? 'INFO']);
  return level ? LOG_LEVELS.indexOf(level) + 1 : 0;
}

/** A broken logger must not break the session. */
export function log(settings: Settings, line: string, level: LogLevel): void {
  if (LOG_LEVELS.indexOf(level) < verbosity(settings))
    (async () => settings.options.log!(line, level))().catch(ignore);
}
