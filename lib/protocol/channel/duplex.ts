import { Duplex } from 'node:stream';
import { inspect } from 'node:util';
import { defineRefMethods, type Refable } from '../../addon/refable';
import type { WorkToken } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { nextTick } from '../../util/timers';
import * as check from '../../util/validate';
import { ChannelCore } from './core';
import { joined, settle } from './streams';

/**
 * The base class of Channel and TunnelSocket: a channel's bytes as a Duplex stream. `end()` sends
 * EOF, and reading goes on. The stream keeps the process alive while it is open. An `error` event
 * that nobody listens for is not thrown.
 */
export abstract class ChannelDuplex extends Duplex implements AsyncDisposable {
  readonly #core: ChannelCore;
  readonly #token: WorkToken;

  /** @internal */
  constructor(core: ChannelCore) {
    check.ownConstruction(core instanceof ChannelCore, new.target.name, 'a Session');
    super({ allowHalfOpen: true, highWaterMark: 256 * 1024 });
    this.#core = core;
    this.#token = core.thread.trackWork();
    this.on('error', ignore);
    core.on('eof', () => this.emit('eof'));
    // Data may be waiting already, and a subclass cannot take it before its own fields exist.
    nextTick(() => core.stdout.attach(this, true));
    void core.whenEnded().then(() => {
      this.#token.release();
      this.#afterReading(() => {
        if (this.writableLength === 0) this.destroy(core.error);
      });
    });
  }

  /** Whether the channel is open. False once either side has closed it. */
  get isOpen(): boolean {
    return !this.#core.ended;
  }

  /** Whether the peer has sent EOF. Data that came before it may still be unread. */
  get isEof(): boolean {
    return this.#core.eof;
  }

  static {
    defineRefMethods(this.prototype, (handle, on) => handle.#token.ref(on));
  }

  /** Closes the channel at once. Data that is unread or unsent is dropped. */
  async close(): Promise<void> {
    this.#core.close();
    if (!this.closed) await new Promise((resolve) => this.once('close', resolve).destroy());
  }

  /** Calls `close()`, for `await using`. */
  override [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `${this.constructor.name} { ${this.#core.thread.label}, ${this.isOpen ? 'open' : 'closed'} }`;
  }

  /** @internal */
  override _read(): void {
    this.#core.stdout.read();
  }

  /** @internal */
  override _writev(chunks: { chunk: Buffer }[], done: (error?: Error) => void): void {
    this.#finishWrite(this.#core.write(joined(chunks)), done);
  }

  /** @internal */
  override _final(done: (error?: Error) => void): void {
    this.#finishWrite(this.#core.sendEof(), done);
  }

  /** @internal */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#core.close();
    this.#core.stdout.flow();
    done(error);
  }

  /**
   * A failed write destroys the stream and its unread data, so the error waits until that data has
   * been read.
   */
  #finishWrite(writing: Promise<void>, done: (error?: Error) => void): void {
    settle(writing, (error) => {
      if (hasCode(error, 'EPIPE')) return this.#afterReading(() => done(error));
      done(error);
      if (!this.isOpen && this.readableEnded && this.writableLength === 0)
        nextTick(() => this.destroy());
    });
  }

  #afterReading(callback: () => void): void {
    if (this.readableEnded) callback();
    else this.once('end', callback);
  }
}

export interface ChannelDuplex extends Refable {}
