import { createHash } from 'node:crypto';
import { hasCode, unless } from '../errors';
import type { Stats } from '../sftp/stats';
import { Chunks, type Range, RangeSet } from '../transfer/chunks';
import { FileCopy, type FileTask, type Tracking } from '../transfer/file-copy';
import type { Job } from '../transfer/job';
import { temporaryName } from '../transfer/targets';
import { briefly } from '../util/abort';
import { storePath } from './checkpoint-file';
import { type Entry, type Ledger, Partial } from './ledger';
import type { CopyFile, CopyOptions } from './options';
import type { Place } from './places';

const DEFAULT_MIN_CHUNK = 16 << 20;
/** A smaller file goes in one piece. That also serves those whose size says nothing, as in /proc. */
const WHOLE_BELOW = 256 << 10;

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
  unchanged: number;
}

/** Undefined where there is nothing, or nothing that we may look at. */
export function lookAt(place: Place, path: Buffer): Promise<Stats | undefined> {
  return place
    .stat(path)
    .catch(unless('ENOENT', 'ENOTDIR', 'EACCES', 'UNSUPPORTED', 'SFTP_FAILURE'));
}

/** One file of a copy: whether it is needed, what has arrived of it, and whether that is right. */
export class TrackedFile implements Tracking {
  readonly lanes: number;
  readonly durable: boolean;
  readonly isThrifty: boolean;
  readonly #size: number;
  readonly #chunkSize: number;
  #entry!: Entry;
  #temporary?: Buffer;
  #advance?: (bytes: number) => void;
  /** What earlier runs had copied. */
  #inherited = 0;
  #mostBytes = 0;
  /** An earlier run of this copy has written to it, so skipExisting and update do not apply. */
  #isOurs = false;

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
    this.durable = run.ledger.path !== undefined;
  }

  async copy(
    describe: (file: Pick<CopyFile, 'size' | 'unchanged' | 'chunks'>) => void,
  ): Promise<void> {
    const { run, file } = this;
    const { job, options } = run;
    await this.#enter();
    const unchanged = (await this.#isNeedless()) || !(await this.prepare());
    if (options.onFile)
      describe({ size: this.#size, unchanged, chunks: unchanged ? [] : this.#chunksLeft() });
    this.#inherited = unchanged ? this.#size : (this.#entry.partial?.done.bytes ?? 0);
    job.forgo(this.#inherited, Number(unchanged));
    run.unchanged += Number(unchanged);
    if (options.dryRun) return;
    if (!unchanged) {
      this.#entry.done = undefined;
      this.#advance = job.track(this.#size - this.#inherited);
      await new FileCopy(job, this.source, run.target, file, this)
        .run()
        .catch((error: unknown) => this.#cleanUp(error));
    }
    Object.assign(this.#entry, { done: true, partial: undefined });
    run.headway++;
    run.ledger.changed();
  }

  async #enter(): Promise<void> {
    const {
      run: { job, ledger },
      file: { from, to, stats },
    } = this;
    const version = this.durable ? await this.source.version(from, stats) : '';
    const key = storePath(to);
    const known = ledger.entries.get(key);
    if (known?.seen)
      throw job.error(
        'EEXIST',
        'two sources have this same target, and only one of them is copied',
        to,
      );
    this.#entry =
      known?.version === version ? Object.assign(known, { seen: true }) : { version, seen: true };
    ledger.entries.set(key, this.#entry);
    this.#isOurs =
      known !== undefined &&
      (known.partial !== undefined || (known.done === true && known.version !== version));
  }

  async #isNeedless(): Promise<boolean> {
    const {
      run: { options, target },
      file,
    } = this;
    if (
      file.fresh ||
      (!this.#entry.done && (this.#isOurs || (!options.skipExisting && !options.update)))
    )
      return false;
    const there = await lookAt(target, file.to);
    if (!there?.isFile()) return false;
    if (this.#entry.done && there.size === this.#size)
      return !options.verify || this.#isSame(file.to, [0, this.#size]);
    if (options.skipExisting || !options.update) return Boolean(options.skipExisting);
    return (
      there.mtimeMs > file.stats.mtimeMs ||
      (there.mtimeMs === file.stats.mtimeMs && there.size === this.#size)
    );
  }

  /** `recorded` stands in for the source's hash where that would take a download. */
  async #isSame(path: Buffer, range: Range, recorded?: string): Promise<boolean> {
    const [wanted, found] = await Promise.all([
      this.source.digest(this.file.from, range, recorded !== undefined),
      this.run.target.digest(path, range),
    ]);
    return found === (wanted ?? recorded);
  }

  async prepare(): Promise<boolean> {
    const { partial } = this.#entry;
    if (!partial) return true;
    const { target } = this.run;
    const there = await lookAt(target, partial.path);
    const reach = Math.max(
      partial.claimed.reduce((most, [, end]) => Math.max(most, end), 0),
      partial.done.ranges.at(-1)?.[1] ?? 0,
    );
    if (there?.isFile() && there.size >= reach && there.size <= this.#size) {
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
    this.#entry.partial = undefined;
    // The partial file may be gone because it took its place, just before the end of the last attempt.
    const placed = there ? undefined : await lookAt(target, this.file.to);
    return !(
      placed?.isFile() &&
      placed.size === this.#size &&
      (await this.#isSame(this.file.to, [0, this.#size]))
    );
  }

  #chunksLeft(): Range[] {
    if (this.#size < WHOLE_BELOW) return [[0, this.#size]];
    const chunks = new Chunks(
      this.#size,
      this.#chunkSize,
      this.#entry.partial?.done ?? new RangeSet(),
    );
    return Array.from({ length: chunks.waiting }, () => chunks.take()!);
  }

  temporary(path: Buffer): Buffer {
    const tag = createHash('sha256')
      .update(this.run.ledger.copy.id)
      .update(this.file.to)
      .digest('hex')
      .slice(0, 16);
    return (this.#temporary = temporaryName(path, 'part', tag));
  }

  continues(path: Buffer): boolean {
    return this.#entry.partial?.path.equals(path) ?? false;
  }

  chunks(path: Buffer): Chunks | undefined {
    if (this.#size < WHOLE_BELOW) return undefined;
    const { ledger } = this.run;
    if (!this.continues(path)) {
      this.#entry.partial = new Partial(path, !ledger.copy.target.server);
      this.#inherited = 0;
    }
    const { done } = this.#entry.partial!;
    return new Chunks(this.#size, this.#chunkSize, done, this.lanes, () => {
      this.run.headway += Number(done.bytes > this.#mostBytes);
      this.#mostBytes = Math.max(this.#mostBytes, done.bytes);
      this.onProgress(done.bytes - this.#inherited);
      ledger.changed();
    });
  }

  onProgress(bytes: number): void {
    this.#advance!(bytes);
  }

  async check(path: Buffer | undefined): Promise<void> {
    const { job, options, target } = this.run;
    if (!options.verify) return;
    if (!path)
      throw job.error(
        'UNSUPPORTED',
        'a pipe or a device cannot be read again, to verify it',
        this.file.to,
      );
    const { size } = await target.stat(path);
    if (size >= this.#size && (await this.#isSame(path, [0, size]))) return;
    throw job.error('VERIFY_FAILED', "the copy's SHA-256 is not its source's", this.file.to);
  }

  async #cleanUp(error: unknown): Promise<never> {
    const isWrong = hasCode(error, 'VERIFY_FAILED', 'FILE_CHANGED');
    if (!this.durable || isWrong || !this.#entry.partial) {
      this.#entry.partial = undefined;
      if (this.#temporary) await briefly(this.run.target.remove(this.#temporary));
    }
    throw error;
  }
}
