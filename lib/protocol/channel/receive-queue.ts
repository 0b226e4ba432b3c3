import type { Readable } from 'node:stream';

/** Chunks below this are joined, so that a peer cannot make us hold millions of objects. */
const TINY = 1024;
/** What keepOnlyLatest() keeps. It is well below the smallest window. */
const LATEST = 512 << 10;

/**
 * Buffers a channel's stdout or stderr until its Readable asks for it. It reports the bytes that
 * the Readable takes, and only that reopens the peer's window.
 */
export class ReceiveQueue {
  /** Sees each chunk first, and returns the end of it that the reader is to get. */
  screen?: (chunk: Buffer) => Buffer;
  readonly #chunks: Buffer[] = [];
  #queued = 0;
  #keepsOnlyLatest = false;
  #stream?: Readable;
  #sink?: (chunk: Buffer) => void;
  #wanted = false;
  #ending?: { error?: Error };
  #done = false;
  #endsUnread = false;

  constructor(private readonly onConsumed: (bytes: number) => void) {}

  attach(stream: Readable, endsUnread = false): void {
    this.#endsUnread = endsUnread;
    this.#stream = stream;
    this.flow();
  }

  /**
   * Passes every chunk to `sink` at once, for a consumer that has no Readable and needs no
   * back-pressure.
   */
  drainTo(sink: (chunk: Buffer) => void): void {
    this.#sink = sink;
    while (this.#chunks.length > 0) this.#pour(this.#take());
  }

  #pour(chunk: Buffer): void {
    this.#sink!(chunk);
    this.onConsumed(chunk.length);
  }

  /** Called by the Readable's _read(). */
  read(): void {
    this.#wanted = true;
    this.flow();
  }

  /**
   * While nobody reads the Readable, drops all but the latest data, so that the channel's other
   * stream is not held up.
   */
  keepOnlyLatest(): void {
    this.#keepsOnlyLatest = true;
    this.flow();
  }

  #take(): Buffer {
    const chunk = this.#chunks.shift()!;
    this.#queued -= chunk.length;
    return chunk;
  }

  add(arrived: Buffer): void {
    const chunk = this.screen?.(arrived) ?? arrived;
    if (chunk !== arrived) this.onConsumed(arrived.length - chunk.length);
    if (chunk.length === 0) return;
    if (this.#ending) return this.onConsumed(chunk.length);
    if (this.#sink) return this.#pour(chunk);
    this.#queued += chunk.length;
    const joins = (this.#chunks.at(-1)?.length ?? TINY) < TINY;
    this.#chunks.push(joins ? Buffer.concat([this.#chunks.pop()!, chunk]) : chunk);
    this.flow();
  }

  /** Ends the Readable, or destroys it with `error`, once all queued data has been read. */
  end(error?: Error): void {
    this.#ending ??= { error };
    this.flow();
  }

  /** Pushes as many chunks as the Readable wants. If it has been destroyed, they are dropped. */
  flow(): void {
    const stream = this.#stream;
    if (!stream) return;
    let consumed = 0;
    try {
      while (this.#chunks.length > 0 && (this.#wanted || stream.destroyed)) {
        const chunk = this.#take();
        consumed += chunk.length;
        this.#wanted = false;
        if (!stream.destroyed && stream.push(chunk)) this.#wanted = true;
      }
      if (this.#keepsOnlyLatest && stream.readableFlowing === null)
        while (this.#queued > LATEST) consumed += this.#take().length;
    } finally {
      if (consumed > 0) this.onConsumed(consumed);
    }
    if (this.#chunks.length > 0 || !this.#ending || this.#done) return;
    this.#done = true;
    if (this.#ending.error) stream.destroy(this.#ending.error);
    else stream.push(null);
    // As with a net.Socket, an empty stream emits 'end' even if nobody reads it.
    if (stream.readableLength === 0 && this.#endsUnread) stream.read(0);
  }
}
