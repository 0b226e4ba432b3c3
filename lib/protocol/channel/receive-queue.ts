import type { Readable } from 'node:stream';

/** Chunks below this are joined, so that a peer cannot make us hold millions of objects. */
const TINY = 1024;

/**
 * Buffers a channel's stdout or stderr until its Readable asks for it. It reports the bytes that
 * the Readable takes, and only that reopens the peer's window.
 */
export class ReceiveQueue {
  readonly #chunks: Buffer[] = [];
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
    for (const chunk of this.#chunks.splice(0)) this.#pour(chunk);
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

  add(chunk: Buffer): void {
    if (this.#ending) return this.onConsumed(chunk.length);
    if (this.#sink) return this.#pour(chunk);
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
        const chunk = this.#chunks.shift()!;
        consumed += chunk.length;
        this.#wanted = false;
        if (!stream.destroyed && stream.push(chunk)) this.#wanted = true;
      }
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
