import { abortable } from '../../util/abort';

const LEAST_PIECE = 1 << 20;
/**
 * A file smaller than this is not split into chunks. That includes files in /proc, which report a
 * size of 0.
 */
export const WHOLE_BELOW = 256 << 10;

/** A part of a file, from the offset `start` up to, but not including, `end`. */
export type ByteRange = readonly [start: number, end: number];

/** A set of a file's bytes, as sorted ranges that neither overlap nor touch. */
export class RangeSet {
  ranges: readonly ByteRange[] = [];

  get bytes(): number {
    return this.ranges.reduce((sum, [start, end]) => sum + end - start, 0);
  }

  add([start, end]: ByteRange): void {
    const touching = this.ranges.filter(([from, to]) => from <= end && to >= start);
    const joined: ByteRange = [
      Math.min(start, touching[0]?.[0] ?? start),
      Math.max(end, touching.at(-1)?.[1] ?? end),
    ];
    this.ranges = [
      ...this.ranges.filter(([, to]) => to < start),
      joined,
      ...this.ranges.filter(([from]) => from > end),
    ];
  }

  missingIn([start, end]: ByteRange): ByteRange[] {
    const missing: ByteRange[] = [];
    for (const [from, to] of [...this.ranges, [end, end] as const]) {
      if (Math.min(from, end) > start) missing.push([start, Math.min(from, end)]);
      start = Math.max(start, to);
    }
    return missing;
  }
}

/** How one pump gets its chunks, and reports the ranges that have arrived. */
export interface ChunkFeed {
  /**
   * Returns the pump's chunk with this index, taking a new one if necessary. Undefined when none is
   * left.
   */
  chunk(index: number): ByteRange | undefined;
  arrived(ranges: ByteRange[]): void;
}

/**
 * Hands out the parts of a file that are still to be copied. A part that a pump took and did not
 * deliver is handed out again.
 */
export class Chunks {
  readonly #waiting: ByteRange[];
  #onChange?: () => void;
  /** The offset from which no byte has been handed out yet. */
  reach: number;

  constructor(
    readonly size: number,
    private readonly chunkSize: number,
    private readonly done: RangeSet,
    private readonly lanes = 1,
    private readonly onArrival: () => void = () => {},
  ) {
    this.#waiting = done.missingIn([0, size]);
    this.reach = done.ranges.at(-1)?.[1] ?? 0;
  }

  get isComplete(): boolean {
    return this.bytesLeft <= 0;
  }

  get waiting(): number {
    return this.#waiting.reduce(
      (count, [start, end]) => count + Math.ceil((end - start) / this.chunkSize),
      0,
    );
  }

  take(most = this.chunkSize): ByteRange | undefined {
    const [start, end] = this.#waiting.shift() ?? [];
    if (start === undefined || end === undefined) return undefined;
    if (end - start > most) this.#waiting.unshift([start + most, end]);
    this.reach = Math.max(this.reach, Math.min(end, start + most));
    return [start, Math.min(end, start + most)];
  }

  /**
   * Takes a chunk. Near the end of the file chunks get smaller, so that all lanes finish at about
   * the same time.
   */
  #takeFairly(): ByteRange | undefined {
    const left = this.#waiting.reduce((sum, [start, end]) => sum + end - start, 0);
    return this.take(
      Math.min(this.chunkSize, Math.max(LEAST_PIECE, Math.ceil(left / this.lanes / 2))),
    );
  }

  get bytesLeft(): number {
    return this.size - this.done.bytes;
  }

  async feed(pump: (feed: ChunkFeed) => Promise<unknown>): Promise<void> {
    const taken: (ByteRange | undefined)[] = [];
    let isOver = false;
    try {
      await pump({
        chunk: (index) =>
          index < taken.length || isOver ? taken[index] : (taken[index] = this.#takeFairly()),
        arrived: (ranges) => {
          ranges.forEach((range) => this.done.add(range));
          this.onArrival();
        },
      });
    } finally {
      isOver = true;
      this.#waiting.unshift(...taken.flatMap((range) => (range ? this.done.missingIn(range) : [])));
      this.#onChange?.();
    }
  }

  /** Resolves when a pump has ended, and may have returned chunks. */
  whenChanged(signal: AbortSignal): Promise<void> {
    return abortable(new Promise((resolve) => (this.#onChange = resolve)), signal);
  }
}
