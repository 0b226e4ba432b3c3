import { inspect } from 'node:util';
import type { Listener } from '../../addon/session-thread';
import { type Abortable, abortable, ignore } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import * as check from '../../util/validate';

/**
 * One SFTP read or write that is on its way, as libssh's `sftp_aio` handle. Get one from
 * `beginRead()` or `beginWrite()`.
 */
export class AioRequest<Result> implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  #result?: Promise<Result>;
  #isAnswered = false;
  readonly #closed: () => Error;
  readonly #onReported?: (result: Promise<Result>) => void;

  private constructor(
    /** The number of bytes that the request covers, which the server's limit may have reduced. */
    readonly length: number,
    result: Promise<Result>,
    closed: () => Error,
    onReported?: (result: Promise<Result>) => void,
  ) {
    check.ownConstruction(result instanceof Promise, new.target.name, 'file.beginRead()');
    this.#onReported = onReported;
    this.#result = result;
    this.#closed = closed;
    const note = (): void => void (this.#isAnswered = true);
    result.then(note, note);
  }

  /**
   * Resolves once libssh has queued the request that `start` makes. `onReported` is called when the
   * user has been given the outcome.
   *
   * @internal
   */
  static begin<Result>(
    start: (onEvent: Listener) => Promise<Result>,
    closed: () => Error,
    onReported?: (result: Promise<Result>) => void,
  ): Promise<AioRequest<Result>> {
    return new Promise((resolve, reject) => {
      let hasBegun = false;
      const result = start((_, length) => {
        hasBegun = true;
        resolve(new AioRequest(length as number, result, closed, onReported));
      });
      result.catch((error: Error) => {
        if (!hasBegun) onReported?.(result);
        reject(error);
      });
    });
  }

  /** Whether the answer has come, or the request has failed, so that `wait()` settles at once. */
  get isReady(): boolean {
    return this.#isAnswered;
  }

  /**
   * Resolves with the bytes that were read, or with the number that were written. Requests may be
   * awaited in any order, or never: a write that fails unawaited makes the file's `close()` reject.
   */
  async wait(options?: Abortable): Promise<Result> {
    const { signal } = check.options(options, {});
    if (!this.#result) throw this.#closed();
    const result = this.#result;
    await abortable(result.catch(ignore), signal);
    this.#onReported?.(result);
    return result;
  }

  /** Drops the request's result. The server still carries the request out. */
  async close(): Promise<void> {
    this.#result = undefined;
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `AioRequest { length: ${this.length} }`;
  }
}
