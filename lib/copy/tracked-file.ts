import { createHash } from 'node:crypto';
import { hasCode, unless } from '../errors';
import type { Stats } from '../sftp/stats';
import { Chunks, type Range, RangeSet, WHOLE_BELOW } from '../transfer/chunks';
import { FileCopy, type Tracking } from '../transfer/file-copy';
import type { Job } from '../transfer/job';
import type { FileTask } from '../transfer/sides';
import { isUnsettled } from '../transfer/source-check';
import { isSpared } from '../transfer/sparing';
import { briefly } from '../util/abort';
import { basename } from '../util/paths';
import { tagOf } from '../util/temporary-names';
import { storePath } from './checkpoint-file';
import { type Entry, type Ledger, Partial } from './ledger';
import type { CopyOptions } from './options';
import { lookAt, type Place } from './places';

const DEFAULT_MIN_CHUNK = 16 << 20;

/** What the files of one copy share. */
export interface CopyRun {
  job: Job;
  ledger: Ledger;
  options: CopyOptions & { connections: number };
  target: Place;
  /** The number of connections was left to us. */
  isThrifty: boolean;
  /** Grows whenever the copy gets anywhere. */
  headway: number;
}

/** One file of a copy: whether it is needed, what has arrived of it, and whether that is right. */
export class TrackedFile implements Tracking {
  readonly lanes: number;
  readonly durable: boolean;
  readonly isThrifty: boolean;
  readonly isChunked: boolean;
  #tag?: string;
  wasCopiedBefore = false;
  isRepeat = false;
  readonly #size: number;
  readonly #chunkSize: number;
  /** A change to the source might not show in its version, so no hash of its bytes may stand in for it. */
  readonly #isUnsettled: boolean;
  #entry!: Entry;
  readonly #temporaries: Buffer[] = [];
  #advance?: (bytes: number) => void;
  /** What earlier runs had copied. */
  #inherited = 0;
  #mostBytes = 0;

  constructor(
    private readonly run: CopyRun,
    private readonly source: Place,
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
    this.isThrifty = run.isThrifty;
    this.isChunked = this.#size >= WHOLE_BELOW;
    this.durable = run.ledger.path !== undefined;
    this.#isUnsettled = isUnsettled(file.stats);
  }

  get tag(): string {
    return (this.#tag ??= createHash('sha256')
      .update(this.run.ledger.copy.id)
      .update(this.file.to)
      .digest('hex')
      .slice(0, 16));
  }

  async copy(): Promise<void> {
    const { run, file } = this;
    const { job, options } = run;
    await this.#enter();
    // Only a target that this copy has left half written is not the user's to keep.
    const mayBeSpared = job.sparesTargets && !file.fresh && !this.#entry.partial?.isInPlace;
    const isLeft = mayBeSpared && (await isSpared(job, run.target, file));
    const unchanged = isLeft || (await this.#isDone()) || !(await this.prepare());
    job.announce(file, unchanged, () => this.#chunksLeft());
    this.#inherited = unchanged ? 0 : (this.#entry.partial?.done.bytes ?? 0);
    if (unchanged) job.fileUnchanged(this.#size);
    else job.forgo(this.#inherited);
    if (options.dryRun) return;

    let isOurs = !isLeft;
    if (!unchanged) {
      this.#entry.done = undefined;
      this.#advance = job.track(this.#size - this.#inherited);
      isOurs = await new FileCopy(job, this.source, run.target, file, this)
        .run()
        .catch((error: unknown) => this.#cleanUp(error));
    }
    if (!isOurs) await this.removeTemporaries();
    this.#entry.partial = undefined;
    if (isOurs) this.#entry.done = true;
    run.headway++;
    run.ledger.changed();
  }

  async #enter(): Promise<void> {
    const {
      run: { job, ledger },
      file: { from, to, stats, isAnnounced },
    } = this;
    if (!isAnnounced) job.guard?.reserve(to);
    const version = this.durable ? await this.source.version(from, stats) : '';
    const key = storePath(to);
    const known = ledger.entries.get(key);
    this.#entry =
      known?.version === version ? known : { version, partial: known?.partial?.emptied() };
    this.#entry.seen = true;
    ledger.entries.set(key, this.#entry);
    this.wasCopiedBefore = known?.done === true;
    this.isRepeat = ledger.isResumed;
    if (!known?.partial || known.partial.isInPlace) return;
    this.#temporaries.push(known.partial.path);
    this.#tag = tagOf(basename(known.partial.path))!;
  }

  async #isDone(): Promise<boolean> {
    const { run, file } = this;
    if (file.fresh || !this.#entry.done) return false;
    const there = await lookAt(run.target, file.to);
    if (!there?.isFile() || there.size !== this.#size) return false;
    return !run.options.verify || this.#isSame(file.to, [0, this.#size + 1]);
  }

  /** `recorded` stands in for the source's hash where that would take a download. */
  async #isSame(path: Buffer, range: Range, recorded?: string): Promise<boolean> {
    const [wanted, found] = await Promise.all([
      this.source[recorded ? 'cheapDigest' : 'digest'](this.file.from, range),
      this.run.target.digest(path, range),
    ]);
    return found === (wanted ?? recorded);
  }

  async prepare(): Promise<boolean> {
    const { partial } = this.#entry;
    const reach = Math.max(
      partial?.claimed.reduce((most, [, end]) => Math.max(most, end), 0) ?? 0,
      partial?.done.ranges.at(-1)?.[1] ?? 0,
    );
    if (!partial || reach === 0) return true;
    const { target, options } = this.run;
    const there = await lookAt(target, partial.path);
    const fits = there?.isFile() && there.size >= reach && there.size <= this.#size;
    // Finding out may take a scratch file, which a dry run must not write.
    if (fits && (options.dryRun || (await target.takesRandomAccess(partial.path)))) {
      const checks = partial.claimed.map(([start, end, hash]) =>
        this.#isSame(partial.path, [start, end], hash),
      );
      const isIntact = await Promise.all(checks).then(
        (all) => all.every(Boolean),
        unless('EACCES'),
      );
      if (isIntact) {
        for (const [start, end] of partial.claimed) partial.done.add([start, end]);
        partial.claimed = [];
        return true;
      }
    }
    this.startOver();
    // The partial file may be gone because it was renamed to the target, just before the last attempt ended.
    const placed = there ? undefined : await lookAt(target, this.file.to);
    return !(
      placed?.isFile() &&
      placed.size === this.#size &&
      ((placed.mode ^ this.file.stats.mode) & 0o777) === 0 &&
      (await this.#isSame(this.file.to, [0, this.#size + 1]).catch(unless('EACCES')))
    );
  }

  #chunksLeft(): Range[] {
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
    if (this.run.job.sparesTargets) await this.run.ledger.save();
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

  #newPartial(path: Buffer): Partial {
    return new Partial(path, !this.run.ledger.copy.target.server && !this.#isUnsettled);
  }

  chunks(path: Buffer, size: number, onArrival: () => void): Chunks {
    if (!this.continues(path)) {
      this.#entry.partial = this.#newPartial(path);
      this.#inherited = 0;
    }
    const { done } = this.#entry.partial!;
    return new Chunks(size, this.#chunkSize, done, this.lanes, () => {
      this.run.headway += Number(done.bytes > this.#mostBytes);
      this.#mostBytes = Math.max(this.#mostBytes, done.bytes);
      onArrival();
      this.onProgress(done.bytes - this.#inherited);
      this.run.ledger.changed();
    });
  }

  onProgress(bytes: number): void {
    this.#advance!(bytes);
  }

  async removeTemporaries(): Promise<void> {
    await Promise.all(this.#temporaries.map((path) => briefly(this.run.target.remove(path))));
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
