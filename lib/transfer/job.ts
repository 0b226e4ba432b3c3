import { fromLocal } from '../engine/failures';
import type { CallContext, Link } from '../engine/link';
import type { SshError } from '../errors';
import { type Abortable, Scope, throwIfAborted } from '../util/abort';
import type { Tasks } from '../util/tasks';
import * as check from '../util/validate';

export interface Progress {
  /** Bytes that have arrived at the far end. */
  bytes: number;
  /** It grows where a size is not known ahead, as with a pipe. */
  totalBytes: number;
}

export interface TransferOptions extends Abortable {
  /** Called up to ten times a second, and at the end. What it throws fails the transfer. */
  onProgress?: (progress: Progress) => void;
  /** Writes straight to the target, which keeps its inode; a failure leaves it partly written. */
  inPlace?: boolean;
  /** The most requests in flight. Default: as many as the link needs. */
  concurrency?: number;
  /** The most bytes in a request. Default: the server's limit. */
  requestSize?: number;
}

export interface TransferResult {
  bytes: number;
}

const CHECKS: check.Checks<Omit<TransferOptions, 'signal'>> = {
  onProgress: check.callback,
  inPlace: check.flag,
  concurrency: check.count,
  requestSize: check.count,
};

/** One call of download() or upload(): its options, its cancellation and its progress. */
export class Job {
  readonly signal: AbortSignal;
  #bytes = 0;
  #totalBytes = 0;

  private constructor(
    readonly link: Link,
    readonly operation: string,
    readonly options: TransferOptions,
    private readonly scope: Scope,
  ) {
    this.signal = scope.signal;
  }

  static async run(
    tasks: Tasks,
    link: Link,
    operation: string,
    given: TransferOptions | undefined,
    work: (job: Job) => Promise<void>,
  ): Promise<TransferResult> {
    const options = check.options(given, CHECKS);
    const job = new Job(link, operation, options, new Scope(options.signal));
    return tasks.run(job.scope, async () => {
      link.throwIfEnded({ operation });
      await work(job);
      return { bytes: job.#bytes };
    });
  }

  at(path: Buffer): CallContext {
    return { operation: this.operation, path, signal: this.signal };
  }

  /** For steps that must run even after an abort. */
  always(path: Buffer): CallContext {
    return { operation: this.operation, path };
  }

  error(code: string, reason: string, path: Buffer): SshError {
    return this.link.fail(code, reason, this.at(path));
  }

  /** Runs calls of node:fs, and words their errors as ours. */
  async locally<T>(path: Buffer, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw fromLocal(error, { host: this.link.label, operation: this.operation, path });
    }
  }

  /** Counts a file of about this size. The result takes that file's bytes so far. */
  track(size: number): (bytes: number) => void {
    let [counted, expected] = [0, size];
    this.#totalBytes += size;
    return (bytes) => {
      this.#bytes += bytes - counted;
      this.#totalBytes += Math.max(0, bytes - expected);
      [counted, expected] = [bytes, Math.max(expected, bytes)];
      this.#report();
    };
  }

  #report(): void {
    if (this.signal.aborted) return;
    try {
      this.options.onProgress?.({ bytes: this.#bytes, totalBytes: this.#totalBytes });
    } catch (error) {
      this.scope.fail(error);
    }
  }

  throwIfAborted(): void {
    throwIfAborted(this.signal);
  }
}
