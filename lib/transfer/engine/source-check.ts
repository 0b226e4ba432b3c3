import type { Stats } from '../../protocol/sftp/stats';
import { ignore } from '../../util/abort';
import { hasCode, SftpError } from '../../util/errors';
import { allFinished } from '../../util/pool';
import { wallClock } from '../../util/timers';
import type { ByteRange } from './chunks';
import type { Job } from './job';
import type { FileTask, Input, Side } from './sides';

/** Files in /sys claim the size of a page, whatever they hold. */
const SYSFS_SIZE = 4096;
/** Times in whole seconds hide a change for up to a second, and the two clocks may differ by another. */
const TOO_RECENT = 2000;
/**
 * A file time further in the future than this was set on purpose, and is no sign of a recent
 * change.
 */
const FAR_FUTURE = 24 * 3600_000;
/**
 * Even fine file times advance in steps of up to this many milliseconds. A source that has just
 * changed is read only after one step.
 */
export const CLOCK_TICK = 10;

/** Whether a time in whole seconds is so recent that another change could get the same time. */
export function isRecent(mtimeMs: number): boolean {
  const age = wallClock() - mtimeMs;
  return age < TOO_RECENT && age > -FAR_FUTURE;
}

/** Whether a change to the file in the next moments might leave its times the same. */
export const isTooRecentToCompare = (stats: Stats): boolean =>
  stats.has('times') && stats.hasCoarseTimes() && isRecent(stats.mtimeMs);

/** A catch() handler that turns the failure to read a file again into undefined. */
export function unlessUnreadable(error: unknown): undefined {
  if (error instanceof SftpError || hasCode(error, 'EACCES', 'ENOENT')) return undefined;
  throw error;
}

/**
 * Makes sure that a copy equals one version of its source. The source's size and times are compared
 * at each open and after the last byte. Where they differ, or are too recent to tell, the bytes that
 * were copied have to match what the source holds now. An append passes that; a rewrite does not.
 */
export class SourceCheck {
  /** The attributes of the version that is being copied. */
  stats?: Stats;
  /** The source's attributes after the last byte was read. */
  latest?: Stats;
  #hasChanged = false;
  /** The time until which a change might not alter the source's times. 0 if any change would. */
  #tooRecentUntil = 0;
  /**
   * The offset from which no byte was read before #tooRecentUntil. Only the bytes before it need a
   * hash.
   */
  #tooRecentBytes = Infinity;
  /** The source's hash of those bytes, if it was begun while the rest was being copied. */
  #earlyDigest?: Promise<string>;
  /** Whether the target had the same hash, if that too was begun during the copy. */
  #earlyMatch?: Promise<boolean | undefined>;

  constructor(
    private readonly job: Job,
    private readonly target: Pick<Side, 'digest'>,
    private readonly file: FileTask,
  ) {
    this.startWith(file.stats);
  }

  /** Starts the check anew, for a copy from the first byte of this version. */
  startWith(stats: Stats | undefined): void {
    [this.stats, this.latest, this.#hasChanged] = [stats, undefined, false];
    [this.#tooRecentBytes, this.#earlyDigest, this.#earlyMatch] = [Infinity, undefined, undefined];
    this.#tooRecentUntil = stats && isTooRecentToCompare(stats) ? wallClock() + TOO_RECENT : 0;
  }

  /** Compares the attributes that a further open of the source has seen. */
  compare(stats: Stats): void {
    this.#hasChanged ||= this.stats !== undefined && !stats.isSameVersion(this.stats);
  }

  /** Records the attributes after the last byte, which are undefined if the server refuses them. */
  noteLatest(stats: Stats | undefined): void {
    this.latest = stats;
    if (stats) this.compare(stats);
  }

  /**
   * Records progress. `reach` is an offset beyond every byte that has been requested so far. With
   * `input` on a known server, the hash of the source's first bytes starts during the copy, once the
   * source is old enough that a further change would alter its modification time.
   */
  noteProgress(reach: number, input?: Input): void {
    const isPast = this.#tooRecentUntil > 0 && wallClock() > this.#tooRecentUntil;
    if (!isPast || this.#tooRecentBytes < Infinity) return;
    this.#tooRecentBytes = reach;
    const isKnown = input && 'lane' in input && input.lane.client.profile.isKnown;
    if (!isKnown || this.job.options.verify || reach >= this.stats!.size) return;
    this.#earlyDigest = input.digest([0, reach]);
    this.#earlyDigest.catch(ignore);
  }

  /**
   * Records that the copy at `path` is written up to `offset`. Once that covers the bytes that need
   * a hash, they are compared while the rest is being copied.
   */
  noteWritten(offset: number, input: Input, path: Buffer): void {
    if (!this.#earlyDigest || this.#earlyMatch || offset < this.#tooRecentBytes) return;
    const range: ByteRange = [0, this.#tooRecentBytes];
    this.#earlyMatch = this.hasSameBytes(input, path, range, this.#earlyDigest).catch(ignore);
  }

  changed(reason = 'the file changed while it was being copied'): Error {
    return this.job.error('FILE_CHANGED', reason, this.file.from);
  }

  async hasSameBytes(
    input: Input,
    path: Buffer,
    range: ByteRange,
    begun?: Promise<string>,
  ): Promise<boolean> {
    const [wanted, found] = await allFinished([
      begun ?? input.digest(range),
      this.target.digest(path, range),
    ]);
    return wanted === found;
  }

  /**
   * Rejects with FILE_CHANGED unless the copy at `path` equals one version of the source. It has
   * `bytes` bytes, from `reads` reads.
   */
  async confirm(
    input: Input,
    path: Buffer | undefined,
    bytes: number,
    reads: number,
  ): Promise<void> {
    const size = this.stats?.size ?? 0;
    const isGenerated = size === 0 || (size === SYSFS_SIZE && reads <= 1);
    if (bytes < size && (this.#hasChanged || !(this.latest ?? isGenerated)))
      throw this.changed(`the file ended after ${bytes} of its ${size} bytes`);
    if (this.job.options.verify) return this.#verify(input, path, bytes);

    const matches = async (end: number, begun?: Promise<string>): Promise<boolean | undefined> =>
      path && this.hasSameBytes(input, path, [0, end], begun).catch(unlessUnreadable);
    if (this.#hasChanged) {
      if (!(await matches(bytes))) throw this.changed();
    } else if (this.#tooRecentUntil > 0 && !isGenerated && (reads > 1 || bytes !== size)) {
      const end = bytes === size ? Math.min(bytes, this.#tooRecentBytes) : bytes + 1;
      const begun = end === this.#tooRecentBytes ? this.#earlyDigest : undefined;
      // If the hashes matched during the copy, that is enough. If they differed, the target is hashed
      // again, because a part of it may not have been written yet.
      if (begun && (await this.#earlyMatch)) return;
      if ((await matches(end, begun)) === false) throw this.changed();
    }
  }

  async #verify(input: Input, path: Buffer | undefined, bytes: number): Promise<void> {
    const { job, file } = this;
    if (!path)
      throw job.error(
        'UNSUPPORTED',
        'a pipe or a device cannot be read again, to verify it',
        file.to,
      );
    // One byte more, so that neither file can be longer than the other.
    if (await this.hasSameBytes(input, path, [0, bytes + 1])) return;
    this.noteLatest(await input.stat());
    if (this.#hasChanged) throw this.changed();
    throw job.error('VERIFY_FAILED', "the copy's SHA-256 is not its source's", file.to);
  }
}
