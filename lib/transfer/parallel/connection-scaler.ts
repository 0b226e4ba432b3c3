// How many connections a copy uses when it was given no number.
import { availableParallelism } from 'node:os';
import type { Traffic } from '../../addon/operations';
import { pause } from '../../util/abort';
import type { Job } from '../engine/job';
import type { LanePool } from './lanes';

export const MOST_CONNECTIONS = 8;
/** Twice what it takes to connect, log in and get TCP up to speed: this many round trips, and milliseconds. */
const ROUND_TRIPS_TO_PAY = 40;
const TIME_TO_PAY = 600;
/** The traffic is sampled once a round trip, but no more often than this, in milliseconds. */
const LEAST_STEP = 40;
const STEPS_TO_SETTLE = 6;
const STEPS_TO_MEASURE = 4;
/** TCP's round trip has grown by this factor only where packets queue, and so the link is full. */
const QUEUEING = 1.2;
/** With less, the TCP connection ends at a proxy, and says nothing about the link behind that. */
const SEES_THE_LINK = 0.9;
/** From this many bytes a round trip on, the sender's socket buffer is about to be the limit. */
const NEAR_BUFFER_SIZE = 1 << 20;
/** What a connection carries in a round trip with Linux's default socket buffers. */
const FULL_BUFFER = 3 << 20;
/** Bytes a millisecond that keep one processor busy, with the server's share on a local link. */
const RATE_PER_PROCESSOR = 75_000;
const LARGE_STEP = 4;
const WORTHWHILE_GAIN = 1.2;
/** A rate that has grown by more than this factor since the last measure is in TCP's slow start. */
const STILL_STARTING = 1.5;

interface Sample extends Traffic {
  time: number;
  hasBegun: boolean;
}

/** Allows more connections while each step raises the rate. Rates are in bytes a millisecond. */
export class ConnectionScaler {
  #count = 1;
  /** The newest first. */
  #samples: Sample[] = [];

  constructor(
    private readonly job: Job,
    private readonly pools: LanePool[],
    private readonly signal: AbortSignal,
  ) {}

  /** It rejects when `signal` aborts. */
  async run(): Promise<void> {
    while (this.#count < MOST_CONNECTIONS) {
      await this.#watch(1);
      const wanted = Math.min(MOST_CONNECTIONS, this.#wanted());
      if (wanted === this.#count) continue;
      const before = this.#rate(STEPS_TO_MEASURE);
      this.#count = wanted;
      for (const pool of this.pools) pool.allow(wanted);
      while (this.pools.some(({ isOpening }) => isOpening)) await this.#watch(1);
      await this.#watch(STEPS_TO_SETTLE + STEPS_TO_MEASURE);
      if (this.#rate(STEPS_TO_MEASURE) < before * WORTHWHILE_GAIN) return;
    }
  }

  #wanted(): number {
    const [{ job, pools }, count, roundTrip] = [this, this.#count, this.#roundTrip];
    const [latest, rate] = [this.#rate(1), this.#rate(STEPS_TO_MEASURE)];
    const { inflation, bytesInFlight } = this.#samples[0]!;
    const ceiling = Math.min(
      RATE_PER_PROCESSOR * availableParallelism(),
      (job.rate?.bytesPerSecond ?? Infinity) / 1000 / WORTHWHILE_GAIN,
    );
    const bytesLeft = job.progress.totalBytes - job.progress.bytes;
    const paysAt = (speed: number): boolean =>
      bytesLeft > speed * (TIME_TO_PAY + ROUND_TRIPS_TO_PAY * roundTrip);
    const best = Math.max(latest, rate);
    const isWanted = paysAt(best) && pools.some(({ hasWorkWaiting }) => hasWorkWaiting);
    if (!isWanted || inflation > QUEUEING || best > ceiling) return count;

    const seesTheLink = inflation > SEES_THE_LINK && roundTrip > 1;
    // An upload's bytes in flight show that a round trip before its rate does.
    const perRoundTrip = Math.max((latest * roundTrip) / count, bytesInFlight);
    if (seesTheLink && perRoundTrip >= NEAR_BUFFER_SIZE) {
      // Each connection brings its own buffer. Handshakes that share a processor delay each other,
      // so all are opened at once only where a second step would follow anyway.
      const step = Math.max(LARGE_STEP, availableParallelism());
      const expected = Math.min(ceiling, (step * FULL_BUFFER) / roundTrip);
      return paysAt(expected) ? MOST_CONNECTIONS : count * step;
    }
    const isSteady =
      this.#samples[2 * STEPS_TO_MEASURE]?.hasBegun &&
      rate < this.#rate(STEPS_TO_MEASURE, STEPS_TO_MEASURE) * STILL_STARTING;
    // Where nothing queues, loss holds each connection back. Behind a proxy only a trial can tell.
    return isSteady ? count * (seesTheLink ? LARGE_STEP : 2) : count;
  }

  get #roundTrip(): number {
    return Math.max(...this.pools.map(({ roundTrip }) => roundTrip));
  }

  /** Over `steps` samples, of which the newest is `ago` steps old. 0 until there are that many. */
  #rate(steps: number, ago = 0): number {
    const [last, first] = [this.#samples[ago], this.#samples[ago + steps]];
    return last && first ? Math.max(0, last.bytes - first.bytes) / (last.time - first.time) : 0;
  }

  async #watch(steps: number): Promise<void> {
    for (let step = 0; step < steps; step++) {
      await pause(Math.max(LEAST_STEP, this.#roundTrip), this.signal);
      const all = await Promise.all(this.pools.map((pool) => pool.traffic()));
      const sample = {
        time: performance.now(),
        bytes: Math.max(...all.map(({ bytes }) => bytes)),
        inflation: Math.max(...all.map(({ inflation }) => inflation)),
        bytesInFlight: Math.max(...all.map(({ bytesInFlight }) => bytesInFlight)),
        hasBegun: this.job.progress.bytes > 0,
      };
      this.#samples = [sample, ...this.#samples.slice(0, 2 * STEPS_TO_MEASURE)];
    }
  }
}
