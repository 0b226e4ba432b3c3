import type { Duplex, Readable, Writable } from 'node:stream';
import type { Prompt } from '../login/auth/credentials';
import type { Certificate } from '../login/keys/certificate';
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

/** A method of authentication, by its name in the protocol. */
export type LoginMethod = 'publickey' | 'password' | 'keyboard-interactive' | 'none';

/** One attempt of a client to log in, as the `authenticate` handler gets it. */
export interface LoginRequest {
  /** The user that the client wants to log in as. */
  user: string;
  /** The method of this attempt. Check it first: each method sets only its own fields. */
  method: LoginMethod;
  /** The password, for the method `password`. */
  password?: string;
  /**
   * The client's key, for the method `publickey`. The client has proved that it holds the private
   * half.
   */
  key?: Key;
  /**
   * The contents of the key's certificate, if the client showed one. It is from one of the
   * `userAuthorities`, and valid for this user.
   */
  certificate?: Certificate;
  /**
   * Asks the client a round of questions, and resolves with its answers, for the method
   * `keyboard-interactive`.
   */
  prompt?: (
    prompts: Prompt[],
    about?: { name?: string | undefined; instruction?: string | undefined },
  ) => Promise<string[]>;
  /** The methods that this user has already passed, in a login of several steps. */
  passed: LoginMethod[];
  /** The client's connection. */
  connection: ServerConnection;
  /** Aborts when the connection closes. */
  signal: AbortSignal;
}

/**
 * The answer of the `authenticate` handler. Only `true` lets the client in. `{ next }` accepts this
 * step, and demands one of those methods too.
 */
export type LoginVerdict =
  | boolean
  | undefined
  | {
      /** The methods of which the client has to pass one next. */
      next: LoginMethod[];
    };

/** What every handler is told about the client. */
export interface ClientRequest {
  /** The client's user name. */
  user: string;
  /** The client's connection. */
  connection: ServerConnection;
}

/** What the handlers of a session channel's requests are told. */
export interface SessionRequest extends ClientRequest {
  /** The channel that the request came on. */
  session: ServerSession;
}

/** What an `exec`, `shell` or subsystem handler is given. */
export interface ProgramRequest extends SessionRequest {
  /** What the client sends to the program. */
  stdin: Readable;
  /** Sends to the client as the program's stdout. */
  stdout: Writable;
  /** Sends to the client as the program's stderr. */
  stderr: Writable;
  /** The environment variables that the `env` handler has accepted. */
  env: Record<string, string>;
  /** The terminal, if the `pty` handler has accepted one. */
  pty?: Required<PtyOptions>;
  /** Aborts when the client closes the channel or goes away. */
  signal: AbortSignal;
}

/**
 * A handler that runs a command, a shell or a subsystem. It returns the exit code, nothing for 0,
 * or the signal that ended it. Its streams end when it settles.
 */
export type Program<Fields = object> = (request: ProgramRequest & Fields) => MaybePromise<
  | number
  | void
  | {
      /** The signal that ended the program. */
      signal: SignalName;
    }
>;

/** A handler that decides on a client's request. Only `true` accepts. */
export type Permit<Fields = object> = (request: SessionRequest & Fields) => MaybePromise<boolean>;

/** A client's request to forward X11. */
export interface X11Request {
  /** The X11 authentication protocol, usually `MIT-MAGIC-COOKIE-1`. */
  protocol: string;
  /** The X11 authentication cookie, in hex. */
  cookie: string;
  /** The number of the X11 screen. */
  screen: number;
  /** Whether the client wants only one X11 connection forwarded. */
  singleConnection: boolean;
}

/** What a Server serves over SFTP: a folder of this machine, or a file system of your own. */
export type SftpSource = FolderOptions | SftpFileSystem;

/** The limits that protect a Server from its clients. */
export interface ServerLimits {
  /** The milliseconds that a client has from connecting to being logged in. Default 60,000. */
  loginTime: number;
  /** The number of refused attempts after which the connection is closed. Default 6. */
  authAttempts: number;
  /** The most connections that have not logged in yet. Further ones are dropped. Default 256. */
  unauthenticated: number;
  /** The most channels and listeners of one connection. Default 256. */
  channels: number;
  /** The most open files and folders of one SFTP session. Default 256. */
  handles: number;
  /**
   * The milliseconds of silence after which a client is sent a keepalive. It is dropped when it
   * misses three. Default 30,000.
   */
  keepalive: number;
}

/**
 * A Server's host keys and handlers. A request without a handler is refused. A handler that throws
 * fails only its own request, and causes a `handlerError` event.
 */
export interface ServerOptions {
  /** The server's private host keys: at most one each of Ed25519, ECDSA and RSA. */
  hostKeys: readonly Key[];
  /** Text that is shown to clients before they log in. */
  banner?: string | undefined;
  /** The methods that a client may start its login with. Default `['publickey', 'password']`. */
  methods?: readonly LoginMethod[] | undefined;
  /**
   * The keys of the authorities whose user certificates count, as sshd's `TrustedUserCAKeys`. Any
   * other certificate is refused.
   */
  userAuthorities?: readonly Key[] | undefined;
  /** Decides on each attempt to log in. Without it, only a valid certificate lets a user in. */
  authenticate?: ((request: LoginRequest) => MaybePromise<LoginVerdict>) | undefined;
  /**
   * Tells a client whether a key is worth signing with. The client has not proved that it holds the
   * key, and `true` grants nothing.
   */
  acceptsKey?: ((request: ClientRequest & { key: Key }) => MaybePromise<boolean>) | undefined;
  /** Runs a command that a client has sent. */
  exec?:
    | Program<{
        /** The command line, as the client sent it. */
        command: string;
      }>
    | undefined;
  /** Runs a shell for a client. */
  shell?: Program | undefined;
  /** The handlers of subsystems, by name. */
  subsystems?: Record<string, Program> | undefined;
  /**
   * Serves SFTP: a folder, a file system of your own, or a function that picks one for each user.
   */
  sftp?:
    SftpSource | ((request: SessionRequest) => MaybePromise<SftpSource | undefined>) | undefined;
  /** Decides on each environment variable that a client wants to set. */
  env?:
    | Permit<{
        /** The variable's name. */
        name: string;
        /** The variable's value. */
        value: string;
      }>
    | undefined;
  /** Decides on a client's request for a terminal. */
  pty?: Permit<Required<PtyOptions>> | undefined;
  /** Called when the client's terminal has a new size. */
  windowChange?:
    ((request: SessionRequest & { cols: number; rows: number }) => unknown) | undefined;
  /** Called when the client sends a signal, such as `SIGINT`, to its program. */
  signal?: ((request: SessionRequest & { name: SignalName }) => unknown) | undefined;
  /**
   * Decides on agent forwarding. Once it is accepted, `session.openAgent()` connects to the
   * client's agent.
   */
  agent?: Permit | undefined;
  /**
   * Decides on X11 forwarding. Once it is accepted, `session.openX11()` connects to the client's
   * display.
   */
  x11?: Permit<X11Request> | undefined;
  /**
   * Decides on a client's `ssh -L` connection. Return `true` to connect where it asked, an address
   * to connect there instead, or a Duplex to serve as the connection.
   */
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
  /**
   * Decides on a client's `ssh -R` listener. Return `true` to listen on that port of loopback,
   * whichever host it asked for, or an address to listen there.
   */
  remoteTcp?:
    | ((request: ClientRequest & { host: string; port: number }) => MaybePromise<
        | boolean
        | {
            /** The address to listen on. Default: loopback. */
            host?: string | undefined;
            /** The port to listen on. */
            port: number;
          }
      >)
    | undefined;
  /** Changes some of the default limits. */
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
  userAuthorities(value, name) {
    if (!Array.isArray(value) || !value.every((key) => key instanceof Key))
      throw check.invalidValue(name, 'must be an array of Keys, as from Key.load()');
  },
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
