import { EventEmitter, once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import type { Duplex } from 'node:stream';
import { inspect } from 'node:util';
import { fromLocal } from '../addon/failures';
import { defineRefMethods, type Refable } from '../addon/refable';
import { formatDestination } from '../login/config/destination';
import { descriptorOf } from '../system/system';
import { type Abortable, ignore, throwIfAborted } from '../util/abort';
import { addCallerStacks } from '../util/caller-stack';
import { SshError } from '../util/errors';
import { nextTick } from '../util/timers';
import * as check from '../util/validate';
import { ServerConnection } from './connection';
import { type ServerOptions, type ServerSettings, serverSettings } from './options';
import { fileSystemOf } from './sftp/folder';

/** The events of a Server. */
export interface ServerEvents {
  /** A client has logged in. */
  connection: [connection: ServerConnection];
  /** A handler threw, or a connection could not be accepted. The server goes on. */
  handlerError: [error: unknown, connection?: ServerConnection];
  /** The server has stopped, and all its clients are disconnected. */
  close: [];
}

const BACKLOG = 1024;

/**
 * An SSH server inside this process. Your handlers decide who logs in, and what each request does.
 *
 * @example
 * ```ts
 * const allowed = await Key.load('alice.pub');
 * const server = new Server({
 *   hostKeys: [await Key.load('host_key')],
 *   authenticate: ({ user, key }) => user === 'alice' && key?.equals(allowed),
 *   sftp: { root: '/srv/files' },
 * });
 * await server.listen({ port: 2222 });
 * ```
 */
export class Server extends EventEmitter<ServerEvents> implements AsyncDisposable {
  readonly #settings: ServerSettings;
  readonly #listener = createServer(
    { pauseOnConnect: true, noDelay: true, keepAlive: true },
    (socket) => {
      const descriptor = descriptorOf(socket.on('error', ignore));
      // A bridged socket must not keep the process alive, because the connection decides that.
      if (this.#serve(socket, descriptor) && descriptor === undefined) socket.unref();
      else socket.destroy();
    },
  );
  readonly #connections = new Set<ServerConnection>();
  readonly #unauthenticated = new Set<ServerConnection>();
  #address?: AddressInfo;
  #listening?: Promise<unknown>;
  #closing?: Promise<void>;
  #keepsAlive = true;

  /** Checks the options. The server serves nobody until `listen()` or `accept()`. */
  constructor(options: ServerOptions) {
    super();
    const settings = serverSettings(options);
    this.#settings = {
      ...settings,
      sftp: typeof settings.sftp === 'object' ? fileSystemOf(settings.sftp) : settings.sftp,
    };
  }

  /** The port that the server listens on. Undefined before `listen()`. */
  get port(): number | undefined {
    return this.#address?.port;
  }

  /** The address that the server listens on. Undefined before `listen()`. */
  get host(): string | undefined {
    return this.#address?.address;
  }

  /** The clients that are logged in. */
  get connections(): ServerConnection[] {
    return [...this.#connections].filter((connection) => !this.#unauthenticated.has(connection));
  }

  /**
   * Starts to listen: on loopback unless `host` says otherwise, and on a free port unless `port` is
   * given.
   *
   * @throws `EADDRINUSE` or `EACCES`.
   */
  async listen(
    options?: { host?: string | undefined; port?: number | undefined } & Abortable,
  ): Promise<this> {
    const {
      host = '127.0.0.1',
      port = 0,
      signal,
    } = check.options(options, { host: check.word, port: check.integer(0, 65535) });
    const context = { operation: `listen on ${formatDestination({ host, port })}` };
    throwIfAborted(signal);
    if (this.#closing) throw new SshError('CLOSED', 'the server is closed', context);
    if (this.#listening)
      throw new SshError('INVALID_STATE', 'the server is listening already', context);
    try {
      await (this.#listening = once(
        // Under node:cluster, the workers would otherwise share one free port.
        this.#listener.listen({ host, port, backlog: BACKLOG, exclusive: port === 0 }),
        'listening',
      ));
    } catch (error) {
      this.#listening = undefined;
      throw fromLocal(error, context);
    }
    this.#address = this.#listener.address() as AddressInfo;
    this.#listener.on('error', (error) => this.#report(error));
    return this;
  }

  /**
   * Serves one client over any stream, such as a WebSocket or a program's stdin and stdout. The
   * server need not listen. It destroys the stream when the connection ends, or at once if
   * `limits.unauthenticated` is reached.
   *
   * @throws `CLOSED`.
   *
   * @example
   * ```ts
   * import net from 'node:net';
   *
   * const server = new Server({ hostKeys: [await Key.load('host_key')] });
   * net.createServer((socket) => server.accept(socket)).listen('/run/app/ssh.sock');
   * ```
   */
  accept(stream: Duplex): void {
    if (typeof stream?.pipe !== 'function' || typeof stream.write !== 'function')
      throw check.invalidType('stream', 'a Duplex', stream);
    if (this.#closing)
      throw new SshError('CLOSED', 'the server is closed', { operation: 'accept' });
    if (!this.#serve(stream)) stream.on('error', ignore).destroy();
  }

  static {
    addCallerStacks(this);
    defineRefMethods(this.prototype, (server, on) => server.#setKeepAlive(on));
  }

  /** Stops listening, and disconnects every client. */
  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      await this.#listening?.catch(ignore);
      const stopped = new Promise((resolve) => this.#listener.close(resolve));
      await Promise.all([
        stopped,
        ...[...this.#connections].map((connection) => connection.close()),
      ]);
      nextTick(() => this.emit('close'));
    })());
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#closing
      ? 'closed'
      : this.#address
        ? `${formatDestination({ host: this.host!, port: this.port })}, ${this.connections.length} connections`
        : 'not listening';
    return `${this.constructor.name} { ${state} }`;
  }

  #setKeepAlive(always: boolean): void {
    this.#keepsAlive = always;
    this.#listener[always ? 'ref' : 'unref']();
    for (const connection of this.#connections) connection.keepAlive(always);
  }

  #report(error: unknown, connection?: ServerConnection): void {
    nextTick(() => this.emit('handlerError', error, connection));
  }

  /** Returns false if the client is not served. */
  #serve(stream: Duplex, descriptor?: number): boolean {
    try {
      if (this.#closing || this.#unauthenticated.size >= this.#settings.limits.unauthenticated)
        return false;
      const connection: ServerConnection = new ServerConnection(
        stream,
        this.#settings,
        {
          onError: (error) => this.#report(error, connection),
          onLogin: () => {
            this.#unauthenticated.delete(connection);
            nextTick(() => this.emit('connection', connection));
          },
        },
        descriptor,
      );
      connection.keepAlive(this.#keepsAlive);
      for (const set of [this.#connections, this.#unauthenticated]) {
        set.add(connection);
        connection.once('close', () => set.delete(connection));
      }
      return true;
    } catch (error) {
      this.#report(error);
      return false;
    }
  }
}

export interface Server extends Refable {}
