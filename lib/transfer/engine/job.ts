import { fromLocal } from '../../addon/failures';
import type { RateLimit } from '../../addon/operations';
import type { CallContext, SessionThread } from '../../addon/session-thread';
import type { Stats } from '../../protocol/sftp/stats';
import { abortable, AbortScope, throwIfAborted, waitBriefly } from '../../util/abort';
import { hasCode, SshError, TransferError } from '../../util/errors';
import { basename, keyOf, type PathSyntax } from '../../util/paths';
import type { TaskGroup } from '../../util/task-group';
import { steadyClock } from '../../util/timers';
import type { ByteRange } from './chunks';
import type { Progress, TransferOptions, TransferResult } from './options';
import type { FileTask } from './sides';
import type { TargetGuard } from './target-guard';

const REPORT_EVERY = 100;
const FATAL_CODES = ['CLOSED', 'CONNECTION_LOST', 'PROTOCOL_ERROR', 'ETIMEDOUT'];

let jobs = 0;

/** The server that the transfer's errors name. */
type Origin = Pick<SessionThread, 'label' | 'throwIfEnded'>;

/** One call of download(), upload() or copy(): its options, its cancellation and its progress. */
export class Job {
  readonly signal: AbortSignal;
  /** The number of this transfer's queue on the addon's disk threads. */
  readonly id = ++jobs;
  rate?: RateLimit;
  /** Present if the transfer writes more than one file. */
  guard?: TargetGuard;
  /** The tags in the names of this transfer's temporary files, besides the process's own tag. */
  readonly temporaryTags = new Set<string>();
  /**
   * A file that is replaced gets its source's mode, and does not keep its own. copy() sets this.
   */
  setsModes = false;
  readonly #progress: Progress = { bytes: 0, totalBytes: 0, files: 0, totalFiles: 0 };
  readonly #skipped: string[] = [];
  readonly #planned: string[] = [];
  readonly #deleted: string[] = [];
  readonly #failures: SshError[] = [];
  readonly #targets = new Set<string>();
  #unchanged = 0;
  #reported = -Infinity;

  private constructor(
    readonly origin: Origin,
    readonly operation: string,
    readonly options: TransferOptions,
    private readonly scope: AbortScope,
  ) {
    this.signal = scope.signal;
  }

  /** Runs a transfer, and returns its result. The caller has checked `options`. */
  static async run(
    tasks: TaskGroup,
    origin: Origin,
    operation: string,
    options: TransferOptions,
    work: (job: Job) => Promise<void>,
  ): Promise<TransferResult> {
    const job = new Job(origin, operation, options, new AbortScope(options.signal));
    return tasks.run(job.scope, async () => {
      origin.throwIfEnded({ operation });
      await work(job);
      return job.#finish();
    });
  }

  context(path: Buffer, signal = this.signal): CallContext {
    return { operation: this.operation, path, signal };
  }

  /** The context for a call that must run even after an abort, such as a clean-up. */
  uncancellableContext(path: Buffer): CallContext {
    return { operation: this.operation, path };
  }

  /**
   * Awaits `work`. After an abort it still waits a moment, because abandoning the work would leave
   * something half done.
   */
  async despiteAbort<T>(work: Promise<T>): Promise<T> {
    try {
      return await abortable(work, this.signal);
    } catch (error) {
      let outcome: { value: T } | undefined;
      if (this.signal.aborted) await waitBriefly(work.then((value) => (outcome = { value })));
      if (outcome) return outcome.value;
      throw error;
    }
  }

  error(code: string, reason: string, path: Buffer): SshError {
    return new SshError(code, reason, { host: this.origin.label, operation: this.operation, path });
  }

  /** Runs calls of node:fs, and converts their errors to SshErrors. */
  async runLocally<T>(path: Buffer, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw fromLocal(error, { host: this.origin.label, operation: this.operation, path });
    }
  }

  /** Adds a file of about this size to the totals. */
  addToTotal(size: number): void {
    this.#progress.totalFiles++;
    this.#progress.totalBytes += size;
  }

  /**
   * Returns the function that reports the bytes copied so far of a file, which addToTotal() has
   * counted.
   */
  trackFile(size: number): (bytes: number) => void {
    let [counted, expected] = [0, size];
    return (bytes) => {
      this.#progress.bytes += bytes - counted;
      this.#progress.totalBytes += Math.max(0, bytes - expected);
      [counted, expected] = [bytes, Math.max(expected, bytes)];
      const isLastReport = bytes === size && this.#progress.totalFiles === 1;
      if (!isLastReport) this.#reportIfDue();
    };
  }

  /** Takes bytes that need no copying off the total. */
  removeFromTotal(bytes: number): void {
    this.#progress.totalBytes -= bytes;
  }

  /** Takes a file that needs no copying off the totals, and counts it as unchanged. */
  fileUnchanged(size: number): void {
    this.removeFromTotal(size);
    this.#progress.totalFiles--;
    this.#unchanged++;
  }

  /** Tells the user's onFile what is about to happen to a file. */
  reportFile(
    { from, to, relative, stats, sourcePrefix = '', targetPrefix = '', isReported }: FileTask,
    unchanged: boolean,
    chunks?: () => ByteRange[],
  ): void {
    const { onFile } = this.options;
    if (!unchanged) this.notePlanned(relative ?? basename(from));
    if (!onFile || isReported) return;
    const size = stats?.size ?? 0;
    this.callUser(() =>
      onFile({
        source: sourcePrefix + from.toString(),
        target: targetPrefix + to.toString(),
        size,
        unchanged,
        chunks: unchanged ? [] : (chunks?.() ?? [[0, size]]),
      }),
    );
  }

  /**
   * Records a target's path, and throws EEXIST if another source of this transfer has the same one.
   */
  reserveTarget(to: Buffer, paths: PathSyntax): void {
    const key = keyOf(paths, to);
    if (this.#targets.has(key))
      throw this.error(
        'EEXIST',
        'two sources have this same target, and only one of them is copied',
        to,
      );
    this.#targets.add(key);
  }

  /** Whether `skipExisting` or `update` may leave some targets as they are. */
  get mayKeepTargets(): boolean {
    return Boolean(this.options.skipExisting) || Boolean(this.options.update);
  }

  /** Ends the whole transfer with this error. */
  fail(error: unknown): void {
    this.scope.fail(error);
  }

  fileDone(): void {
    this.#progress.files++;
  }

  /** Counts the files of a batch as copied. */
  filesDone(count: number, bytes: number): void {
    this.#progress.files += count;
    this.trackFile(bytes)(bytes);
  }

  /** Counts what a transfer inside this one has done between two of its reports. */
  addProgress(before: Progress, now: Progress): void {
    for (const name of ['bytes', 'totalBytes', 'files', 'totalFiles'] as const)
      this.#progress[name] += now[name] - before[name];
    this.#reportIfDue();
  }

  addUnchanged(count: number): void {
    this.#unchanged += count;
  }

  get progress(): Readonly<Progress> {
    return this.#progress;
  }

  /** In a dry run, lists a file or a link as one that would be copied. */
  notePlanned(relative: Buffer): void {
    if (this.options.dryRun) this.#planned.push(relative.toString());
  }

  noteDeleted(relative: Buffer): void {
    this.#deleted.push(relative.toString());
  }

  skip(relative: Buffer): void {
    this.#skipped.push(relative.toString());
  }

  /** Asks the user's filter about an entry. If the filter throws, the whole transfer fails. */
  async passesFilter(relative: Buffer, stats: Stats): Promise<boolean> {
    try {
      return Boolean(
        await abortable(
          this.options.filter?.(relative.toString(), stats) ?? !this.options.filter,
          this.signal,
        ),
      );
    } catch (error) {
      this.scope.fail(error);
      return false;
    }
  }

  /**
   * Records the failure of one part of a tree. The rest goes on, unless the error ends the whole
   * connection.
   */
  noteFailure(error: unknown): void {
    if (this.signal.aborted) return;
    if (error instanceof SshError && !hasCode(error, ...FATAL_CODES)) this.#failures.push(error);
    else this.scope.fail(error);
  }

  #finish(): TransferResult {
    const { bytes, files } = this.#progress;
    if (this.#failures.length === 0) this.#progress.totalBytes = bytes;
    this.options.onProgress?.({ ...this.#progress });
    if (this.#failures.length === 0)
      return {
        bytes,
        files,
        skipped: this.#skipped,
        ...((this.mayKeepTargets || this.#unchanged > 0) && { unchanged: this.#unchanged }),
        ...(this.options.dryRun && { copied: this.#planned.sort() }),
        ...(this.options.mirror && { deleted: this.#deleted.sort() }),
      };
    throw new TransferError(this.#failures, { host: this.origin.label, operation: this.operation });
  }

  #reportIfDue(): void {
    // The addon reports at about the same interval. Without the margin, every report that is
    // slightly early would be dropped.
    if (steadyClock() - this.#reported < REPORT_EVERY * 0.9 || this.signal.aborted) return;
    this.#reported = steadyClock();
    this.callUser(() => this.options.onProgress?.({ ...this.#progress }));
  }

  /** Calls one of the user's functions. What it throws fails the transfer. */
  callUser(call: () => void): void {
    try {
      call();
    } catch (error) {
      this.scope.fail(error);
    }
  }

  get hasFailures(): boolean {
    return this.#failures.length > 0;
  }

  /**
   * The times to give a copy, in seconds. Undefined without `preserveTimes`, or if the source's are
   * not known.
   */
  timesOf(stats?: Stats): { atime: number; mtime: number } | undefined {
    if (!this.options.preserveTimes || !stats?.has('times')) return undefined;
    return { atime: stats.atimeMs / 1000, mtime: stats.mtimeMs / 1000 };
  }

  throwIfAborted(): void {
    throwIfAborted(this.signal);
  }
}
