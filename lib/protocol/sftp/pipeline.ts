// Reading ahead and writing behind through sftp_aio, for data that passes through JavaScript.

import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { steadyClock } from '../../util/timers';
import type { OpenFile } from './open-file';

const MIN_WINDOW = 512 << 10;
const MAX_WINDOW = 16 << 20;
const MAX_REQUESTS = 256;
const BYTES_PER_MILLISECOND = 1 << 20;
/** In milliseconds: what the event loop may add to a reply's latency. */
const TOLERANCE = 5;
const ROUNDS_KEPT = 6;

/** The option of calls that keep several SFTP requests in flight. */
export interface PipelineOptions {
  /** The most requests in flight. Default: as many as the network needs. */
  concurrency?: number | undefined;
}

/**
 * The requests in flight, oldest first. The bytes allowed in flight grow until replies queue, and
 * are then a little more than the network delivers in a round trip, as in native/sftp/pacer.h.
 */
class RequestWindow<Result> {
  readonly #requests: { position: number; length: number; result: Promise<Result> }[] = [];
  #size = MIN_WINDOW;
  #bytes = 0;
  #round = { start: steadyClock(), bytes: 0 };
  /** The bytes that each of the last round trips delivered. */
  #delivered: number[] = [];

  constructor(
    private readonly roundTrip: number,
    private readonly maxRequests = MAX_REQUESTS,
  ) {}

  get isEmpty(): boolean {
    return this.#requests.length === 0;
  }

  get isFull(): boolean {
    return this.#bytes >= this.#size || this.#requests.length >= this.maxRequests;
  }

  add(position: number, length: number, result: Promise<Result>, first = false): void {
    const sent = steadyClock();
    result.then(() => this.#adapt(length, steadyClock() - sent), ignore);
    this.#requests[first ? 'unshift' : 'push']({ position, length, result });
    this.#bytes += length;
  }

  async takeOldest(): Promise<{ position: number; length: number; value: Result }> {
    const { position, length, result } = this.#requests.shift()!;
    this.#bytes -= length;
    return { position, length, value: await result };
  }

  #adapt(bytes: number, latency: number): void {
    this.#noteDelivery(bytes);
    const enough = MIN_WINDOW + 1.25 * Math.max(0, ...this.#delivered);
    const isQueueing = latency > this.roundTrip * 1.25 + TOLERANCE;
    const ceiling = Math.min(MAX_WINDOW, 2 * MIN_WINDOW + this.roundTrip * BYTES_PER_MILLISECOND);
    this.#size = Math.min(isQueueing ? enough : this.#size + 2 * bytes, ceiling);
  }

  #noteDelivery(bytes: number): void {
    const elapsed = steadyClock() - this.#round.start;
    this.#round.bytes += bytes;
    if (elapsed < Math.max(this.roundTrip, TOLERANCE)) return;
    const inOneRoundTrip = (this.#round.bytes * this.roundTrip) / elapsed;
    this.#delivered = [inOneRoundTrip, ...this.#delivered].slice(0, ROUNDS_KEPT);
    this.#round = { start: steadyClock(), bytes: 0 };
  }
}

/**
 * Yields a file's bytes from `start` up to `end` or the end of the file. It sends more requests
 * only as its output is consumed.
 */
export async function* readAhead(
  file: OpenFile,
  start: number,
  end: number,
  { concurrency, requestSize = Infinity }: PipelineOptions & { requestSize?: number },
  context: CallContext,
): AsyncGenerator<Buffer, void> {
  const window = new RequestWindow<Buffer>(file.client.roundTrip, concurrency);
  const ask = (position: number, length: number, first?: boolean): void =>
    window.add(position, length, file.call('file.read', { position, length }, context), first);
  let requestLength = Math.min(requestSize, file.client.limits.maxReadLength);
  let shortRead = 0;
  for (let next = start; ;) {
    while (next < end && !window.isFull && !shortRead) {
      const length = Math.min(requestLength, end - next);
      ask(next, length);
      next += length;
    }
    if (window.isEmpty) return;
    const { position, length, value } = await window.takeOldest();
    if (value.length === 0) return;
    // The last read was short and yet not the end, so the server gives less than it advertised.
    if (shortRead) requestLength = Math.min(requestLength, Math.max(shortRead, 16 << 10));
    shortRead = value.length < length ? value.length : 0;
    if (shortRead) ask(position + value.length, length - value.length, true);
    yield value;
  }
}

/**
 * Writes in order, without waiting for each acknowledgement. A failed write makes a later write()
 * or flush() reject.
 */
export class WriteBehind {
  /** Bytes that the server has acknowledged. */
  written = 0;
  readonly #window: RequestWindow<number>;

  constructor(
    private readonly file: OpenFile,
    private position: number,
    { concurrency }: PipelineOptions,
    private readonly context: CallContext,
  ) {
    this.#window = new RequestWindow(file.client.roundTrip, concurrency);
  }

  /** Resolves when the data has been copied and is on its way. */
  async write(bytes: Buffer): Promise<void> {
    const { file, context } = this;
    for (let at = 0; at < bytes.length;) {
      while (this.#window.isFull) await this.#acknowledge();
      const data = bytes.subarray(at, (at += file.client.limits.maxWriteLength));
      const { position } = this;
      this.position += data.length;
      this.#window.add(position, data.length, file.call('file.write', { position, data }, context));
    }
  }

  async flush(): Promise<void> {
    while (!this.#window.isEmpty) await this.#acknowledge();
  }

  async #acknowledge(): Promise<void> {
    const { length } = await this.#window.takeOldest();
    this.written += length;
  }
}
