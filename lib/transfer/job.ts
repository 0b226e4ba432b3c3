import type { RateLimit } from '../engine/addon';
import { fromLocal } from '../engine/failures';
import type { CallContext, Link } from '../engine/link';
import { hasCode, SshError, TransferError } from '../errors';
import type { Stats } from '../sftp/stats';
import { type Abortable, abortable, Scope, throwIfAborted } from '../util/abort';
import type { Tasks } from '../util/tasks';
import * as check from '../util/validate';

export interface Progress {
  /** Bytes that have arrived at the far end. */
  bytes: number;
  /** The totals grow while a tree is being listed, and where a size is not known ahead. */
  totalBytes: number;
  /** Files that are complete. */
  files: number;
  totalFiles: number;
}

export interface TransferOptions extends Abortable {
  /** Called up to ten times a second, and at the end. What it throws fails the transfer. */
  onProgress?: (progress: Progress) => void;
  /** Writes straight to the target, which keeps its inode; a failure leaves it partly written. */
  inPlace?: boolean;
  /** Gives the copies their sources' access and modification times. */
  preserveTimes?: boolean;
  /** Asked about each entry of a tree, with its path from the root. A folder that it refuses is not entered. */
  filter?: (path: string, stats: Stats) => boolean | Promise<boolean>;
  /** For links inside a tree: make the same link (the default), copy what it points to, or leave it out. */
  symlinks?: 'copy' | 'follow' | 'skip';
  /** The most files, and the most requests of each, in flight. Default: as many as the link needs. */
  concurrency?: number;
  /** The most bytes in a request. Default: the server's limit, and 128 KiB for an upload on a short link. */
  requestSize?: number;
}

export interface TransferResult {
  bytes: number;
  files: number;
  /** Paths from the root of what a tree held and was not copied: pipes, sockets, devices, skipped links. */
  skipped: string[];
}

const REPORT_EVERY = 100;
const ENDS_EVERYTHING = ['CLOSED', 'CONNECTION_LOST', 'PROTOCOL_ERROR', 'ETIMEDOUT'];

export const TRANSFER_CHECKS: check.Checks<Omit<TransferOptions, 'signal'>> = {
  onProgress: check.callback,
  inPlace: check.flag,
  preserveTimes: check.flag,
  filter: check.callback,
  symlinks: check.oneOf('copy', 'follow', 'skip'),
  concurrency: check.count,
  requestSize: check.count,
};

/** The server that errors name. */
type Origin = Pick<Link, 'label' | 'throwIfEnded'>;

/** One call of download(), upload() or copy(): its options, its cancellation and its progress. */
export class Job {
  readonly signal: AbortSignal;
  rate?: RateLimit;
  /** A file that is replaced gets its source's mode, in place of keeping its own. */
  setsModes = false;
  readonly #progress: Progress = { bytes: 0, totalBytes: 0, files: 0, totalFiles: 0 };
  readonly #skipped: string[] = [];
  readonly #failures: SshError[] = [];
  #reported = -Infinity;

  private constructor(
    readonly origin: Origin,
    readonly operation: string,
    readonly options: TransferOptions,
    private readonly scope: Scope,
  ) {
    this.signal = scope.signal;
  }

  static async run(
    tasks: Tasks,
    origin: Origin,
    operation: string,
    given: TransferOptions | undefined,
    work: (job: Job) => Promise<void>,
  ): Promise<TransferResult> {
    const options = check.options(given, TRANSFER_CHECKS);
    const job = new Job(origin, operation, options, new Scope(options.signal));
    return tasks.run(job.scope, async () => {
      origin.throwIfEnded({ operation });
      await work(job);
      return job.#finish();
    });
  }

  at(path: Buffer, signal = this.signal): CallContext {
    return { operation: this.operation, path, signal };
  }

  /** For steps that must run even after an abort. */
  always(path: Buffer): CallContext {
    return { operation: this.operation, path };
  }

  error(code: string, reason: string, path: Buffer): SshError {
    return new SshError(code, reason, { host: this.origin.label, operation: this.operation, path });
  }

  /** Runs calls of node:fs, and words their errors as ours. */
  async locally<T>(path: Buffer, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw fromLocal(error, { host: this.origin.label, operation: this.operation, path });
    }
  }

  /** Adds a file of about this size to the totals. */
  expect(size: number): void {
    this.#progress.totalFiles++;
    this.#progress.totalBytes += size;
  }

  /** For an expected file. The result takes that file's bytes so far. */
  track(size: number): (bytes: number) => void {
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

  /** Takes what needs no copying off the totals. */
  forgo(bytes: number, files = 0): void {
    this.#progress.totalBytes -= bytes;
    this.#progress.totalFiles -= files;
  }

  /** Ends the whole transfer with this error. */
  fail(error: unknown): void {
    this.scope.fail(error);
  }

  fileDone(): void {
    this.#progress.files++;
  }

  skip(relative: Buffer): void {
    this.#skipped.push(relative.toString());
  }

  /** What a filter throws fails the whole transfer. */
  async wants(relative: Buffer, stats: Stats): Promise<boolean> {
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
    if (error instanceof SshError && !hasCode(error, ...ENDS_EVERYTHING))
      this.#failures.push(error);
    else this.scope.fail(error);
  }

  #finish(): TransferResult {
    const { bytes, files } = this.#progress;
    if (this.#failures.length === 0) this.#progress.totalBytes = bytes;
    this.options.onProgress?.({ ...this.#progress });
    if (this.#failures.length === 0) return { bytes, files, skipped: this.#skipped };
    throw new TransferError(this.#failures, { host: this.origin.label, operation: this.operation });
  }

  #report(): void {
    if (this.signal.aborted) return;
    this.#reported = performance.now();
    this.tell(() => this.options.onProgress?.({ ...this.#progress }));
  }

  /** Calls one of the user's functions. What it throws fails the transfer. */
  tell(call: () => void): void {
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
    if (!this.options.preserveTimes || !stats) return undefined;
    return { atime: stats.atimeMs / 1000, mtime: stats.mtimeMs / 1000 };
  }

  throwIfAborted(): void {
    throwIfAborted(this.signal);
  }
}
