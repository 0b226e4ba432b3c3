import type { SessionThread } from '../../addon/session-thread';
import { abortable, ignore, startTimer, throwIfAborted } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { steadyClock } from '../../util/timers';
import { ChannelCore } from './core';

/**
 * What a channel is for. A `command` frees its channel by itself. A `lasting` one, such as SFTP's,
 * is freed only when the user closes it. An `optional` command fails with CHANNEL_LIMIT where the
 * others would wait.
 */
export type ChannelUse = 'command' | 'optional' | 'lasting';

interface Waiter {
  use: ChannelUse;
  operation: string;
  signal?: AbortSignal;
  resolve(channel: ChannelCore): void;
  reject(error: unknown): void;
}

/**
 * Commands that follow each other within this many milliseconds count as a series. A channel that
 * was opened ahead is kept for as long.
 */
const SERIES_GAP = 1000;
/** How long a server may take to free an SFTP channel that was closed. tinysshd never does. */
const RELEASE_TIME = 5000;

/** Opens session channels, and queues them while the server's MaxSessions are in use. */
export class ChannelSlots {
  readonly #held = new Map<ChannelCore, ChannelUse>();
  /** The channels that stripes use, each with the function that makes its stripe close it. */
  readonly #borrowed = new Map<ChannelCore, () => void>();
  /** Lasting channels that we closed over RELEASE_TIME ago, and that the server has not closed. */
  readonly #neverFreed = new WeakSet<ChannelCore>();
  readonly #queue: Waiter[] = [];
  #opening = 0;
  /** How many channels the server is known to allow at once. */
  #capacity = 0;
  #releases = 0;
  /**
   * How many channels had been released when the latest answered open was sent. The server has
   * surely freed those.
   */
  #settledReleases = 0;
  #lastRelease = -Infinity;
  #everRefused = false;
  #spare?: { opening: Promise<ChannelCore | undefined>; stopTimer(): void };

  constructor(private readonly thread: SessionThread) {}

  async open(use: ChannelUse, operation: string, signal?: AbortSignal): Promise<ChannelCore> {
    throwIfAborted(signal);
    this.thread.throwIfEnded({ operation });
    const token = this.thread.trackWork();
    const opened = new Promise<ChannelCore>((resolve, reject) => {
      const waiter = { use, operation, signal, resolve, reject };
      if (this.#queue.length === 0 || use === 'optional') return void this.#serve(waiter);
      this.#queue.push(waiter);
      this.#admitWaiters();
    });
    try {
      return await abortable(opened, signal);
    } catch (error) {
      opened.then((channel) => channel.close(), ignore);
      throw error;
    } finally {
      token.release();
    }
  }

  /**
   * Opens up to `count` channels for stripes, which must close them when a command needs one. Only
   * the server knows its limit, so one more is opened and closed again, to make sure that one stays
   * free.
   */
  async borrow(count: number, giveBack: (channel: ChannelCore) => void): Promise<ChannelCore[]> {
    if (this.#queue.length > 0) return [];
    const attempts = Array.from({ length: count + 1 }, () =>
      this.#attempt('command', 'upload').catch(ignore),
    );
    const channels = (await Promise.all(attempts)).filter((channel) => channel !== undefined);
    channels.pop()?.close();
    for (const channel of channels) this.#borrowed.set(channel, () => giveBack(channel));
    this.#admitWaiters();
    return channels;
  }

  /**
   * In a series of commands, opens the next command's channel while this one starts, so that each
   * costs one round trip and not two.
   */
  openAhead(): void {
    const inSeries = steadyClock() - this.#lastRelease < SERIES_GAP;
    if (!inSeries || this.#spare || this.#everRefused || this.#opening > 0) return;
    const opening = this.#attempt('command', 'open channel')
      .catch(ignore)
      .finally(() => this.#admitWaiters());
    const stopTimer = startTimer(SERIES_GAP, () => {
      this.#spare = undefined;
      void opening.then((channel) => channel?.close());
    });
    this.#spare = { opening, stopTimer };
  }

  async #takeSpare({ use, operation }: Waiter): Promise<ChannelCore | undefined> {
    const spare = this.#spare!;
    this.#spare = undefined;
    spare.stopTimer();
    const channel = await spare.opening;
    if (!channel || channel.ended) return undefined;
    channel.operation = operation;
    this.#held.set(channel, use);
    return channel;
  }

  async #serve(waiter: Waiter): Promise<void> {
    try {
      const spare = this.#spare && (await this.#takeSpare(waiter));
      const channel = spare ?? (await this.#attempt(waiter.use, waiter.operation));
      if (channel) waiter.resolve(channel);
      else if (waiter.use !== 'optional') this.#queue.push(waiter);
      else throw this.thread.fail('CHANNEL_LIMIT', 'no channel is free', waiter);
    } catch (error) {
      waiter.reject(error);
    }
    this.#admitWaiters();
  }

  /** Tries once to open a channel. Returns undefined if the server refuses. */
  async #attempt(use: ChannelUse, operation: string): Promise<ChannelCore | undefined> {
    const channel = new ChannelCore(this.thread, operation);
    const [releases, settled] = [this.#releases, this.#settledReleases];
    channel.once('release', () => {
      this.#held.delete(channel);
      this.#borrowed.delete(channel);
      this.#releases++;
      this.#lastRelease = steadyClock();
      this.#admitWaiters();
    });
    channel.once('end', () => {
      if (this.#held.get(channel) !== 'lasting') return;
      const giveUp = (): void => {
        this.#neverFreed.add(channel);
        this.#admitWaiters();
      };
      channel.once('release', startTimer(RELEASE_TIME, giveUp));
    });
    this.#opening++;
    try {
      await channel.open('session');
      if (!channel.ended) this.#held.set(channel, use);
      this.#capacity = Math.max(this.#capacity, this.#held.size);
      return channel;
    } catch (error) {
      if (!hasCode(error, 'CHANNEL_REFUSED')) throw error;
      this.#everRefused = true;
      // sshd frees a channel a moment after its close, so a refusal just after a close does not
      // show the limit.
      if (this.#releases === settled) this.#capacity = this.#held.size;
      return undefined;
    } finally {
      this.#opening--;
      this.#settledReleases = Math.max(this.#settledReleases, releases);
    }
  }

  #admitWaiters(): void {
    const hasRoom = (): boolean =>
      this.thread.failure !== undefined || this.#held.size + this.#opening < this.#capacity;
    while (this.#queue.length > 0 && (this.#queue[0]!.signal?.aborted || hasRoom())) {
      const waiter = this.#queue.shift()!;
      if (!waiter.signal?.aborted) void this.#serve(waiter);
    }
    if (this.#queue.length === 0) return;

    for (const giveBack of [...this.#borrowed.values()].slice(0, this.#queue.length)) giveBack();
    const willFree = [...this.#held].some(
      ([channel, use]) => use !== 'lasting' || (channel.ended && !this.#neverFreed.has(channel)),
    );
    if (willFree || this.#opening > 0) return;
    const reason =
      this.#held.size === 0
        ? 'the server refuses every session channel (MaxSessions 0, or an account for tunnels only)'
        : [...this.#held.keys()].every((channel) => channel.ended)
          ? 'the server does not free a channel that was closed; use another session'
          : `the server allows ${this.#held.size} session channel(s) (MaxSessions), and SFTP holds ` +
            'them all: close an Sftp first, or use another session';
    for (const waiter of this.#queue.splice(0)) {
      waiter.reject(this.thread.fail('CHANNEL_LIMIT', reason, waiter));
    }
  }
}
