import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromLocal } from '../addon/failures';
import type { SessionOptions } from '../client/options';
import { connect, type Session } from '../client/session';
import { checkedUser } from '../login/config/destination';
import { checkKey, Key } from '../login/keys/key';
import { knownHostsName } from '../login/trust/known-hosts';
import type { Abortable } from '../util/abort';
import { addCallerStacks } from '../util/caller-stack';
import * as check from '../util/validate';
import { localCommands } from './local-commands';
import type { LoginRequest } from './options';
import { Server } from './server';

export interface DemoServerOptions {
  /** Default `'demo'`. */
  user?: string | undefined;
  /** With neither this nor a `key`, both are made up. */
  password?: string | undefined;
  /** May log in. If it is a private key, the client's options have it. */
  key?: Key | undefined;
  /** Where commands and SFTP start. Default: a new folder, which close() removes. */
  home?: string | undefined;
  port?: number | undefined;
}

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/**
 * A server on loopback for tests and experiments. Whoever has its credential runs real commands,
 * and reaches all files and ports, as this process's user.
 */
export class DemoServer extends Server {
  static {
    addCallerStacks(this);
  }

  readonly user: string;
  readonly home: string;
  /** The public half. */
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
      sftp: { root: '/', home },
      directTcp: () => true,
      remoteTcp: () => true,
    });
    [this.user, this.home, this.hostKey] = [user, home, hostKey.publicKey];
    [this.#credentials, this.#ownsHome] = [{ password, key }, ownsHome];
  }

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

  /** Loopback is the only place where it listens. */
  override async listen(
    options?: { host?: string | undefined; port?: number | undefined } & Abortable,
  ): Promise<this> {
    if (options !== undefined) check.record(options, 'options');
    return super.listen({ ...options, host: '127.0.0.1' });
  }

  /** For connect(), with `options`. */
  get target(): string {
    return `${this.user}@127.0.0.1:${this.port}`;
  }

  get password(): string | undefined {
    return this.#credentials.password;
  }

  /** They trust this server alone, log in to it, and use nothing of the user's own. */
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

  /** For other clients' known_hosts. */
  get knownHostsLine(): string {
    return `${knownHostsName('127.0.0.1', this.port!)} ${this.hostKey.toString()}`;
  }

  /** A session that is logged in to it. */
  connect(options?: SessionOptions): Promise<Session> {
    return connect(this.target, { ...this.options, ...check.defined(options ?? {}) });
  }

  override async close(): Promise<void> {
    await super.close();
    if (this.#ownsHome) await rm(this.home, { recursive: true, force: true, maxRetries: 3 });
  }
}
