import { inspect } from 'node:util';
import type { CallContext } from '../engine/link';
import { hasCode } from '../errors';
import { type Abortable, abortable } from '../util/abort';
import * as check from '../util/validate';
import { AioRequest } from './aio';
import type { OpenFile } from './client';
import type { Stats } from './stats';

/** An open remote file. */
export class SftpFile implements AsyncDisposable {
  readonly #file: OpenFile;
  readonly #path: Buffer;

  /** @internal */
  constructor(file: OpenFile, path: Buffer) {
    this.#file = file;
    this.#path = path;
  }

  #context(operation: string, options?: Abortable): CallContext {
    return { operation, path: this.#path, signal: check.options(options, {}).signal };
  }

  /** sftp_fstat. */
  async stat(options?: Abortable): Promise<Stats> {
    return this.#file.stat(this.#context('fstat', options));
  }

  /** sftp_aio_begin_read. The result may be shorter than asked; it is empty at the end of the file. */
  async beginRead(
    length: number,
    position: number,
    options?: Abortable,
  ): Promise<AioRequest<Buffer>> {
    check.count(length, 'length');
    check.offset(position, 'position');
    const context = this.#context('read', options);
    return AioRequest.begin(
      (onEvent) =>
        this.#file.call('file.read', { length, position, announce: true }, { ...context, onEvent }),
      () => this.#requestClosed(context),
    );
  }

  /** sftp_aio_begin_write. It takes only the request's `length` of the data, and copies that at once. */
  async beginWrite(
    data: string | Uint8Array,
    position: number,
    options?: Abortable,
  ): Promise<AioRequest<number>> {
    const bytes = check.toBytes(data, 'data').subarray(0, this.#file.client.limits.maxWriteLength);
    if (bytes.length === 0) throw check.invalidValue('data', 'must not be empty');
    check.offset(position, 'position');
    const context = this.#context('write', options);
    return AioRequest.begin(
      (onEvent) =>
        this.#file.call(
          'file.write',
          { data: bytes, position, announce: true },
          { ...context, onEvent },
        ),
      () => this.#requestClosed(context),
    );
  }

  #requestClosed(context: CallContext): Error {
    return this.#file.client.link.fail('CLOSED', 'the request is closed', context);
  }

  /** sftp_close, after the file's requests have settled. It rejects if the server reports an error. */
  async close(options?: Abortable): Promise<void> {
    const context = this.#context('close', options);
    const wasClosed = this.#file.isClosed;
    await abortable(this.#file.close(context), context.signal).catch((error: unknown) => {
      if (!wasClosed && !hasCode(error, 'CLOSED')) throw error;
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#file.isClosed ? 'closed' : 'open';
    return `SftpFile { ${this.#file.client.link.label}, ${inspect(this.#path.toString())}, ${state} }`;
  }
}
