import { userInfo } from 'node:os';
import { type Directives, readSshOptions } from '../config/keywords';
import { expandHome } from '../util/paths';
import { invalidValue } from '../util/validate';
import { checkSessionOptions, type SessionOptions } from './options';
import { checkedHost, checkedUser, parseTarget, type Target } from './target';

/** What a session goes by, after its target, its options and the defaults are merged. */
export interface Settings extends Required<Target> {
  options: SessionOptions;
  config: Directives;
  knownHosts: string[];
}

const KNOWN_HOSTS = [
  '~/.ssh/known_hosts',
  '~/.ssh/known_hosts2',
  '/etc/ssh/ssh_known_hosts',
  '/etc/ssh/ssh_known_hosts2',
];

function localUser(): string {
  try {
    return userInfo().username;
  } catch {
    const name = process.env.LOGNAME ?? process.env.USER;
    if (name) return name;
    throw invalidValue('options.user', 'is needed, because this process has no user name');
  }
}

export function resolveSettings(target: string | SessionOptions, more?: SessionOptions): Settings {
  const isText = typeof target === 'string';
  const options = { ...checkSessionOptions(isText ? {} : target), ...checkSessionOptions(more) };
  const parsed = isText ? parseTarget(target) : undefined;
  const host = options.host ?? parsed?.host;
  if (host === undefined) throw invalidValue('a session', 'needs a target or options.host');
  return {
    host: checkedHost(host),
    port: options.port ?? parsed?.port ?? 22,
    user: checkedUser(options.user ?? parsed?.user ?? localUser()),
    options,
    config: readSshOptions(options.sshOptions),
    knownHosts: [options.knownHosts ?? KNOWN_HOSTS].flat().map(expandHome),
  };
}

/** The deadline that the user set, in milliseconds. */
export function chosenTimeout({ options, config }: Settings): number | undefined {
  return options.timeout ?? (config.ConnectTimeout ? config.ConnectTimeout * 1000 : undefined);
}

export const DEFAULT_TIMEOUT = 30_000;
