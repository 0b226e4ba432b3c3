import type { Traffic } from '../../addon/operations';
import { Connection } from '../../protocol/channel/connection';
import { SftpClient } from '../../protocol/sftp/client';
import { abortError, AbortScope, ignore, onAbort, pause, throwIfAborted } from '../../util/abort';
import { hasCode, SftpError, SshError } from '../../util/errors';
import { weightOf } from '../engine/file-copy';
import type { Lane, LaneRequest, OnLane } from '../engine/sides';
import { StripePool } from '../engine/stripes';

/** A lane whose connection the pool closes. */
export type OpenLane = Lane & { close(): Promise<void> };

/** How many connections may be logging in at once. sshd refuses some from the eleventh on. */
export const MAX_STARTUPS = 8;

/**
 * Starts SFTP on a new connection. `microseconds` is the round-trip time of an earlier connection to
 * the same server, which is reused: one measured during other handshakes would be too high.
 */
export async function startLane(
  connection: Connection,
  signal: AbortSignal,
  microseconds?: number,
  stripes = new StripePool(connection),
  onChannelOpen?: () => void,
): Promise<Lane> {
  if (microseconds !== undefined) connection.thread.post('session.roundTrip', { microseconds });
  const client = await SftpClient.open(connection, signal, stripes.server, onChannelOpen);
  return { connection, client, stripes };
}

/** A lane with this much load counts as busy, so further work is a reason to open another. */
const BUSY = weightOf(Infinity);
/** The most work that a lane is given. The rest waits for whichever lane has room first. */
export const LANE_LOAD = 32 << 20;
export const DEFAULT_RETRIES = 5;
const BACKOFF = [0, 100, 400, 1000, 2000, 4000];
const TRANSIENT = ['CONNECTION_LOST', 'ECONNRESET', 'EPIPE', 'CLOSED'];
/** Errors of connecting that are retried only if the server has been reached before. */
const UNREACHED = [
  'ETIMEDOUT',
  'ECONNREFUSED',
  'EHOSTUNREACH',
  'ENETUNREACH',
  'ENETDOWN',
  'EAI_AGAIN',
  'ENOTFOUND',
  'EADDRNOTAVAIL',
];

interface Slot {
  state: 'idle' | 'opening' | 'open' | 'retired';
  lane?: OpenLane;
  load: number;
  /** The number of failures in a row, without any progress of the copy between them. */
  failures: number;
  progressCount: number;
}

interface Waiter {
  laneRequest: LaneRequest;
  admit(slot: Slot): void;
  reject(error: unknown): void;
}

export interface LaneRules {
  connections: number;
  retries: number;
  open(signal: AbortSignal): Promise<OpenLane>;
  /** Returns a number that grows whenever the copy makes progress. */
  progressCount(): number;
  onLoss(error: Error): void;
  /** Called when no lane is left, and none will be opened again. */
  onFailure(error: unknown): void;
}

/**
 * Tells whether an error means that this lane is lost. It may also come from the other server's
 * lane.
 */
async function isLost({ client }: Lane, error: unknown): Promise<boolean> {
  if (client.isClosed || client.thread.failure) return true;
  if (!hasCode(error, 'CONNECTION_LOST', 'CLOSED') || error instanceof SftpError) return false;
  return client.stat(Buffer.from('.'), {}).then(
    () => false,
    (answer) => !(answer instanceof SftpError),
  );
}

/** The connections to one server. It opens them as work waits, and again when they are lost. */
export class LanePool {
  readonly #slots: Slot[] = [];
  readonly #waiting = new Set<Waiter>();
  readonly #lifetime = new AbortScope();
  readonly #pendingSteps = new Set<Promise<unknown>>();
  #waitingWeight = 0;
  #hasOpened = false;

  constructor(private readonly rules: LaneRules) {
    this.allow(rules.connections);
  }

  /** Raises the most connections to `count`. */
  allow(count: number): void {
    // After a connection has failed for good, new ones would fail in the same way.
    if (this.#in('retired').length > 0) return;
    while (this.#slots.length < count)
      this.#slots.push({ state: 'idle', load: 0, failures: 0, progressCount: 0 });
    this.#grow();
  }

  get isOpening(): boolean {
    return this.#in('opening').length > 0;
  }

  get hasWorkWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  /** The round-trip time in milliseconds, or 0 while no lane is open. */
  get roundTrip(): number {
    return this.#in('open')[0]?.lane!.client.roundTrip ?? 0;
  }

  /** Returns the bytes that all open lanes have carried, and TCP's state on the first of them. */
  async traffic(): Promise<Traffic> {
    const all = await Promise.all(
      this.#in('open').map(({ lane }) =>
        lane!.client.thread.call('session.traffic', {}, {}).catch(ignore),
      ),
    );
    const bytes = all.reduce((sum, traffic) => sum + (traffic?.bytes ?? 0), 0);
    return { inflation: 0, bytesInFlight: 0, ...all[0], bytes };
  }

  readonly run: OnLane = async (work, laneRequest = { weight: 0 }) => {
    for (;;) {
      const [slot, lane] = await this.#acquire(laneRequest);
      try {
        return await work(lane);
      } catch (error) {
        if (laneRequest.signal?.aborted || !(await isLost(lane, error))) throw error;
        // The copy is ending, and has closed the lane itself or will open no other.
        throwIfAborted(this.#lifetime.signal);
        if (slot.lane === lane) this.#noteFailure(slot, error, true);
        if (laneRequest.isUnrepeatable) throw error;
      } finally {
        slot.load -= laneRequest.weight;
        laneRequest.lanesInUse?.delete(lane);
        this.#admitWaiters();
      }
    }
  };

  /** Work that waits for a lane fails with `reason`; open lanes stay usable, for cleaning up. */
  stopOpening(reason: unknown): void {
    if (!this.#lifetime.signal.aborted) this.#lifetime.fail(reason);
    for (const waiter of this.#waiting) waiter.reject(reason);
  }

  async close(): Promise<void> {
    this.stopOpening(new SshError('CLOSED', 'the copy is over'));
    for (const { lane } of this.#slots) if (lane) this.#track(lane.close());
    await Promise.all(this.#pendingSteps);
  }

  #track(step: Promise<unknown>): void {
    this.#pendingSteps.add(step);
    void step.then(() => this.#pendingSteps.delete(step));
  }

  #in(state: Slot['state']): Slot[] {
    return this.#slots.filter((slot) => slot.state === state);
  }

  /** The open lanes with room for work of this weight, the least loaded first. */
  #withRoom(weight: number): Slot[] {
    const mayGrow = this.#slots.some(({ state }) => state === 'idle' || state === 'opening');
    const most = weight === 0 ? Infinity : mayGrow ? BUSY : LANE_LOAD;
    return this.#in('open')
      .filter(({ load }) => load < most)
      .sort((a, b) => a.load - b.load);
  }

  #find({ weight, lanesInUse }: LaneRequest): Slot | undefined {
    return this.#withRoom(weight).find(({ lane }) => !lanesInUse?.has(lane!));
  }

  #acquire(laneRequest: LaneRequest): Promise<[Slot, OpenLane]> {
    return new Promise((resolve, reject) => {
      throwIfAborted(laneRequest.signal);
      const admit = (slot: Slot): void => {
        slot.load += laneRequest.weight;
        laneRequest.lanesInUse?.add(slot.lane!);
        resolve([slot, slot.lane!]);
      };
      const free = this.#find(laneRequest);
      if (free) return admit(free);
      throwIfAborted(this.#lifetime.signal);
      const leave = (): void => {
        if (this.#waiting.delete(waiter)) this.#waitingWeight -= laneRequest.weight;
        stopListening();
      };
      const waiter: Waiter = {
        laneRequest,
        admit: (slot) => (leave(), admit(slot)),
        reject: (error) => (leave(), reject(error)),
      };
      const stopListening = onAbort(laneRequest.signal, () =>
        waiter.reject(abortError(laneRequest.signal!)),
      );
      this.#waiting.add(waiter);
      this.#waitingWeight += laneRequest.weight;
      this.#grow();
    });
  }

  /** Gives lanes to waiting work. It stops when no lane has room, unless `everyone` is set. */
  #admitWaiters(everyone = false): void {
    for (const waiter of this.#waiting) {
      const slot = this.#find(waiter.laneRequest);
      if (slot) waiter.admit(slot);
      else if (!everyone && this.#withRoom(1).length === 0) break;
    }
    this.#grow();
  }

  #grow(): void {
    if (this.#waiting.size === 0 || this.#lifetime.signal.aborted) return;
    // The first connection is opened alone, because it may ask the user questions.
    const wanted = this.#hasOpened ? Math.max(1, Math.ceil(this.#waitingWeight / BUSY)) : 1;
    const idle = this.#in('idle').sort((a, b) => (this.#hasOpened ? a.failures - b.failures : 0));
    for (const slot of idle.slice(0, Math.max(0, wanted - this.#in('opening').length)))
      this.#track(this.#open(slot));
  }

  async #open(slot: Slot): Promise<void> {
    const { signal } = this.#lifetime;
    slot.state = 'opening';
    try {
      if (slot.failures > 0) await pause(BACKOFF[slot.failures] ?? BACKOFF.at(-1)!, signal);
      const lane = await this.rules.open(signal);
      if (signal.aborted) return await lane.close();
      [slot.state, slot.lane, this.#hasOpened] = ['open', lane, true];
    } catch (error) {
      if (signal.aborted) return;
      this.#noteFailure(
        slot,
        error,
        hasCode(error, ...TRANSIENT) || (this.#hasOpened && hasCode(error, ...UNREACHED)),
      );
    }
    this.#admitWaiters(true);
  }

  #noteFailure(slot: Slot, error: unknown, isTransient: boolean): void {
    if (slot.lane) this.#track(slot.lane.close());
    const progressCount = this.rules.progressCount();
    // Only a lane that had been open gets its count reset by progress. Otherwise a server that
    // allows no more connections would be asked until the copy ends.
    slot.failures = progressCount > slot.progressCount && slot.lane ? 1 : slot.failures + 1;
    [slot.lane, slot.progressCount] = [undefined, progressCount];
    slot.state = isTransient && slot.failures <= this.rules.retries ? 'idle' : 'retired';
    // The lanes that were never tried would fail in the same way.
    if (slot.state === 'retired')
      for (const untried of this.#in('idle')) if (untried.failures === 0) untried.state = 'retired';
    if (this.#slots.some(({ state }) => state !== 'retired'))
      return this.rules.onLoss(error as Error);
    this.stopOpening(error);
    this.rules.onFailure(error);
  }
}
