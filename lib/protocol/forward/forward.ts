import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { defineRefMethods, type Refable } from '../../addon/refable';
import { SessionThread, type WorkToken } from '../../addon/session-thread';
import { nextTick } from '../../util/timers';
import * as check from '../../util/validate';
import { type Address, formatAddress } from '../channel/address';

/** The events of a Forward. */
export interface ForwardEvents {
  /** One client could not be connected to the target. The listener goes on. */
  connectionError: [error: Error];
  /** The listener has stopped, after `close()` or because its session has ended. */
  close: [];
}

/**
 * One connection of a forward: a LocalSocket, or the TunnelSocket that a ConnectionHandler was
 * given.
 */
interface ForwardedConnection {
  once(event: 'close', listener: () => void): unknown;
  destroy(): unknown;
  writableEnded?: boolean;
}

/**
 * A listener of a port forward, on this machine or on the server. It keeps the process alive until
 * it or its session closes.
 */
export class Forward extends EventEmitter<ForwardEvents> implements AsyncDisposable {
  readonly #address: Address;
  readonly #token: WorkToken;
  readonly #stopListening: () => Promise<unknown>;
  readonly #leaveSession: () => void;
  readonly #connections = new Set<ForwardedConnection>();
  #closing?: Promise<void>;

  /** @internal */
  constructor(thread: SessionThread, bound: Address, stopListening: () => Promise<unknown>) {
    check.ownConstruction(
      thread instanceof SessionThread,
      new.target.name,
      'session.forwardLocal()',
    );
    super();
    this.#address = bound;
    this.#token = thread.trackWork();
    this.#stopListening = stopListening;
    this.#leaveSession = thread.onEnd(() => void this.close());
  }

  /** The port that the listener is bound to. 0 for a Unix socket. */
  get port(): number {
    return this.#address.path === undefined ? this.#address.port : 0;
  }

  /** The address that the listener is bound to. Undefined for a Unix socket. */
  get host(): string | undefined {
    return this.#address.path === undefined ? this.#address.host : undefined;
  }

  /** The path of the listener's Unix socket. Undefined for TCP. */
  get path(): string | undefined {
    return this.#address.path;
  }

  /**
   * Runs a connection's set-up, and destroys the connection when the listener closes.
   *
   * @internal
   */
  serve(connection: ForwardedConnection, setUp: () => unknown): void {
    this.#connections.add(connection);
    connection.once('close', () => this.#connections.delete(connection));
    if (this.#closing) connection.destroy();
    (async () => setUp())().catch((error: Error) => {
      if (!connection.writableEnded) connection.destroy();
      if (!this.#closing) nextTick(() => this.emit('connectionError', error));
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
      nextTick(() => this.emit('close'));
    })());
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Forward { ${formatAddress(this.#address)}, ${this.#closing ? 'closed' : `${this.#connections.size} connections`} }`;
  }
}

export interface Forward extends Refable {}
