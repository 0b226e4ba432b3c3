import { createHash } from 'node:crypto';
import type { Stats } from '../../protocol/sftp/stats';
import { waitBriefly } from '../../util/abort';
import { hasCode, unless } from '../../util/errors';
import { basename } from '../../util/paths';
import { tagOf } from '../../util/temporary-names';
import { type ByteRange, Chunks, RangeSet, WHOLE_BELOW } from '../engine/chunks';
import { FileCopy, type Tracking } from '../engine/file-copy';
import type { Job } from '../engine/job';
import { keepsTarget } from '../engine/keep-existing';
import type { TransferOptions } from '../engine/options';
import type { FileTask } from '../engine/sides';
import { isTooRecentToCompare } from '../engine/source-check';
import { storePath } from './checkpoint-file';
import { type CopySide, statIfVisible } from './copy-sides';
import { type CopyState, type FileState, PartialFile } from './copy-state';

const DEFAULT_MIN_CHUNK = 16 << 20;

/** What the files of one copy share. */
export interface CopyRun {
  job: Job;
  state: CopyState;
  options: TransferOptions & { connections: number; minChunkSize?: number; maxChunkSize?: number };
  target: CopySide;
  /** The user gave no number of connections, so ConnectionScaler chooses it. */
  hasAutoConnections: boolean;
  /** Grows whenever the copy makes progress, which resets the count of retries. */
  progressCount: number;
}

/**
 * Copies one file of a resumable copy. It decides whether the file needs copying, and which parts
 * of an earlier attempt can be kept.
 */
export class TrackedFile implements Tracking {
  readonly lanes: number;
  readonly durable: boolean;
  readonly hasAutoConnections: boolean;
  readonly isChunked: boolean;
  #tag?: string;
  wasCopiedBefore = false;
  isRepeat = false;
  readonly #size: number;
  readonly #chunkSize: number;
  /**
   * A change to the source might not show in its times, so hashes recorded on arrival cannot prove
   * that it is unchanged.
   */
  readonly #isTooRecentToCompare: boolean;
  #entry!: FileState;
  readonly #temporaries: Buffer[] = [];
  #advance?: (bytes: number) => void;
  /** The bytes that earlier runs had copied. */
  #inherited = 0;
  #mostBytes = 0;

  constructor(
    private readonly run: CopyRun,
    private readonly source: CopySide,
    private readonly file: FileTask & { stats: Stats },
  ) {
    const {
      connections,
      maxChunkSize = Infinity,
      minChunkSize = Math.min(DEFAULT_MIN_CHUNK, maxChunkSize),
    } = run.options;
    this.#size = file.stats.size;
    this.#chunkSize = Math.min(
      maxChunkSize,
      Math.max(minChunkSize, Math.ceil(this.#size / connections / 4)),
    );
    this.lanes = Math.max(1, Math.min(connections, Math.ceil(this.#size / this.#chunkSize)));
    this.hasAutoConnections = run.hasAutoConnections;
    this.isChunked = this.#size >= WHOLE_BELOW;
    this.durable = run.state.path !== undefined;
    this.#isTooRecentToCompare = isTooRecentToCompare(file.stats);
  }

  get tag(): string {
    return (this.#tag ??= createHash('sha256')
      .update(this.run.state.copy.id)
      .update(this.file.to)
      .digest('hex')
      .slice(0, 16));
  }

  async copy(): Promise<void> {
    const { run, file } = this;
    const { job, options } = run;
    await this.#enter();
    // A target that this copy has left half written is never kept by `skipExisting` or `update`.
    const mayBeKept = job.mayKeepTargets && !file.fresh && !this.#entry.partial?.isInPlace;
    const isKept = mayBeKept && (await keepsTarget(job, run.target, file));
    const unchanged = isKept || (await this.#isDone()) || !(await this.prepare());
    job.reportFile(file, unchanged, () => this.#chunksLeft());
    this.#inherited = unchanged ? 0 : (this.#entry.partial?.done.bytes ?? 0);
    if (unchanged) job.fileUnchanged(this.#size);
    else job.removeFromTotal(this.#inherited);
    if (options.dryRun) return;

    let isOurs = !isKept;
    if (!unchanged) {
      this.#entry.done = undefined;
      this.#advance = job.trackFile(this.#size - this.#inherited);
      isOurs = await new FileCopy(job, this.source, run.target, file, this)
        .run()
        .catch((error: unknown) => this.#cleanUp(error));
    }
    if (!isOurs) await this.removeTemporaries();
    this.#entry.partial = undefined;
    if (isOurs) this.#entry.done = true;
    run.progressCount++;
    run.state.changed();
  }

  async #enter(): Promise<void> {
    const {
      run: { job, state },
      file: { from, to, stats, isReported },
    } = this;
    if (!isReported) job.guard?.reserve(to);
    const version = this.durable ? await this.source.version(from, stats) : '';
    const key = storePath(to);
    const known = state.entries.get(key);
    this.#entry =
      known?.version === version ? known : { version, partial: known?.partial?.emptied() };
    this.#entry.seen = true;
    state.entries.set(key, this.#entry);
    this.wasCopiedBefore = known?.done === true;
    this.isRepeat = state.isResumed;
    if (!known?.partial || known.partial.isInPlace) return;
    this.#temporaries.push(known.partial.path);
    this.#tag = tagOf(basename(known.partial.path))!;
  }

  async #isDone(): Promise<boolean> {
    const { run, file } = this;
    if (file.fresh || !this.#entry.done) return false;
    const there = await statIfVisible(run.target, file.to);
    if (!there?.isFile() || there.size !== this.#size) return false;
    return !run.options.verify || this.#isSame(file.to, [0, this.#size + 1]);
  }

  /**
   * Compares a range of the target with the source. `recorded` is used as the source's hash if
   * computing that would take a download.
   */
  async #isSame(path: Buffer, range: ByteRange, recorded?: string): Promise<boolean> {
    const [wanted, found] = await Promise.all([
      this.source[recorded ? 'cheapDigest' : 'digest'](this.file.from, range),
      this.run.target.digest(path, range),
    ]);
    return found === (wanted ?? recorded);
  }

  async prepare(): Promise<boolean> {
    const { partial } = this.#entry;
    const reach = Math.max(
      partial?.unchecked.reduce((most, [, end]) => Math.max(most, end), 0) ?? 0,
      partial?.done.ranges.at(-1)?.[1] ?? 0,
    );
    if (!partial || reach === 0) return true;
    const { target, options } = this.run;
    const there = await statIfVisible(target, partial.path);
    const fits = there?.isFile() && there.size >= reach && there.size <= this.#size;
    // Testing for random access may write a scratch file, which a dry run must not do.
    if (fits && (options.dryRun || (await target.takesRandomAccess(partial.path)))) {
      const checks = partial.unchecked.map(([start, end, hash]) =>
        this.#isSame(partial.path, [start, end], hash),
      );
      const isIntact = await Promise.all(checks).then(
        (all) => all.every(Boolean),
        unless('EACCES'),
      );
      if (isIntact) {
        for (const [start, end] of partial.unchecked) partial.done.add([start, end]);
        partial.unchecked = [];
        return true;
      }
    }
    this.startOver();
    // The partial file may be gone because it was renamed to the target, just before the last attempt ended.
    const placed = there ? undefined : await statIfVisible(target, this.file.to);
    return !(
      placed?.isFile() &&
      placed.size === this.#size &&
      ((placed.mode ^ this.file.stats.mode) & 0o777) === 0 &&
      (await this.#isSame(this.file.to, [0, this.#size + 1]).catch(unless('EACCES')))
    );
  }

  #chunksLeft(): ByteRange[] {
    if (!this.isChunked) return [[0, this.#size]];
    const chunks = new Chunks(
      this.#size,
      this.#chunkSize,
      this.#entry.partial?.done ?? new RangeSet(),
    );
    return Array.from({ length: chunks.waiting }, () => chunks.take()!);
  }

  noteTemporary(path: Buffer): void {
    this.isRepeat ||= this.#temporaries.some((earlier) => earlier.equals(path));
    this.#temporaries.push(path);
    this.run.job.temporaryTags.add(this.tag);
  }

  async noteInPlace(path: Buffer): Promise<void> {
    if (this.isInPlace(path)) return;
    this.#entry.partial = this.#newPartial(path);
    // After a kill, skipExisting and update would take the half-written file for the user's.
    if (this.run.job.mayKeepTargets) await this.run.state.save();
  }

  isInPlace(path: Buffer): boolean {
    return Boolean(this.#entry.partial?.isInPlace && this.#entry.partial.path.equals(path));
  }

  continues(path: Buffer): boolean {
    const { partial } = this.#entry;
    return partial !== undefined && partial.done.bytes > 0 && partial.path.equals(path);
  }

  startOver(): void {
    this.#entry.partial = this.#entry.partial?.emptied();
    this.#inherited = 0;
  }

  #newPartial(path: Buffer): PartialFile {
    return new PartialFile(path, !this.run.state.copy.target.server && !this.#isTooRecentToCompare);
  }

  chunks(path: Buffer, size: number, onArrival: () => void): Chunks {
    if (!this.continues(path)) {
      this.#entry.partial = this.#newPartial(path);
      this.#inherited = 0;
    }
    const { done } = this.#entry.partial!;
    return new Chunks(size, this.#chunkSize, done, this.lanes, () => {
      this.run.progressCount += Number(done.bytes > this.#mostBytes);
      this.#mostBytes = Math.max(this.#mostBytes, done.bytes);
      onArrival();
      this.onProgress(done.bytes - this.#inherited);
      this.run.state.changed();
    });
  }

  onProgress(bytes: number): void {
    this.#advance!(bytes);
  }

  async removeTemporaries(): Promise<void> {
    await Promise.all(this.#temporaries.map((path) => waitBriefly(this.run.target.remove(path))));
  }

  async #cleanUp(error: unknown): Promise<never> {
    const isWrong = hasCode(error, 'VERIFY_FAILED', 'FILE_CHANGED');
    if (!this.durable || isWrong || !this.#entry.partial) {
      this.startOver();
      if (!this.#entry.partial?.isInPlace) this.#entry.partial = undefined;
      await this.removeTemporaries();
    }
    throw error;
  }
}
