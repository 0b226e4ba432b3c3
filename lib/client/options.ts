import type { Duplex } from 'node:stream';
import { CREDENTIAL_CHECKS, type Credentials } from '../login/auth/credentials';
import { type LoginMemory, MEMORY } from '../login/auth/login-memory';
import type { SshOptions } from '../login/config/keywords';
import { LOG_LEVELS, type LogLevel } from '../login/config/settings';
import type { HostKeyPolicy, HostKeyQuestion } from '../login/trust/host-trust';
import { ourNameFor } from '../util/option-names';
import * as check from '../util/validate';
import type { Session } from './session';

/**
 * The options of `connect()` and of a Session. Each wins over ssh_config, and an unknown one is an
 * error.
 */
export interface SessionOptions extends Credentials {
  /**
   * The server's name or address, or an alias from ssh_config. It wins over the host in the target.
   */
  host?: string | undefined;
  /** The server's port. Default: the target's, then ssh_config's `Port`, then 22. */
  port?: number | undefined;
  /**
   * The user to log in as. Default: the target's, then ssh_config's `User`, then the local user.
   */
  user?: string | undefined;
  /**
   * The path of the ssh_config to read, or false to read none. Default: the user's and the
   * system's.
   */
  config?: string | false | undefined;
  /** Keywords of ssh_config, as `ssh -o` takes them, such as `{ ServerAliveInterval: '5' }`. */
  sshOptions?: SshOptions | undefined;
  /**
   * The known_hosts files to read. New keys are added to the first. Default: the user's and the
   * system's.
   */
  knownHosts?: string | readonly string[] | undefined;
  /**
   * What to do with a host key that known_hosts does not list. Default: ssh_config's
   * `StrictHostKeyChecking`, or else `'strict'`.
   */
  hostKeyPolicy?: HostKeyPolicy | undefined;
  /**
   * Asks your user about a new host key, where ssh would ask at the terminal. If it gives true, the
   * key is added to known_hosts. It is never called for a changed or a revoked key.
   */
  confirmHostKey?: ((question: HostKeyQuestion) => boolean | Promise<boolean>) | undefined;
  /**
   * Trusts only a host key with one of these fingerprints, such as `SHA256:…`, whatever known_hosts
   * and `hostKeyPolicy` say.
   */
  hostKeyFingerprint?: string | readonly string[] | undefined;
  /**
   * Asks at the terminal about an unknown host key and for missing secrets, as the ssh command
   * does.
   */
  interactive?: boolean | undefined;
  /**
   * A connected stream to run SSH over, in place of a TCP connection. The session neither ends nor
   * destroys it.
   */
  socket?: Duplex | undefined;
  /**
   * Reaches the server through an open session, which stays open, or through hosts as `ProxyJump`
   * lists them, such as `'a,me@b:2222'`.
   */
  jump?: Session | string | undefined;
  /** The TCP congestion algorithm, such as `'bbr'`. The kernel must allow it. */
  congestion?: string | undefined;
  /** Whether small packets are sent at once. False turns Nagle's algorithm on. Default true. */
  noDelay?: boolean | undefined;
  /**
   * The milliseconds allowed for the handshake, and for each of the server's answers during the
   * login. When set, it also limits your callbacks. Default 30,000; 0 means no limit.
   */
  timeout?: number | undefined;
  /** Cancels connecting and logging in. It has no effect on a session that has logged in. */
  signal?: AbortSignal | undefined;
  /** Called with each line of libssh's log. Secrets never appear in it. */
  log?: ((line: string, level: LogLevel) => void) | undefined;
  /** How much `log` is told. Default: ssh_config's `LogLevel`, or else `'info'`. */
  logLevel?: LogLevel | undefined;
  /** @internal */
  [MEMORY]?: LoginMemory;
}

function hasMethod(method: string, expected: string): check.Check {
  return (value, name) => {
    if (!(method in Object(value))) throw check.invalidType(name, expected, value);
  };
}

const fingerprint: check.Check = (value, name) => {
  check.text(value, name);
  if (
    /^(SHA256:[A-Za-z0-9+/]{43}=?|SHA1:[A-Za-z0-9+/]{27}=?|MD5(:[0-9a-fA-F]{2}){16})$/.test(value)
  )
    return;
  throw check.invalidValue(
    name,
    'must be a fingerprint as ssh-keygen -l prints it, such as SHA256:…',
  );
};

const CHECKS: check.Checks<Omit<SessionOptions, 'signal' | typeof MEMORY>> = {
  ...CREDENTIAL_CHECKS,
  host: check.word,
  port: check.port,
  user: check.word,
  config: check.orFalse(check.word),
  hostKeyFingerprint: check.oneOrMany(fingerprint),
  interactive: check.flag,
  sshOptions: check.record,
  knownHosts: check.oneOrMany(check.word),
  confirmHostKey: check.callback,
  hostKeyPolicy: check.orFunction(check.oneOf('strict', 'accept-new')),
  socket: hasMethod('pipe', 'a Duplex'),
  jump: (value, name) =>
    (typeof value === 'string' ? check.word : hasMethod('openTcp', 'a Session or a string'))(
      value,
      name,
    ),
  congestion: check.word,
  noDelay: check.flag,
  timeout: check.limit,
  log: check.callback,
  logLevel: check.oneOf(...LOG_LEVELS),
};

/**
 * Checks a session's options. An unknown one is an error, because a misspelt option about trust
 * would otherwise go unnoticed.
 */
export function checkSessionOptions(options: SessionOptions | undefined): SessionOptions {
  if (options !== undefined) check.record(options, 'options');
  for (const [name, value] of Object.entries(options ?? {})) {
    if (name === 'signal' || value === undefined || Object.hasOwn(CHECKS, name)) continue;
    const ours = ourNameFor(name);
    const hint = ours ? `; use ${ours}` : '';
    throw check.invalidValue(`options.${name}`, `is not an option of a session${hint}`);
  }
  return { ...check.options(options, CHECKS) };
}
