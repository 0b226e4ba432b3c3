import { EventEmitter } from 'node:events';
import type { ChannelCore } from '../channel/core';
import type { Endpoint } from '../engine/addon';
import type { Hold, Link } from '../engine/link';
import { type Address, formatAddress } from './address';

const CONTEXT = { operation: 'forward' };

/**
 * A connection of a forward on this machine. The addon owns its descriptor and carries its bytes,
 * because Node has no portable way to hand a socket over.
 */
export class LocalSocket extends EventEmitter<{ close: [] }> {
  readonly #hold: Hold;
  #isClosed = false;

  constructor(
    private readonly link: Link,
    readonly id = link.newId(),
    /** Of a TCP client. */
    readonly origin?: Endpoint,
  ) {
    super();
    this.#hold = link.hold();
    link.listen(id, () => this.#noteClosed());
  }

  async connect(target: Address): Promise<void> {
    const where =
      target.path === undefined
        ? {
            host: target.host ?? 'localhost',
            port: target.port,
            noDelay: true,
            tcpKeepAlive: false,
          }
        : { path: target.path };
    const context = { operation: `connect to ${formatAddress(target)}` };
    await this.link.call('socket.connect', { socket: this.id, ...where }, context);
    if (!this.#isClosed) return;
    this.link.post('socket.close', { socket: this.id, resets: true });
    throw this.link.fail('CLOSED', 'the forward is closed', context);
  }

  /** Gives fewer bytes only at the end of the stream. */
  read(length: number): Promise<Buffer> {
    return this.link.call('socket.read', { socket: this.id, length }, CONTEXT);
  }

  write(data: Buffer): Promise<void> {
    return this.link.call('socket.write', { socket: this.id, data }, CONTEXT);
  }

  /** For the channel that was opened with this socket's id. Each direction ends by itself; a failure ends both. */
  splice(channel: ChannelCore): void {
    if (this.#isClosed) channel.close();
    else this.link.post('socket.splice', { socket: this.id });
  }

  close(resets = false): void {
    if (!this.#isClosed) this.link.post('socket.close', { socket: this.id, resets });
    this.#noteClosed();
  }

  /** With a reset, so that a stream that was cut does not look complete. */
  destroy(): void {
    this.close(true);
  }

  #noteClosed(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.link.unlisten(this.id);
    this.#hold.release();
    this.emit('close');
  }
}
