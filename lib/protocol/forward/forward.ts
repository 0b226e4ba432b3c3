import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { defineRefMethods, type Refable } from '../../addon/refable';
import type { SessionThread, WorkToken } from '../../addon/session-thread';
import { type Address, formatAddress } from '../channel/address';

export interface ForwardEvents {
  /** One connection could not be made. The listener goes on. */
  connectionError: [error: Error];
  close: [];
}

/** One connection of a forward: a socket in the addon, or the stream that a handler has. */
interface ForwardedConnection {
  once(event: 'close', listener: () => void): unknown;
  destroy(): unknown;
  writableEnded?: boolean;
}

/** A listener, here or on the server. It keeps the process alive until it, or its session, closes. */
export class Forward extends EventEmitter<ForwardEvents> implements AsyncDisposable {
  readonly #address: Address;
  readonly #token: WorkToken;
  readonly #stopListening: () => Promise<unknown>;
  readonly #leaveSession: () => void;
  readonly #connections = new Set<ForwardedConnection>();
  #closing?: Promise<void>;

  /** @internal */
  constructor(thread: SessionThread, bound: Address, stopListening: () => Promise<unknown>) {
    super();
    this.#address = bound;
    this.#token = thread.trackWork();
    this.#stopListening = stopListening;
    this.#leaveSession = thread.onEnd(() => void this.close());
  }

  /** The port that was bound; 0 for a Unix socket. */
  get port(): number {
    return this.#address.path === undefined ? this.#address.port : 0;
  }

  get host(): string | undefined {
    return this.#address.path === undefined ? this.#address.host : undefined;
  }

  get path(): string | undefined {
    return this.#address.path;
  }

  /** @internal Runs one connection's set-up, and destroys the connection with the listener. */
  serve(connection: ForwardedConnection, setUp: () => unknown): void {
    this.#connections.add(connection);
    connection.once('close', () => this.#connections.delete(connection));
    if (this.#closing) connection.destroy();
    (async () => setUp())().catch((error: Error) => {
      if (!connection.writableEnded) connection.destroy();
      if (!this.#closing) process.nextTick(() => this.emit('connectionError', error));
    });
  }

  static {
    defineRefMethods(this.prototype, (handle, on) => handle.#token.ref(on));
  }

  /** Stops listening, and ends the connections that are open. */
  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      this.#leaveSession();
      const stopping = this.#stopListening();
      for (const connection of this.#connections) connection.destroy();
      await stopping;
      this.#token.release();
      process.nextTick(() => this.emit('close'));
    })());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Forward { ${formatAddress(this.#address)}, ${this.#closing ? 'closed' : `${this.#connections.size} connections`} }`;
  }
}

export interface Forward extends Refable {}
