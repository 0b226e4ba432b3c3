// Gives the addon the bytes of a Node.js stream, and back. native/session/bridge.h is the other half.
import { Duplex, type Readable, type Writable } from 'node:stream';
import { descriptorOf } from '../system/system';
import { ignore } from '../util/abort';
import type { NativeStream } from './operations';
import { SessionThread } from './session-thread';

/** The most bytes that may wait in the addon before a write waits too. */
const MAX_UNWRITTEN = 1 << 20;
/** Consumed bytes are reported in steps of this size, because each report wakes the I/O thread. */
const REPORT_AFTER = 256 << 10;

/**
 * JavaScript's end of a socket inside the addon. It holds the session weakly, so that a forgotten one
 * is still collected, and does not keep the process alive.
 */
export class BridgeEnd extends Duplex {
  /** The argument for the operation that takes the other end. */
  readonly native: { bridge: number };
  readonly #thread: WeakRef<SessionThread>;
  #unwritten = 0;
  #unreported = 0;
  #onRoom?: () => void;
  #isOver = false;

  constructor(thread: SessionThread) {
    super({ allowHalfOpen: false, highWaterMark: REPORT_AFTER });
    this.native = { bridge: thread.newId() };
    this.#thread = new WeakRef(thread);
    thread.listen(this.native.bridge, (kind, value) => this.#onEvent(kind, value));
    this.on('error', ignore);
  }

  /** Call this after the operation that was given `native`, and before the first write. */
  start(): void {
    this.#thread.deref()?.post('bridge.run', this.native);
  }

  #onEvent(kind: string, value: unknown): void {
    if (kind === 'data') {
      this.#unreported += (value as Buffer).length;
      if (this.destroyed || this.push(value)) this._read();
      return;
    }
    if (kind === 'written') this.#unwritten -= value as number;
    else {
      this.#isOver = true;
      this.#thread.deref()?.unlisten(this.native.bridge);
      this.push(null);
    }
    this.#continueWriting();
  }

  #continueWriting(): void {
    if (this.#unwritten > MAX_UNWRITTEN && !this.#isOver) return;
    const onRoom = this.#onRoom;
    this.#onRoom = undefined;
    onRoom?.();
  }

  /** Empty data ends the stream. */
  #send(data: Buffer): void {
    if (!this.#isOver) this.#thread.deref()?.post('bridge.write', { ...this.native, data });
  }

  override _read(): void {
    if (this.#unreported < REPORT_AFTER) return;
    this.#thread.deref()?.post('bridge.consumed', { ...this.native, bytes: this.#unreported });
    this.#unreported = 0;
  }

  override _write(chunk: Buffer, _: string, done: () => void): void {
    if (chunk.length > 0) this.#send(chunk);
    this.#unwritten += chunk.length;
    this.#onRoom = done;
    this.#continueWriting();
  }

  override _final(done: () => void): void {
    this.#send(Buffer.alloc(0));
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.writableFinished) this.#send(Buffer.alloc(0));
    this._read();
    done(error);
  }
}

/**
 * Gives a local socket, or a child's stdin or stdout, to the operation that `begin` starts. Where the
 * runtime has a descriptor for it, its bytes do not pass through JavaScript.
 */
export function handOver<Result>(
  thread: SessionThread,
  sockets: (Readable | Writable)[],
  begin: (streams: NativeStream[]) => Result,
): Result {
  const ends = sockets.map((socket) => descriptorOf(socket) ?? new BridgeEnd(thread));
  const result = begin(
    ends.map((end) => (typeof end === 'number' ? { descriptor: end } : end.native)),
  );
  for (const [index, end] of ends.entries()) {
    const socket = (sockets[index] as Duplex).on('error', ignore);
    if (typeof end === 'number') socket.destroy();
    else join(socket, end);
  }
  return result;
}

function join(socket: Duplex, end: BridgeEnd): void {
  end.start();
  if (socket.readable) socket.pipe(end);
  if (socket.writable) end.pipe(socket);
  else end.resume();
  socket.once('close', () => end.resume().end());
  end.once('close', () => (socket.writable ? socket.end() : socket.readable && socket.destroy()));
}
