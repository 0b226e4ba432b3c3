// Decides how many connections a copy uses when it was given no number.
import { availableParallelism } from 'node:os';
import type { Traffic } from '../../addon/operations';
import { pause } from '../../util/abort';
import { steadyClock } from '../../util/timers';
import type { Job } from '../engine/job';
import type { LanePool } from './lanes';

export const MOST_CONNECTIONS = 8;
/**
 * More connections are opened only if the rest of the copy would take longer than this many round
 * trips plus TIME_TO_PAY milliseconds. That is twice what it takes to log in and for TCP to speed
 * up.
 */
const ROUND_TRIPS_TO_PAY = 40;
const TIME_TO_PAY = 600;
/** The traffic is sampled once a round trip, but no more often than this, in milliseconds. */
const LEAST_STEP = 40;
const STEPS_TO_SETTLE = 6;
const STEPS_TO_MEASURE = 4;
/**
 * If TCP's round-trip time has grown by this factor, packets are queueing, so the network is full.
 */
const QUEUEING = 1.2;
/**
 * A lower inflation than this means that TCP ends on this machine, at a proxy, and shows nothing
 * about the network behind it.
 */
const SEES_THE_NETWORK = 0.9;
/** From this many bytes a round trip on, the sender's socket buffer is about to be the limit. */
const NEAR_BUFFER_SIZE = 1 << 20;
/** What a connection carries in a round trip with Linux's default socket buffers. */
const FULL_BUFFER = 3 << 20;
/**
 * The bytes a millisecond that keep one processor busy, including the server's share if it runs on
 * the same machine.
 */
const RATE_PER_PROCESSOR = 75_000;
const LARGE_STEP = 4;
const WORTHWHILE_GAIN = 1.2;
/** A rate that has grown by more than this factor since the last measure is in TCP's slow start. */
const STILL_STARTING = 1.5;

interface Sample extends Traffic {
  time: number;
  hasBegun: boolean;
}

/**
 * Raises the number of connections step by step, as long as each step raises the rate. Rates are in
 * bytes a millisecond.
 */
export class ConnectionScaler {
  #count = 1;
  /** The latest samples of the traffic, the newest first. */
  #samples: Sample[] = [];

  constructor(
    private readonly job: Job,
    private readonly pools: LanePool[],
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Watches the copy, and adds connections until more would not help. It rejects when `signal`
   * aborts.
   */
  async run(): Promise<void> {
    while (this.#count < MOST_CONNECTIONS) {
      await this.#watch(1);
      // Once these connections have reached the user's limit, a slower moment is no reason for more.
      if (this.#rate(STEPS_TO_MEASURE) > this.#nearLimit) return;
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
    const ceiling = Math.min(RATE_PER_PROCESSOR * availableParallelism(), this.#nearLimit);
    const bytesLeft = job.progress.totalBytes - job.progress.bytes;
    const paysAt = (speed: number): boolean =>
      bytesLeft > speed * (TIME_TO_PAY + ROUND_TRIPS_TO_PAY * roundTrip);
    const best = Math.max(latest, rate);
    const isWanted = paysAt(best) && pools.some(({ hasWorkWaiting }) => hasWorkWaiting);
    if (!isWanted || inflation > QUEUEING || best > ceiling) return count;

    const seesTheNetwork = inflation > SEES_THE_NETWORK && roundTrip > 1;
    // In an upload, TCP's bytes in flight approach the buffer's size one round trip before the
    // measured rate does.
    const perRoundTrip = Math.max((latest * roundTrip) / count, bytesInFlight);
    if (seesTheNetwork && perRoundTrip >= NEAR_BUFFER_SIZE) {
      // Each connection has its own socket buffer. Handshakes compete for the processor, so all are
      // opened at once only for a copy that is long enough to need them.
      const step = Math.max(LARGE_STEP, availableParallelism());
      const expected = Math.min(ceiling, (step * FULL_BUFFER) / roundTrip);
      return paysAt(expected) ? MOST_CONNECTIONS : count * step;
    }
    const isSteady =
      this.#samples[2 * STEPS_TO_MEASURE]?.hasBegun &&
      rate < this.#rate(STEPS_TO_MEASURE, STEPS_TO_MEASURE) * STILL_STARTING;
    // A steady rate without queueing means that packet loss limits each connection. Behind a proxy,
    // only trying more connections can tell.
    return isSteady ? count * (seesTheNetwork ? LARGE_STEP : 2) : count;
  }

  /** The rate from which `bitsPerSecond` leaves no worthwhile gain. */
  get #nearLimit(): number {
    return (this.job.rate?.bytesPerSecond ?? Infinity) / 1000 / WORTHWHILE_GAIN;
  }

  get #roundTrip(): number {
    return Math.max(...this.pools.map(({ roundTrip }) => roundTrip));
  }

  /**
   * The rate over `steps` samples, of which the newest is `ago` steps old. 0 until there are that
   * many.
   */
  #rate(steps: number, ago = 0): number {
    const [last, first] = [this.#samples[ago], this.#samples[ago + steps]];
    return last && first ? Math.max(0, last.bytes - first.bytes) / (last.time - first.time) : 0;
  }

  async #watch(steps: number): Promise<void> {
    for (let step = 0; step < steps; step++) {
      await pause(Math.max(LEAST_STEP, this.#roundTrip), this.signal);
      const all = await Promise.all(this.pools.map((pool) => pool.traffic()));
      const sample = {
        time: steadyClock(),
        bytes: Math.max(...all.map(({ bytes }) => bytes)),
        inflation: Math.max(...all.map(({ inflation }) => inflation)),
        bytesInFlight: Math.max(...all.map(({ bytesInFlight }) => bytesInFlight)),
        hasBegun: this.job.progress.bytes > 0,
      };
      this.#samples = [sample, ...this.#samples.slice(0, 2 * STEPS_TO_MEASURE)];
    }
  }
}
