import { inspect } from 'node:util';
import type { Listener } from '../engine/link';
import { type Abortable, abortable } from '../util/abort';
import * as check from '../util/validate';

/** One sftp_aio handle: a read or a write that is on its way. */
export class AioRequest<Result> implements AsyncDisposable {
  #result?: Promise<Result>;
  readonly #closed: () => Error;

  private constructor(
    /** The bytes asked for, after the server's cap. */
    readonly length: number,
    result: Promise<Result>,
    closed: () => Error,
  ) {
    this.#result = result;
    this.#closed = closed;
  }

  /** @internal Resolves once libssh has queued the request that `start` makes. */
  static begin<Result>(
    start: (onEvent: Listener) => Promise<Result>,
    closed: () => Error,
  ): Promise<AioRequest<Result>> {
    return new Promise((resolve, reject) => {
      const result = start((_, length) =>
        resolve(new AioRequest(length as number, result, closed)),
      );
      result.catch(reject);
    });
  }

  /** sftp_aio_wait_read or sftp_aio_wait_write. Requests may be awaited in any order, or never. */
  async wait(options?: Abortable): Promise<Result> {
    const { signal } = check.options(options, {});
    if (!this.#result) throw this.#closed();
    return abortable(this.#result, signal);
  }

  /** Drops the result. The server still carries the request out. */
  async close(): Promise<void> {
    this.#result = undefined;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `AioRequest { length: ${this.length} }`;
  }
}
