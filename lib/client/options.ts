import type { Duplex } from 'node:stream';
import { CREDENTIAL_CHECKS, type Credentials } from '../login/auth/credentials';
import { type LoginMemory, MEMORY } from '../login/auth/login-memory';
import type { SshOptions } from '../login/config/keywords';
import { LOG_LEVELS, type LogLevel } from '../login/config/settings';
import type { HostKeyPolicy } from '../login/trust/host-trust';
import { ourNameFor } from '../util/option-names';
import * as check from '../util/validate';
import type { Session } from './session';

export interface SessionOptions extends Credentials {
  /** These three win over the target and the config. */
  host?: string | undefined;
  port?: number | undefined;
  user?: string | undefined;
  /** An ssh_config to read, or false for none. Default: the user's and the system's. */
  config?: string | false | undefined;
  /** As `ssh -o`, such as `{ ServerAliveInterval: '5' }`. */
  sshOptions?: SshOptions | undefined;
  /** Default: `~/.ssh/known_hosts` and the system's. New keys go into the first. */
  knownHosts?: string | readonly string[] | undefined;
  /** Default: StrictHostKeyChecking, or else `'strict'`. */
  hostKeyPolicy?: HostKeyPolicy | undefined;
  /** Trusts only a key with this fingerprint, such as `SHA256:…`, whatever known_hosts and the policy say. */
  hostKeyFingerprint?: string | readonly string[] | undefined;
  /** Asks at the terminal for what is missing, as authenticateInteractive() does. */
  interactive?: boolean | undefined;
  /** Any connected stream to run over. It stays yours: the session neither ends nor destroys it. */
  socket?: Duplex | undefined;
  /** A session to go through, which stays open; or hosts as in ProxyJump, such as `'a,me@b:2222'`. */
  jump?: Session | string | undefined;
  /** A TCP congestion algorithm that the kernel allows, such as `'bbr'`. */
  congestion?: string | undefined;
  /** Default true. False turns Nagle's algorithm on. */
  noDelay?: boolean | undefined;
  /** For the handshake, and for each answer while authenticating; if set, for your functions' too. Default 30 s; 0 for none. */
  timeout?: number | undefined;
  /** Cancels connect() and authenticate(). It has no effect after them. */
  signal?: AbortSignal | undefined;
  /** Gets libssh's log lines. */
  log?: ((line: string, level: LogLevel) => void) | undefined;
  /** Default: LogLevel, or else `'info'`. */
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

/** An unknown option is an error: a misspelt one about trust would otherwise go unnoticed. */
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
