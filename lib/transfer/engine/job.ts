import { fromLocal } from '../../addon/failures';
import type { RateLimit } from '../../addon/operations';
import type { CallContext, SessionThread } from '../../addon/session-thread';
import type { Stats } from '../../protocol/sftp/stats';
import { abortable, AbortScope, throwIfAborted, waitBriefly } from '../../util/abort';
import { hasCode, SshError, TransferError } from '../../util/errors';
import { asBinary } from '../../util/paths';
import type { TaskGroup } from '../../util/task-group';
import type { ByteRange } from './chunks';
import type { Progress, TransferOptions, TransferResult } from './options';
import type { FileTask } from './sides';
import type { TargetGuard } from './target-guard';

const REPORT_EVERY = 100;
const FATAL_CODES = ['CLOSED', 'CONNECTION_LOST', 'PROTOCOL_ERROR', 'ETIMEDOUT'];

let jobs = 0;

/** The server that errors name. */
type Origin = Pick<SessionThread, 'label' | 'throwIfEnded'>;

/** One call of download(), upload() or copy(): its options, its cancellation and its progress. */
export class Job {
  readonly signal: AbortSignal;
  /** Names the queue of its local reads and writes in the addon. */
  readonly id = ++jobs;
  rate?: RateLimit;
  /** Set where the transfer writes more than one file. */
  guard?: TargetGuard;
  /** The tags of its temporary files, where they are not this process's usual one. */
  readonly temporaryTags = new Set<string>();
  /** A file that is replaced gets its source's mode, in place of keeping its own. */
  setsModes = false;
  readonly #progress: Progress = { bytes: 0, totalBytes: 0, files: 0, totalFiles: 0 };
  readonly #skipped: string[] = [];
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

  /** The caller has checked `options`. */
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

  /** For steps that must run even after an abort. */
  uncancellableContext(path: Buffer): CallContext {
    return { operation: this.operation, path };
  }

  /** After an abort it still waits a moment for `work`, which would otherwise leave something half done. */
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

  /** Runs calls of node:fs, and words their errors as ours. */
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

  /** For an expected file. The result takes that file's bytes so far. */
  trackFile(size: number): (bytes: number) => void {
    let [counted, expected] = [0, size];
    return (bytes) => {
      this.#progress.bytes += bytes - counted;
      this.#progress.totalBytes += Math.max(0, bytes - expected);
      [counted, expected] = [bytes, Math.max(expected, bytes)];
      // The addon reports at about this rate, and a little early must not mean every second time.
      const due = performance.now() - this.#reported >= REPORT_EVERY * 0.9;
      const isLastReport = bytes === size && this.#progress.totalFiles === 1;
      if (due && !isLastReport) this.#report();
    };
  }

  /** Takes bytes that need no copying off the total. */
  removeFromTotal(bytes: number): void {
    this.#progress.totalBytes -= bytes;
  }

  /** For an expected file that needs no copying. */
  fileUnchanged(size: number): void {
    this.removeFromTotal(size);
    this.#progress.totalFiles--;
    this.#unchanged++;
  }

  /** Tells the user's onFile what is about to happen to a file. */
  reportFile(
    { from, to, stats, sourcePrefix = '', targetPrefix = '', isReported }: FileTask,
    unchanged: boolean,
    chunks?: () => ByteRange[],
  ): void {
    const { onFile } = this.options;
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

  /** For a transfer with several sources. It throws where an earlier one has this target. */
  reserveTarget(to: Buffer): void {
    if (this.#targets.has(asBinary(to)))
      throw this.error(
        'EEXIST',
        'two sources have this same target, and only one of them is copied',
        to,
      );
    this.#targets.add(asBinary(to));
  }

  /** Some files at the target are to be left as they are. */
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

  /** For expected files that were copied in one go, each at the size that was expected. */
  filesDone(count: number, bytes: number): void {
    this.#progress.files += count;
    this.trackFile(bytes)(bytes);
  }

  get progress(): Readonly<Progress> {
    return this.#progress;
  }

  skip(relative: Buffer): void {
    this.#skipped.push(relative.toString());
  }

  /** What a filter throws fails the whole transfer. */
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

  /** A part of a tree failed. The rest goes on, unless nothing can. */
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
      };
    throw new TransferError(this.#failures, { host: this.origin.label, operation: this.operation });
  }

  #report(): void {
    if (this.signal.aborted) return;
    this.#reported = performance.now();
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

  /** In seconds, if they are to be kept and are known. */
  timesOf(stats?: Stats): { atime: number; mtime: number } | undefined {
    if (!this.options.preserveTimes || !stats?.has('times')) return undefined;
    return { atime: stats.atimeMs / 1000, mtime: stats.mtimeMs / 1000 };
  }

  throwIfAborted(): void {
    throwIfAborted(this.signal);
  }
}
