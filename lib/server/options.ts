import type { Duplex, Readable, Writable } from 'node:stream';
import type { Prompt } from '../login/auth/credentials';
import { Key } from '../login/keys/key';
import type { Address } from '../protocol/channel/address';
import type { PtyOptions } from '../protocol/channel/pty';
import type { SignalName } from '../util/errors';
import type { MaybePromise } from '../util/maybe-promise';
import * as check from '../util/validate';
import type { ServerConnection } from './connection';
import type { ServerSession } from './session';
import type { SftpFileSystem } from './sftp/file-system';
import type { FolderOptions } from './sftp/folder';

export type LoginMethod = 'publickey' | 'password' | 'keyboard-interactive' | 'none';

export interface LoginRequest {
  user: string;
  /** Check this first: each method has only its own fields. */
  method: LoginMethod;
  password?: string;
  /** The client has proved that it holds this key. */
  key?: Key;
  /** For keyboard-interactive. Call it once for each round. */
  prompt?: (
    prompts: Prompt[],
    about?: { name?: string | undefined; instruction?: string | undefined },
  ) => Promise<string[]>;
  /** The methods that this user has passed so far. */
  passed: LoginMethod[];
  connection: ServerConnection;
  /** Aborts when the connection closes. */
  signal: AbortSignal;
}

/** Only `true` lets in. `{ next }` accepts this step, and asks for one of those methods too. */
export type LoginVerdict = boolean | undefined | { next: LoginMethod[] };

/** What every request after the login has. */
export interface ClientRequest {
  user: string;
  connection: ServerConnection;
}

export interface SessionRequest extends ClientRequest {
  session: ServerSession;
}

export interface ProgramRequest extends SessionRequest {
  stdin: Readable;
  stdout: Writable;
  stderr: Writable;
  /** What the `env` and `pty` handlers have accepted. */
  env: Record<string, string>;
  pty?: Required<PtyOptions>;
  /** Aborts when the client closes the channel or goes away. */
  signal: AbortSignal;
}

/** Its result is the exit code (0 for none), or the signal that ended it. The streams end when it settles. */
export type Program<Fields = object> = (
  request: ProgramRequest & Fields,
) => MaybePromise<number | void | { signal: SignalName }>;

/** Only `true` accepts. */
export type Permit<Fields = object> = (request: SessionRequest & Fields) => MaybePromise<boolean>;

export interface X11Request {
  protocol: string;
  /** In hex. */
  cookie: string;
  screen: number;
  singleConnection: boolean;
}

export type SftpSource = FolderOptions | SftpFileSystem;

export interface ServerLimits {
  /** From connecting to being logged in. Default 60 s. */
  loginTime: number;
  /** Refused attempts before the connection is closed. Default 6. */
  authAttempts: number;
  /** Connections that have not logged in. More are dropped. Default 256. */
  unauthenticated: number;
  /** Channels and listeners of one connection. Default 256. */
  channels: number;
  /** Open files and folders of one SFTP session. Default 256. */
  handles: number;
  /** A client is asked for a sign of life after this much silence, and dropped when it misses three. Default 30 s. */
  keepalive: number;
}

/** Whatever has no handler is refused. One that throws fails its own request, and is a `handlerError` event. */
export interface ServerOptions {
  /** Private keys: at most one each of Ed25519, ECDSA and RSA. */
  hostKeys: readonly Key[];
  /** Shown to clients before they log in. */
  banner?: string | undefined;
  /** Those that a client may start with. Default: `['publickey', 'password']`. */
  methods?: readonly LoginMethod[] | undefined;
  authenticate?: ((request: LoginRequest) => MaybePromise<LoginVerdict>) | undefined;
  /** Spares a client from signing with a key that would be refused. The key is unproven, and this grants nothing. */
  acceptsKey?: ((request: ClientRequest & { key: Key }) => MaybePromise<boolean>) | undefined;
  exec?: Program<{ command: string }> | undefined;
  shell?: Program | undefined;
  subsystems?: Record<string, Program> | undefined;
  /** A folder, a file system of your own, or a function that picks one for each user. */
  sftp?:
    SftpSource | ((request: SessionRequest) => MaybePromise<SftpSource | undefined>) | undefined;
  env?: Permit<{ name: string; value: string }> | undefined;
  pty?: Permit<Required<PtyOptions>> | undefined;
  windowChange?:
    ((request: SessionRequest & { cols: number; rows: number }) => unknown) | undefined;
  /** `name` is such as `SIGINT`. */
  signal?: ((request: SessionRequest & { name: SignalName }) => unknown) | undefined;
  /** Once accepted, `session.openAgent()` reaches the client's agent. */
  agent?: Permit | undefined;
  /** Once accepted, `session.openX11()` reaches the client's display. */
  x11?: Permit<X11Request> | undefined;
  /** As for `ssh -L`: `true` connects to what was asked for, an address to that, and a Duplex is the connection itself. */
  directTcp?:
    | ((
        request: ClientRequest & {
          host: string;
          port: number;
          originHost: string;
          originPort: number;
        },
      ) => MaybePromise<boolean | Address | Duplex>)
    | undefined;
  /** As for `ssh -R`: `true` listens on that port of loopback, whichever host was asked for, and an address there. */
  remoteTcp?:
    | ((
        request: ClientRequest & { host: string; port: number },
      ) => MaybePromise<boolean | { host?: string | undefined; port: number }>)
    | undefined;
  limits?: { [Name in keyof ServerLimits]?: ServerLimits[Name] | undefined } | undefined;
}

export type ServerSettings = Omit<ServerOptions, 'limits'> & { limits: ServerLimits };

export const checkMethods: check.Check = (value, name) => {
  if (!Array.isArray(value) || value.length === 0)
    throw check.invalidType(name, 'an array of methods', value);
  for (const method of value)
    check.oneOf('publickey', 'password', 'keyboard-interactive', 'none')(method, name);
};

const checkHostKeys: check.Check = (value, name) => {
  if (
    !Array.isArray(value) ||
    value.length === 0 ||
    !value.every((key) => key instanceof Key && key.isPrivate)
  ) {
    throw check.invalidValue(
      name,
      'must be an array of private Keys, as from Key.generate() or Key.load()',
    );
  }
  const kinds = new Set((value as Key[]).map(({ type }) => type.replace(/nistp.*/, '')));
  if (kinds.size < value.length)
    throw check.invalidValue(name, 'may have only one key each of Ed25519, ECDSA and RSA');
};

const LIMIT_CHECKS: check.Checks<ServerLimits> = {
  loginTime: check.limit,
  authAttempts: check.count,
  unauthenticated: check.count,
  channels: check.count,
  handles: check.count,
  keepalive: check.integer(0, 2 ** 31 - 1),
};

const CHECKS: check.Checks<ServerOptions> = {
  hostKeys: checkHostKeys,
  banner: (value, name) => {
    check.text(value, name);
    if (Buffer.byteLength(value) > 8192)
      throw check.invalidValue(name, 'must not be longer than 8 KiB');
  },
  methods: checkMethods,
  authenticate: check.callback,
  acceptsKey: check.callback,
  exec: check.callback,
  shell: check.callback,
  subsystems(value, name) {
    check.record(value, name);
    for (const [key, handler] of Object.entries(value as object))
      check.callback(handler, `${name}.${key}`);
  },
  sftp: check.orFunction(check.record),
  env: check.callback,
  pty: check.callback,
  windowChange: check.callback,
  signal: check.callback,
  agent: check.callback,
  x11: check.callback,
  directTcp: check.callback,
  remoteTcp: check.callback,
  limits: (value, name) => check.exactly(value, LIMIT_CHECKS, name),
};

export function serverSettings(options: ServerOptions): ServerSettings {
  check.exactly(options, CHECKS, 'options');
  checkHostKeys(options.hostKeys, 'options.hostKeys');

  const limits = {
    loginTime: 60_000,
    authAttempts: 6,
    unauthenticated: 256,
    channels: 256,
    handles: 256,
    keepalive: 30_000,
    ...check.defined(options.limits ?? {}),
  };
  return { ...options, hostKeys: [...options.hostKeys], limits };
}
