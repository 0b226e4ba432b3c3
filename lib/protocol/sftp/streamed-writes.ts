import { startTimer } from '../../util/abort';

/**
 * If every running write has waited this many milliseconds for its data, one of them may be waiting
 * for a queued write, so one more is started.
 */
const STALL = 500;

/**
 * Limits the writeFile() calls whose data comes from an async iterable. The iterable is the user's
 * code and may itself call the Sftp, so these calls cannot use the pool that other calls wait for.
 */
export class StreamedWrites {
  readonly #queue: (() => void)[] = [];
  #running = 0;
  #waitingForData = 0;
  #hasStalled = false;
  #stopTimer?: () => void;

  constructor(private readonly most: number) {}

  /** `write` must read the data through the iterable that it is given. */
  async run<Chunk>(
    data: AsyncIterable<Chunk>,
    write: (data: AsyncIterable<Chunk>) => Promise<unknown>,
  ): Promise<void> {
    if (this.#running < this.most) this.#running++;
    else await new Promise<void>((start) => (this.#queue.push(start), this.#watchForStall()));
    try {
      await write(this.#watched(data));
    } finally {
      if (--this.#running < this.most) this.#startOne();
      this.#hasStalled &&= this.#running > 0;
      this.#watchForStall();
    }
  }

  async *#watched<Chunk>(data: AsyncIterable<Chunk>): AsyncGenerator<Chunk> {
    this.#noteWaiting(1);
    try {
      for await (const chunk of data) {
        this.#noteWaiting(-1);
        try {
          yield chunk;
        } finally {
          this.#noteWaiting(1);
        }
      }
    } finally {
      this.#noteWaiting(-1);
    }
  }

  #noteWaiting(change: number): void {
    this.#waitingForData += change;
    this.#stopTimer?.();
    this.#stopTimer = undefined;
    this.#watchForStall();
  }

  #watchForStall(): void {
    if (this.#queue.length === 0 || this.#waitingForData < this.#running) return;
    this.#stopTimer ??= startTimer(STALL, () => {
      this.#hasStalled = true;
      this.#stopTimer = undefined;
      this.#startOne();
    });
  }

  /**
   * Starts a queued write. After a stall it picks the newest, because a write that another one
   * waits for was made later.
   */
  #startOne(): void {
    const start = this.#hasStalled ? this.#queue.pop() : this.#queue.shift();
    if (start) this.#running++;
    start?.();
  }
}
