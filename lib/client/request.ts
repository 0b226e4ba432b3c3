// Reads the arguments that connect(), new Session() and resolveConfig() share.
import { checkedHost, checkedUser, parseDestination } from '../login/config/destination';
import { readSshOptions } from '../login/config/keywords';
import { ConfigReader } from '../login/config/reader';
import type { ResolvedConfig } from '../login/config/resolve';
import { type ConnectRequest, resolveSettings } from '../login/config/settings';
import { abortable } from '../util/abort';
import { withCallerStack } from '../util/caller-stack';
import { invalidValue } from '../util/validate';
import { checkSessionOptions, type SessionOptions } from './options';

export function readRequest(
  target: string | SessionOptions,
  more?: SessionOptions,
): ConnectRequest<SessionOptions> {
  const isText = typeof target === 'string';
  const options = { ...checkSessionOptions(isText ? {} : target), ...checkSessionOptions(more) };
  const parsed = isText ? parseDestination(target) : undefined;
  const host = options.host ?? parsed?.host;
  if (host === undefined) throw invalidValue('a session', 'needs a target or options.host');
  const user = options.user ?? parsed?.user;
  return {
    destination: {
      host: checkedHost(host),
      port: options.port ?? parsed?.port,
      user: user && checkedUser(user),
    },
    options,
    directives: readSshOptions(options.sshOptions),
  };
}

/**
 * Works out the settings that ssh_config gives a host, as `ssh -G` does, without connecting. It
 * takes the arguments of {@link connect}.
 *
 * @throws `CONFIG_INVALID`.
 *
 * @example
 * ```ts
 * const { host, port, user } = await resolveConfig('production');
 * ```
 */
export async function resolveConfig(
  target: string | SessionOptions,
  options?: SessionOptions,
): Promise<ResolvedConfig> {
  const request = readRequest(target, options);
  const { alias, host, port, user, config, ignored } = await withCallerStack(
    resolveSettings(request, request.options.signal),
  );
  return { alias, host, port, user, config, ignored };
}

/**
 * Lists the names on the `Host` lines of ssh_config and its Includes, in their order, without patterns.
 *
 * @throws `CONFIG_INVALID`.
 */
export async function configuredHosts(
  options?: Pick<SessionOptions, 'config' | 'signal'>,
): Promise<string[]> {
  const { config, signal = new AbortController().signal } = checkSessionOptions(options);
  const reader = new ConfigReader('', {}, signal);
  if (config !== false) await withCallerStack(abortable(reader.read(config), signal));
  return [...reader.hosts];
}
