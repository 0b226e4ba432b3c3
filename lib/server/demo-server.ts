import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromLocal } from '../addon/failures';
import type { SessionOptions } from '../client/options';
import { connect, type Session } from '../client/session';
import { localPath } from '../local/paths';
import { checkedUser } from '../login/config/destination';
import { checkKey, Key } from '../login/keys/key';
import { knownHostsName } from '../login/trust/known-hosts';
import { system } from '../system/system';
import type { Abortable } from '../util/abort';
import { addCallerStacks } from '../util/caller-stack';
import * as check from '../util/validate';
import { localCommands } from './local-commands';
import type { LoginRequest } from './options';
import { Server } from './server';
import type { FolderOptions } from './sftp/folder';

/** The options of `DemoServer.start()`. */
export interface DemoServerOptions {
  /** The one user who may log in. Default `'demo'`. */
  user?: string | undefined;
  /**
   * The user's password. With neither this nor a `key`, a random password and a new key are made.
   */
  password?: string | undefined;
  /** A key that may log in. If it is a private key, `server.options` has it. */
  key?: Key | undefined;
  /**
   * The folder where commands and SFTP start. Default: a new temporary one, which `close()`
   * removes.
   */
  home?: string | undefined;
  /** The port to listen on. Default: a free one. */
  port?: number | undefined;
}

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Serves `/` or, on Windows, the drive that `home` is on. */
function wholeDisk(home: string): FolderOptions {
  const path = localPath(home);
  const root = system.paths.rootOf(path);
  return { root: root.toString(), home: `/${path.subarray(root.length).toString()}` };
}

/**
 * An SSH server on loopback, for tests and experiments. Whoever has its credentials can run real
 * commands, and reach every file and port, as this process's user.
 *
 * @example
 * ```ts
 * const demo = await DemoServer.start();
 * const session = await demo.connect();
 * console.log((await session.exec('pwd')).stdout);
 * await demo.close();
 * ```
 */
export class DemoServer extends Server {
  static {
    addCallerStacks(this);
  }

  /** The one user who may log in. */
  readonly user: string;
  /** The folder where commands and SFTP start. */
  readonly home: string;
  /** The public half of the server's host key. */
  readonly hostKey: Key;
  readonly #credentials: Pick<DemoServerOptions, 'password' | 'key'>;
  readonly #ownsHome: boolean;

  private constructor(
    hostKey: Key,
    { user, home, password, key }: DemoServerOptions & { user: string; home: string },
    ownsHome: boolean,
  ) {
    const isRight = (request: LoginRequest): boolean =>
      request.method === 'password'
        ? timingSafeEqual(digest(request.password!), digest(password!))
        : key!.equals(request.key!);
    super({
      hostKeys: [hostKey],
      methods: [
        ...(key ? (['publickey'] as const) : []),
        ...(password ? (['password'] as const) : []),
      ],
      authenticate: (request) => isRight(request) && request.user === user,
      acceptsKey: (request) => key!.equals(request.key),
      ...localCommands(home),
      sftp: wholeDisk(home),
      directTcp: () => true,
      remoteTcp: () => true,
    });
    [this.user, this.home, this.hostKey] = [user, home, hostKey.publicKey];
    [this.#credentials, this.#ownsHome] = [{ password, key }, ownsHome];
  }

  /** Makes a host key and credentials, and starts to listen. */
  static async start(options: DemoServerOptions = {}): Promise<DemoServer> {
    check.exactly(
      options,
      {
        user: check.word,
        password: check.word,
        key: checkKey,
        home: check.word,
        port: check.integer(0, 65535),
      },
      'options',
    );
    const user = checkedUser(options.user ?? 'demo');
    const made =
      (options.password ?? options.key)
        ? options
        : { password: randomBytes(18).toString('base64url'), key: await Key.generate() };
    const home = await realpath(
      options.home ?? (await mkdtemp(join(tmpdir(), 'libssh-ts-demo-'))),
    ).catch((error: unknown) => {
      throw fromLocal(error, { operation: 'serve', path: options.home });
    });
    const server = new DemoServer(
      await Key.generate(),
      { ...made, user, home },
      options.home === undefined,
    );
    try {
      return await server.listen({ port: options.port });
    } catch (error) {
      await server.close();
      throw error;
    }
  }

  /** Starts to listen, always on loopback. `start()` has done that already. */
  override async listen(
    options?: { host?: string | undefined; port?: number | undefined } & Abortable,
  ): Promise<this> {
    if (options !== undefined) check.record(options, 'options');
    return super.listen({ ...options, host: '127.0.0.1' });
  }

  /** The server as `user@host:port`, to pass to `connect()` together with `options`. */
  get target(): string {
    return `${this.user}@127.0.0.1:${this.port}`;
  }

  /** The password that logs in, if the server has one. */
  get password(): string | undefined {
    return this.#credentials.password;
  }

  /**
   * Options for `connect()` that trust this server alone and log in to it. They use none of the
   * user's own files, and no agent.
   */
  get options(): SessionOptions {
    const { password, key } = this.#credentials;
    const privateKey = key?.isPrivate ? key : undefined;
    return {
      port: this.port,
      user: this.user,
      hostKeyFingerprint: this.hostKey.fingerprint(),
      knownHosts: [],
      config: false,
      agent: false,
      sshOptions: { IdentityFile: 'none' },
      ...(privateKey ? { privateKey } : { password }),
    };
  }

  /** The server's line for the known_hosts file of another client, such as ssh. */
  get knownHostsLine(): string {
    return `${knownHostsName('127.0.0.1', this.port!)} ${this.hostKey.toString()}`;
  }

  /** Opens a session to this server, and logs in. */
  connect(options?: SessionOptions): Promise<Session> {
    return connect(this.target, { ...this.options, ...options });
  }

  /** Stops the server, and removes its home folder if that is a temporary one. */
  override async close(): Promise<void> {
    await super.close();
    if (this.#ownsHome) await rm(this.home, { recursive: true, force: true, maxRetries: 3 });
  }
}
