import type { PumpResult } from '../../addon/operations';
import { Stats } from '../../protocol/sftp/stats';
import { ignore } from '../../util/abort';
import { hasCode } from '../../util/errors';
import type { Chunks } from './chunks';
import type { Job } from './job';
import { keepsTarget } from './keep-existing';
import { copyOverLanes } from './over-lanes';
import { runPumps } from './pump';
import type {
  FilePlan,
  FileTask,
  Input,
  LaneRequest,
  Output,
  SourceSide,
  Staging,
  TargetChecks,
  TargetSide,
} from './sides';
import { SourceCheck, unlessUnreadable } from './source-check';

/** An upper bound on the bytes that a pump has requested and not yet received. */
const MOST_AHEAD = 64 << 20;
/**
 * The upload size assumed for an automatically added lane. It yields two stripes, which are enough
 * to fill the lane's socket buffer.
 */
const BYTES_PER_ADDED_LANE = 18 << 20;

/** A file's weight in the pool, which is about the bytes that it keeps in flight. */
export const weightOf = (size: number): number => Math.min(Math.max(size, 16 << 10), 8 << 20);

/** What a copy over several connections adds to the transfer of one file: chunks, and resuming. */
export interface Tracking extends Staging {
  /** The most lanes to copy the file over. */
  lanes: number;
  /** Lanes are added only if they raise the rate, so the first may have to carry the whole file. */
  hasAutoConnections: boolean;
  /** The file is large enough to be copied in chunks, which can be resumed. */
  isChunked: boolean;
  /** An earlier run finished this target, from a version of the source that has changed since. */
  wasCopiedBefore: boolean;
  /** Returns the chunks that are still to be written at `path`, for a source of this size. */
  chunks(path: Buffer, size: number, onArrival: () => void): Chunks;
  onProgress(bytes: number): void;
  removeTemporaries(): Promise<void>;
}

/** Thrown to leave an attempt early for a reason that is no failure. */
class Interruption extends Error {
  constructor(readonly why: 'target kept' | 'already there' | 'wrong size') {
    super(why);
  }
}

const isReadOnly = ({ mode }: Stats): boolean => (mode & 0o777) !== 0 && !(mode & 0o200);

/** Copies one file, between any two sides. */
export class FileCopy implements TargetChecks {
  readonly #laneRequest: LaneRequest;
  readonly #check: SourceCheck;
  readonly #plan: FilePlan & { stripeBytes: number; canRepeat: boolean };
  #input!: Input;
  #moved = { bytes: 0, reads: 0 };
  #usesChunks: boolean;
  #leavesHoles = false;
  #advance?: (bytes: number) => void;

  constructor(
    private readonly job: Job,
    private readonly source: SourceSide,
    private readonly target: TargetSide,
    private readonly file: FileTask,
    private readonly tracking?: Tracking,
  ) {
    this.#laneRequest = {
      weight: weightOf(file.stats?.size ?? 0),
      signal: job.signal,
      lanesInUse: tracking && new Set(),
    };
    this.#check = new SourceCheck(job, target, file);
    this.#usesChunks = tracking?.isChunked ?? false;
    this.#advance = tracking && ((bytes) => tracking.onProgress(bytes));
    this.#plan = {
      mode: 0o644,
      inTree: file.inTree,
      fresh: file.fresh,
      staging: tracking,
      overridesProtection: tracking?.wasCopiedBefore && isReadOnly(file.stats!),
      checks: this,
      stripeBytes: 0,
      canRepeat: true,
    };
  }

  get #size(): number {
    return this.#check.stats?.size ?? 0;
  }

  get #bytesPerLane(): number {
    return this.tracking?.hasAutoConnections
      ? this.#size
      : this.#size / (this.tracking?.lanes ?? 1);
  }

  /**
   * Copies the file. Returns false if a target appeared meanwhile that `skipExisting` or `update`
   * keeps.
   */
  async run(): Promise<boolean> {
    const { job, file } = this;
    try {
      // The source is opened first, so that one that cannot be read costs the target nothing.
      await this.source.read(file.from, file.stats, this.#laneRequest, (input) =>
        this.#copy(input),
      );
    } catch (error) {
      if (!(error instanceof Interruption)) throw error;
      if (error.why === 'target kept') {
        this.#advance!(0);
        job.fileUnchanged(file.stats?.size ?? 0);
        return false;
      }
      this.#usesChunks = false;
      this.tracking!.startOver();
      return this.run();
    }
    job.fileDone();
    return true;
  }

  async #copy(input: Input): Promise<void> {
    const { job, file } = this;
    const plan = this.#plan;
    // After a reconnection the partial file is opened again.
    if (this.#input && this.#usesChunks && !(await this.target.takesRandomAccess(file.to)))
      this.tracking!.startOver();
    this.#input = input;
    if (!file.stats) this.#check.startWith(await input.stat());
    this.#advance ??= job.trackFile(file.stats?.size ?? 0);
    if (input.opened && !this.#usesChunks) this.#check.startWith(input.opened);
    const isPipe = 'local' in input && input.sequential;
    if (isPipe && file.stats!.isFile()) throw this.#check.changed('the file is a file no more');
    this.#takeAttributes(input.opened ?? this.#check.stats);
    plan.stripeBytes = 'local' in input && !isPipe ? this.#bytesPerLane : 0;
    plan.canRepeat = !isPipe;
    try {
      await this.target.write(file.to, plan, this.#laneRequest, (output) =>
        this.#fill(input, output),
      );
    } catch (error) {
      const isThere =
        error instanceof Interruption
          ? error.why === 'already there'
          : hasCode(error, 'EACCES') && (await this.#isEarlierCopy());
      if (!isThere) throw error;
      await this.#finishInPlace();
    }
  }

  #takeAttributes(stats: Stats | undefined): void {
    const hasMode =
      stats?.mode && !stats.isFIFO() && !stats.isCharacterDevice() && !stats.isSocket();
    this.#plan.mode = hasMode ? stats.mode & 0o777 : 0o644;
    this.#plan.times = this.job.timesOf(stats);
  }

  async #fill(input: Input, output: Output): Promise<number> {
    this.#laneRequest.isUnrepeatable ||= !this.#plan.canRepeat || !output.path;
    this.#usesChunks &&=
      !this.#laneRequest.isUnrepeatable &&
      (await this.target.takesRandomAccess(output.path!, this.tracking!.lanes > 1));
    this.#leavesHoles = await this.#mayLeaveHoles(output);
    // A partial file that ends in a hole would look cut short to the next attempt.
    if (this.#leavesHoles && this.#usesChunks && !output.hasOldBytes)
      await output.extend(this.#size);
    await (this.#usesChunks ? this.#inChunks(input, output) : this.#whole(input, output));
    if (this.#leavesHoles) await output.extend(this.#moved.bytes);
    return this.#moved.bytes;
  }

  /**
   * Whether zeros may be skipped. SFTP cannot punch a hole into old bytes, and some servers refuse
   * a write beyond the end of a file.
   */
  async #mayLeaveHoles(output: Output): Promise<boolean> {
    if (!this.job.options.sparse || !output.path) return false;
    return 'local' in output || (!output.hasOldBytes && this.target.takesRandomAccess(output.path));
  }

  async #whole(input: Input, output: Output): Promise<void> {
    const { job, file } = this;
    const check = this.#check;
    const moved = await runPumps(job, input, output, {
      from: file.from,
      to: file.to,
      size: this.#size,
      sparse: this.#leavesHoles,
      signal: job.signal,
      portion: (bytes) => {
        check.noteProgress(bytes + MOST_AHEAD, output.path && input);
        if ('local' in output && output.path)
          check.noteWritten(bytes - MOST_AHEAD, input, output.path);
        this.#advance!(bytes);
      },
      onOpened: (stats) => {
        const isComplete = stats.has('type') && stats.has('size') && stats.has('times');
        check.startWith(isComplete || !check.stats?.isSameVersion(stats) ? stats : check.stats);
        if (isComplete) this.#takeAttributes(stats);
      },
    });
    this.#moved = moved;
    // One read that gave the whole file has seen one version of it.
    const isOneRead = moved.reads <= 1 && moved.bytes === this.#size;
    const isRegular = !check.stats?.has('type') || check.stats.isFile();
    if (moved.attributes) check.noteLatest(new Stats(moved.attributes));
    else if (!isOneRead && isRegular) check.noteLatest(await input.stat());
    this.#advance!(moved.bytes);
  }

  async #inChunks(input: Input, output: Output): Promise<void> {
    const check = this.#check;
    let size = this.#size;
    const endedEarly = (error: unknown): never => {
      throw hasCode(error, 'FILE_CHANGED') ? new Interruption('wrong size') : error;
    };
    const isWatched = await this.#copyOverLanes(input, output, size).catch(endedEarly);
    if (!isWatched) check.noteLatest(await input.stat());
    if (check.latest && check.latest.size > size) {
      await this.#copyOverLanes(input, output, (size = check.latest.size)).catch(endedEarly);
    } else if ('file' in input && !input.file.client.profile.isKnown) {
      const context = this.job.context(this.file.from);
      // An unknown server may report a wrong size, so a read checks that the file really ends
      // there.
      const end = await input.file.call('file.read', { position: size - 1, length: 2 }, context);
      if (end.length !== 1) throw new Interruption('wrong size');
    }
    this.#moved = { bytes: size, reads: Infinity };
  }

  /**
   * Copies the chunks. Returns true if every pump also fetched the source's attributes after its
   * last read.
   */
  async #copyOverLanes(input: Input, output: Output, size: number): Promise<boolean> {
    const { job, file, source, target } = this;
    const [check, tracking] = [this.#check, this.tracking!];
    const chunks = tracking.chunks(output.path!, size, () => check.noteProgress(chunks.reach));
    const results: (PumpResult | undefined)[] = [];
    const onOpened = (stats: Stats): void => {
      check.compare(stats);
      if (results.length === 1 && stats.has('type')) this.#takeAttributes(stats);
    };
    const readsOnce =
      'lane' in input &&
      !(job.options.randomAccess ?? input.lane.client.profile.randomAccess !== 'no');
    const bytesPerHelper = Math.min(
      this.#bytesPerLane,
      tracking.hasAutoConnections ? BYTES_PER_ADDED_LANE : Infinity,
    );
    await copyOverLanes(job, {
      chunks,
      input,
      output,
      laneRequest: this.#laneRequest,
      lanes: readsOnce ? 1 : tracking.lanes,
      pump: (from, to, signal) =>
        chunks.feed(async (portion) => {
          const index = results.push(undefined) - 1;
          if (from.opened) onOpened(from.opened);
          const result = await runPumps(job, from, to, {
            from: file.from,
            to: file.to,
            size,
            sparse: this.#leavesHoles,
            signal,
            portion,
            onOpened,
          });
          if (result.attributes) check.noteLatest(new Stats(result.attributes));
          results[index] = result;
        }),
      reopen: (laneRequest, use) =>
        source.read(file.from, file.stats, laneRequest, (again) =>
          target.join(output, bytesPerHelper, laneRequest, (to) => use(again, to)),
        ),
    });
    return results.length > 0 && results.every((result) => result?.attributes);
  }

  /**
   * Checks that the target is not the source itself, as it may be on a shared disk or through a
   * hard link. Returns whether it may be truncated.
   */
  async beforeTruncating(path: Buffer, existing: Stats): Promise<boolean> {
    const before = this.#check.stats;
    if (!before?.isFile() || !this.#plan.canRepeat) return true;
    const now = (await this.#input.stat()) ?? before;
    const isBetween = (key: 'size' | 'mtimeMs'): boolean =>
      (existing[key] >= before[key] && existing[key] <= now[key]) || existing[key] === now[key];
    if (!isBetween('size') || (existing.has('times') && !isBetween('mtimeMs'))) return true;
    if (!now.isSameVersion(before)) throw this.#check.changed();
    const isSame = await this.#check
      .hasSameBytes(this.#input, path, [0, before.size + 1])
      .catch(unlessUnreadable);
    if (isSame) throw new Interruption('already there');
    return isSame === false;
  }

  afterWriting(path: Buffer | undefined): Promise<void> {
    const { bytes, reads } = this.#moved;
    return this.#check.confirm(
      this.#input,
      this.#laneRequest.isUnrepeatable ? undefined : path,
      bytes,
      reads,
    );
  }

  async beforeRenaming(): Promise<void> {
    const { job, target, file } = this;
    const now = { ...file, stats: this.#check.stats, listed: undefined };
    if (job.mayKeepTargets && (await keepsTarget(job, target, now)))
      throw new Interruption('target kept');
  }

  /**
   * Whether the read-only target already has the source's bytes. An earlier attempt may have
   * written it, and it cannot be replaced.
   */
  async #isEarlierCopy(): Promise<boolean> {
    const { stats } = this.#check;
    if (!stats?.isFile() || !isReadOnly(stats)) return false;
    const found = await this.target.locate(this.file.to, this.file.inTree).catch(ignore);
    if (!found?.existing?.isFile() || found.existing.size !== stats.size) return false;
    const comparing = this.#check.hasSameBytes(this.#input, found.path, [0, stats.size + 1]);
    return (await comparing.catch(unlessUnreadable)) ?? false;
  }

  /** Sets the mode and the times of a target that already has the source's bytes. */
  async #finishInPlace(): Promise<void> {
    const { job, target, file } = this;
    const { path, existing } = await target.locate(file.to, file.inTree);
    const { mode, times } = this.#plan;
    await this.tracking?.removeTemporaries();
    await target.setAttributes(path, {
      mode: job.setsModes && (existing!.mode & 0o777) !== mode ? mode : undefined,
      times: times && times.mtime * 1000 !== existing!.mtimeMs ? times : undefined,
    });
    this.#advance!(this.#size);
  }
}
