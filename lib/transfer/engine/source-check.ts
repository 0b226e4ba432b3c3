import type { Stats } from '../../protocol/sftp/stats';
import { hasCode, SftpError } from '../../util/errors';
import { allFinished } from '../../util/pool';
import type { ByteRange } from './chunks';
import type { Job } from './job';
import type { FileTask, Input, Side } from './sides';

/** Files in /sys claim the size of a page, whatever they hold. */
const SYSFS_SIZE = 4096;
/** Times in whole seconds hide a change for up to a second, and the two clocks may differ by another. */
const TOO_RECENT = 2000;
/** A time further ahead than this was set on purpose, and says nothing about the clock. */
const FAR_FUTURE = 24 * 3600_000;
/** Finer times still move in steps of up to this long. A source that has just changed is read after that. */
export const CLOCK_TICK = 10;

/** For a time in whole seconds: another change might still get the same one. */
export function isRecent(mtimeMs: number): boolean {
  const age = Date.now() - mtimeMs;
  return age < TOO_RECENT && age > -FAR_FUTURE;
}

/** A change to this file during the next moments might not show in its times. */
export const isTooRecentToCompare = (stats: Stats): boolean =>
  stats.has('times') && stats.hasCoarseTimes() && isRecent(stats.mtimeMs);

/** For catch(): a file that cannot be read again becomes undefined. */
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
  /** The version that is being copied. */
  stats?: Stats;
  /** As the source was after the last byte. */
  latest?: Stats;
  #hasChanged = false;
  /** Until then a change might not show. 0 where any would. */
  #tooRecentUntil = 0;
  /** No byte from here on was read before that time. */
  #tooRecentBytes = Infinity;

  constructor(
    private readonly job: Job,
    private readonly target: Pick<Side, 'digest'>,
    private readonly file: FileTask,
  ) {
    this.startWith(file.stats);
  }

  /** For a copy from the first byte, to which earlier versions do not matter. */
  startWith(stats: Stats | undefined): void {
    [this.stats, this.latest, this.#hasChanged] = [stats, undefined, false];
    this.#tooRecentBytes = Infinity;
    this.#tooRecentUntil = stats && isTooRecentToCompare(stats) ? Date.now() + TOO_RECENT : 0;
  }

  /** For each further open. */
  compare(stats: Stats): void {
    this.#hasChanged ||= this.stats !== undefined && !stats.isSameVersion(this.stats);
  }

  /** For the attributes after the last byte. Undefined where the server refuses them. */
  noteLatest(stats: Stats | undefined): void {
    this.latest = stats;
    if (stats) this.compare(stats);
  }

  /** `reach` is above every byte that has been asked for so far. */
  noteProgress(reach: number): void {
    if (this.#tooRecentUntil > 0 && Date.now() > this.#tooRecentUntil)
      this.#tooRecentBytes = Math.min(this.#tooRecentBytes, reach);
  }

  changed(reason = 'the file changed while it was being copied'): Error {
    return this.job.error('FILE_CHANGED', reason, this.file.from);
  }

  async hasSameBytes(input: Input, path: Buffer, range: ByteRange): Promise<boolean> {
    const [wanted, found] = await allFinished([
      input.digest(range),
      this.target.digest(path, range),
    ]);
    return wanted === found;
  }

  /** Rejects unless the `bytes` at `path`, which took `reads` reads, are a version of the source. */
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

    const matches = async (end: number): Promise<boolean | undefined> =>
      path && this.hasSameBytes(input, path, [0, end]).catch(unlessUnreadable);
    if (this.#hasChanged) {
      if (!(await matches(bytes))) throw this.changed();
    } else if (this.#tooRecentUntil > 0 && !isGenerated && (reads > 1 || bytes !== size)) {
      const end = bytes === size ? Math.min(bytes, this.#tooRecentBytes) : bytes + 1;
      if ((await matches(end)) === false) throw this.changed();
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
