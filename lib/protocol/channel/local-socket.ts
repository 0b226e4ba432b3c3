import { EventEmitter, once } from 'node:events';
import { handOver } from '../../addon/bridge';
import { fromLocal } from '../../addon/failures';
import type { Endpoint, NativeStream } from '../../addon/operations';
import type { SessionThread, WorkToken } from '../../addon/session-thread';
import { system } from '../../system/system';
import { type Address, formatAddress, withDefaultHost } from './address';
import type { ChannelCore } from './core';
import type { IncomingChannel } from './incoming';
import { connectLocally } from './splice';

const CONTEXT = { operation: 'forward' };

/**
 * A connection of a forward on this machine. The addon owns its descriptor and carries its bytes,
 * because Node has no portable way to hand a socket over.
 */
export class LocalSocket extends EventEmitter<{ close: [] }> {
  readonly #token: WorkToken;
  #isClosed = false;

  constructor(
    private readonly thread: SessionThread,
    readonly id = thread.newId(),
    /** The address and port of the client, for a TCP connection that a listener accepted. */
    readonly origin?: Endpoint,
  ) {
    super();
    this.#token = thread.trackWork();
    thread.listen(id, () => this.#noteClosed());
  }

  /**
   * Connects to `target` and runs `prepare`. Only then it accepts the peer's channel, so that the
   * peer hears of a failure.
   */
  async connectFor(
    offer: IncomingChannel,
    target: Address,
    prepare?: () => Promise<void>,
  ): Promise<void> {
    try {
      await this.#connect(target);
      await prepare?.();
    } catch (error) {
      this.close();
      offer.refuse('connect failed');
      throw error;
    }
    this.splice(offer.accept('forward', this.id));
  }

  async #connect(target: Address): Promise<void> {
    const where = { ...withDefaultHost(target), noDelay: true, tcpKeepAlive: false };
    const context = { operation: `connect to ${formatAddress(target)}` };
    const connect = (to: typeof where | { stream: NativeStream }): Promise<void> =>
      this.thread.call('socket.connect', { socket: this.id, ...to }, context);
    if (target.path === undefined || system.hasUnixSockets) await connect(where);
    else {
      const pipe = connectLocally(target);
      await once(pipe, 'connect').catch((error) =>
        Promise.reject(fromLocal(error, context) as Error),
      );
      await handOver(this.thread, [pipe], ([stream]) => connect({ stream: stream! }));
    }
    if (!this.#isClosed) return;
    this.thread.post('socket.close', { socket: this.id, resets: true });
    throw this.thread.fail('CLOSED', 'the forward is closed', context);
  }

  /** Reads exactly `length` bytes, or fewer at the end of the stream. */
  read(length: number): Promise<Buffer> {
    return this.thread.call('socket.read', { socket: this.id, length }, CONTEXT);
  }

  write(data: Buffer): Promise<void> {
    return this.thread.call('socket.write', { socket: this.id, data }, CONTEXT);
  }

  /**
   * Makes the addon copy data both ways between this socket and a channel that was opened with its
   * id. EOF ends one direction, and a failure ends both.
   */
  splice(channel: ChannelCore): void {
    if (this.#isClosed) channel.close();
    else this.thread.post('socket.splice', { socket: this.id });
  }

  close(resets = false): void {
    if (!this.#isClosed) this.thread.post('socket.close', { socket: this.id, resets });
    this.#noteClosed();
  }

  /**
   * Closes with a TCP reset, so that the other end does not mistake a cut stream for a complete
   * one.
   */
  destroy(): void {
    this.close(true);
  }

  #noteClosed(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.thread.unlisten(this.id);
    this.#token.release();
    this.emit('close');
  }
}
