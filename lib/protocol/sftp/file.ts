import { constants } from 'node:fs';
import { inspect } from 'node:util';
import type { CallContext } from '../../addon/session-thread';
import { type Abortable, abortable } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { hasCode } from '../../util/errors';
import { allFinished } from '../../util/pool';
import * as check from '../../util/validate';
import { AioRequest } from './aio';
import {
  type Attributes,
  type Mode,
  modeChange,
  ownerChange,
  sizeChange,
  type Time,
  timesChange,
} from './attributes';
import { type FilePosition, rangeOf, type ReadWriteOptions } from './file-arguments';
import { OpenFile } from './open-file';
import type { StatOptions } from './options';
import { readAhead } from './pipeline';
import type { Stats } from './stats';
import type { UnreportedWrites } from './unreported-writes';
import { writeAll } from './whole-files';

/** The result of `file.read()`. */
export type ReadResult<View> = {
  /** The number of bytes that were read. */
  bytesRead: number;
  /** The buffer that was passed in. */
  buffer: View;
};

/** The result of `file.write()`. */
export type WriteResult<Data> = {
  /** The number of bytes that were written. */
  bytesWritten: number;
  /** The data that was passed in. */
  buffer: Data;
};

/** An open remote file, like Node.js's `FileHandle`. Get one from `sftp.open()`. */
export class SftpFile implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  readonly #file: OpenFile;
  readonly #path: Buffer;
  /**
   * The reads and writes under way. Each may consist of many requests, and close() waits for them
   * all.
   */
  readonly #moves = new Set<Promise<number>>();
  readonly #unreported: UnreportedWrites;
  readonly #access: number;
  #position = 0;
  #turn: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(file: OpenFile, path: Buffer, unreported: UnreportedWrites, flags: number) {
    check.ownConstruction(file instanceof OpenFile, new.target.name, 'sftp.open()');
    this.#unreported = unreported;
    this.#file = file;
    this.#path = path;
    this.#access = flags & (constants.O_WRONLY | constants.O_RDWR);
  }

  #context(operation: string, options?: Abortable): CallContext {
    return { operation, path: this.#path, signal: check.options(options, {}).signal };
  }

  /** OpenSSH would answer the wrong use of a handle with "no such file". */
  #usable(operation: 'read' | 'write', options: Abortable): CallContext {
    const context = this.#context(operation, options);
    this.#file.throwIfClosed(context);
    if (this.#access !== (operation === 'read' ? constants.O_WRONLY : constants.O_RDONLY))
      return context;
    throw this.#file.client.thread.fail(
      'EBADF',
      `the file was not opened to ${operation}`,
      context,
    );
  }

  /** The offset at which `read()` and `write()` go on when they are given no position. */
  get position(): number {
    return this.#position;
  }

  /** Moves the offset at which `read()` and `write()` go on. */
  set position(position: number) {
    check.offset(position, 'position');
    this.#position = position;
  }

  async #move(
    position: number | undefined,
    move: (position: number) => Promise<number>,
  ): Promise<number> {
    const moving = this.#at(position, move);
    this.#moves.add(moving);
    return moving.finally(() => this.#moves.delete(moving));
  }

  /**
   * Runs a read or a write. Calls without a position run one after another, so that each starts
   * where the last one ended.
   */
  #at(position: number | undefined, move: (position: number) => Promise<number>): Promise<number> {
    if (position !== undefined) return move(position);
    const next = async (): Promise<number> => {
      const count = await move(this.#position);
      this.#position += count;
      return count;
    };
    return (this.#turn = this.#turn.then(next, next));
  }

  /**
   * Reads into `buffer`, as `FileHandle.read()` does. It reads fewer bytes than asked for only at
   * the end of the file.
   */
  read<View extends ArrayBufferView>(
    buffer: View,
    offset?: number | null,
    length?: number | null,
    position?: FilePosition,
    options?: Abortable,
  ): Promise<ReadResult<View>>;
  /** Reads into `buffer`, with the range as an object. */
  read<View extends ArrayBufferView>(
    buffer: View,
    options: ReadWriteOptions,
  ): Promise<ReadResult<View>>;
  /** Reads into `options.buffer`, or else into a new Buffer of 16 KiB. */
  read<View extends ArrayBufferView = Buffer>(
    options?: ReadWriteOptions & { buffer?: View | undefined },
  ): Promise<ReadResult<View>>;
  async read(first: unknown = {}, ...rest: unknown[]): Promise<ReadResult<ArrayBufferView>> {
    const isOptions =
      typeof first === 'object' && !ArrayBuffer.isView(first) && !Array.isArray(first);
    const buffer = (
      isOptions ? ((first as { buffer?: unknown } | null)?.buffer ?? Buffer.alloc(16 << 10)) : first
    ) as ArrayBufferView;
    const { bytes: target, position, signal } = rangeOf(buffer, isOptions ? [first] : rest);
    const context = this.#usable('read', { signal });
    const bytesRead = await this.#move(position, async (start) => {
      let count = 0;
      for await (const chunk of readAhead(this.#file, start, start + target.length, {}, context)) {
        count += chunk.copy(target, count);
      }
      return count;
    });
    return { bytesRead, buffer };
  }

  /** Writes bytes, as `FileHandle.write()` does. It writes all of them, or rejects. */
  write<View extends ArrayBufferView>(
    buffer: View,
    offset?: number | null,
    length?: number | null,
    position?: FilePosition,
    options?: Abortable,
  ): Promise<WriteResult<View>>;
  /** Writes bytes, with the range as an object. */
  write<View extends ArrayBufferView>(
    buffer: View,
    options: ReadWriteOptions,
  ): Promise<WriteResult<View>>;
  /** Writes text, as `FileHandle.write()` does. It writes all of it, or rejects. */
  write(
    text: string,
    position?: FilePosition,
    encoding?: BufferEncoding | null,
  ): Promise<WriteResult<string>>;
  async write(
    buffer: string | ArrayBufferView,
    ...rest: unknown[]
  ): Promise<WriteResult<string | ArrayBufferView>> {
    const { bytes, position, signal } =
      typeof buffer === 'string'
        ? rangeOf(check.toBytes(buffer, 'text', (rest[1] ?? undefined) as BufferEncoding), [
            0,
            null,
            rest[0],
          ])
        : rangeOf(buffer, rest);
    const context = this.#usable('write', { signal });
    const file = this.#file;
    const bytesWritten = await this.#move(file.appends ? undefined : position, async (start) => {
      const at = await file.firstWriteAt(start, context);
      const count = await writeAll(file, at, bytes, {}, context);
      // #move() adds the count. As in Node.js, a call with a position leaves the file's own alone.
      if (file.appends) this.#position = position === undefined ? at : start - count;
      return count;
    });
    return { bytesWritten, buffer };
  }

  /** Resolves with the open file's attributes, with numbers as bigints. */
  stat(options: StatOptions & { bigint: true }): Promise<Stats<bigint>>;
  /** Resolves with the open file's attributes, as libssh's `sftp_fstat` does. */
  stat(options?: StatOptions & { bigint?: false | undefined }): Promise<Stats>;
  async stat(options?: StatOptions): Promise<Stats<number | bigint>> {
    const { signal } = check.options(options, { bigint: check.flag });
    return this.#file.client.describe(
      await this.#file.call('file.stat', {}, this.#context('fstat', { signal })),
      options,
    );
  }

  /** Cuts or extends the file to this length. */
  async truncate(length = 0, options?: Abortable): Promise<void> {
    await this.#change('truncate', sizeChange(length), options);
  }

  /** Sets the file's permission bits. */
  async chmod(mode: Mode, options?: Abortable): Promise<void> {
    await this.#change('chmod', modeChange(mode), options);
  }

  /** Sets the file's owner and group, by number. -1 leaves one of them as it is. */
  async chown(uid: number, gid: number, options?: Abortable): Promise<void> {
    await this.#change('chown', ownerChange(uid, gid), options);
  }

  /** Sets the file's access and modification times, in whole seconds. */
  async utimes(atime: Time, mtime: Time, options?: Abortable): Promise<void> {
    await this.#change('utimes', timesChange(atime, mtime), options);
  }

  #change(operation: string, attributes: Attributes, options?: Abortable): Promise<void> {
    return this.#file.setAttributes(attributes, this.#context(operation, options));
  }

  /**
   * Makes the server write the file to its disk, as libssh's `sftp_fsync` does.
   *
   * @throws `UNSUPPORTED` where the server lacks the extension.
   */
  async sync(options?: Abortable): Promise<void> {
    const context = this.#context('sync', options);
    this.#file.client.require('fsync@openssh.com', context);
    await abortable(this.#unreported.settle(this), context.signal);
    await this.#file.call('file.sync', {}, context);
  }

  /**
   * Sends one read request without waiting for its answer, as libssh's `sftp_aio_begin_read` does.
   * The result may be shorter than `length`, and is empty at the end of the file.
   *
   * @example
   * ```ts
   * const requests = await Promise.all([file.beginRead(4096, 0), file.beginRead(4096, 8192)]);
   * const blocks = await Promise.all(requests.map((request) => request.wait()));
   * ```
   */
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

  /**
   * Sends one write request without waiting for its answer, as libssh's `sftp_aio_begin_write`
   * does. It copies the data at once, but only as much as the returned request's `length`.
   */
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
        this.#unreported.add(
          this,
          this.#file.call(
            'file.write',
            { data: bytes, position, announce: true },
            { ...context, onEvent },
          ),
        ),
      () => this.#requestClosed(context),
      (result) => this.#unreported.remove(result),
    );
  }

  #requestClosed(context: CallContext): Error {
    return this.#file.client.thread.fail('CLOSED', 'the request is closed', context);
  }

  /**
   * Closes the file once its requests have settled. It rejects if the server reports an error, or
   * if a `beginWrite()` failed that nobody has awaited.
   */
  async close(options?: Abortable): Promise<void> {
    const context = this.#context('close', options);
    if (this.#moves.size > 0) await abortable(Promise.allSettled(this.#moves), context.signal);
    const wasClosed = this.#file.isClosed;
    const closing = this.#file.close(context).catch((error: unknown) => {
      if (!wasClosed && !hasCode(error, 'CLOSED')) throw error;
    });
    await abortable(allFinished([this.#unreported.settle(this), closing]), context.signal);
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#file.isClosed ? 'closed' : 'open';
    return `SftpFile { ${this.#file.client.thread.label}, ${inspect(this.#path.toString())}, ${state} }`;
  }
}
