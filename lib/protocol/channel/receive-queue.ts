import type { Readable } from 'node:stream';

/** Chunks below this are joined, so that a peer cannot make us hold millions of objects. */
const TINY = 1024;

/**
 * One incoming stream of a channel. It keeps what its Readable has not asked for, and reports what
 * the Readable takes; only that reopens the peer's window.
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

  /** In place of a Readable, for a consumer that always keeps up. */
  drainTo(sink: (chunk: Buffer) => void): void {
    this.#sink = sink;
    for (const chunk of this.#chunks.splice(0)) this.#pour(chunk);
  }

  #pour(chunk: Buffer): void {
    this.#sink!(chunk);
    this.onConsumed(chunk.length);
  }

  /** From the Readable's _read(). */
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

  /** The end, or the error, comes after all that is waiting. */
  end(error?: Error): void {
    this.#ending ??= { error };
    this.flow();
  }

  /** Hands over what the Readable wants; once it is destroyed, drops everything. */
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
    // As a socket does, so that a stream with nothing in it ends without a reader.
    if (stream.readableLength === 0 && this.#endsUnread) stream.read(0);
  }
}
