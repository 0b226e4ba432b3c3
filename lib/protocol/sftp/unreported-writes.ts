import { ignore, waitBriefly } from '../../util/abort';
import { SshError } from '../../util/errors';
import { setImmediate } from '../../util/timers';

/**
 * Tracks the beginWrite() requests whose outcome the user has not awaited, so that no failure goes
 * unreported.
 */
export class UnreportedWrites {
  /** Each request that is pending or has failed, with its file. */
  readonly #writes = new Map<Promise<unknown>, object>();

  add<Result>(file: object, write: Promise<Result>): Promise<Result> {
    this.#writes.set(write, file);
    write.then(() => this.remove(write), ignore);
    return write;
  }

  remove(write: Promise<unknown>): void {
    this.#writes.delete(write);
  }

  /** Waits for a file's writes, or for all, and rejects with the first failure. */
  async settle(file?: object): Promise<void> {
    const own = (): Promise<unknown>[] =>
      [...this.#writes].flatMap(([write, owner]) => (!file || owner === file ? [write] : []));
    await Promise.allSettled(own());
    const failed = own();
    failed.forEach((write) => this.remove(write));
    await Promise.all(failed);
  }

  /**
   * Like settle(), but with a time limit, because closing an Sftp must not wait for a silent
   * server.
   */
  async settleBriefly(): Promise<void> {
    if (this.#writes.size === 0) return;
    let isSettled = false;
    const settling = this.settle().finally(() => (isSettled = true));
    await waitBriefly(settling);
    if (isSettled) return settling;
    this.#writes.clear();
    throw new SshError('CLOSED', 'the server has not acknowledged a write', { operation: 'close' });
  }

  /**
   * Emits a process warning for a failed write when the session ends, because no call may be left
   * that could reject.
   */
  readonly warn = (): void => {
    const warnIfUnreported = (write: Promise<unknown>, { message }: Error): void => {
      if (!this.#writes.has(write)) return;
      process.emitWarning(`a write that nobody awaited has failed: ${message}`, {
        code: 'LIBSSH_TS_WRITE_FAILED',
      });
    };
    // One warning is enough. It waits a turn, in which wait() or close() may report the failure.
    const [first] = this.#writes.keys();
    first?.catch((error: Error) => setImmediate(warnIfUnreported, first, error));
  };
}
