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
  modeChange,
  ownerChange,
  sizeChange,
  type Time,
  timesChange,
} from './attributes';
import type { OpenFile } from './open-file';
import type { StatOptions } from './options';
import { readAhead } from './pipeline';
import type { Stats } from './stats';
import type { UnreportedWrites } from './unreported-writes';
import { writeAll } from './whole-files';

/** An open remote file. */
export class SftpFile implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  readonly #file: OpenFile;
  readonly #path: Buffer;
  /** Reads and writes under way. One may be many requests, and close() waits for them all. */
  readonly #moves = new Set<Promise<number>>();
  readonly #unreported: UnreportedWrites;
  #position = 0;
  #turn: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(file: OpenFile, path: Buffer, unreported: UnreportedWrites) {
    this.#unreported = unreported;
    this.#file = file;
    this.#path = path;
  }

  #context(operation: string, options?: Abortable): CallContext {
    return { operation, path: this.#path, signal: check.options(options, {}).signal };
  }

  /** Where read() and write() go on when they are given no position. Set it to seek. */
  get position(): number {
    return this.#position;
  }

  set position(position: number) {
    check.offset(position, 'position');
    this.#position = position;
  }

  async #move(
    position: number | null | undefined,
    move: (position: number) => Promise<number>,
  ): Promise<number> {
    const moving = this.#at(position, move);
    this.#moves.add(moving);
    return moving.finally(() => this.#moves.delete(moving));
  }

  /** Calls without a position take turns, so that each starts where the last one ended. */
  #at(
    position: number | null | undefined,
    move: (position: number) => Promise<number>,
  ): Promise<number> {
    if (position !== null && position !== undefined) {
      check.offset(position, 'position');
      return move(position);
    }
    const next = async (): Promise<number> => {
      const count = await move(this.#position);
      this.#position += count;
      return count;
    };
    return (this.#turn = this.#turn.then(next, next));
  }

  /** As FileHandle.read(). It gives fewer bytes than asked for only at the end of the file. */
  async read<View extends Uint8Array>(
    buffer: View,
    offset = 0,
    length?: number,
    position?: number | null,
    options?: Abortable,
  ): Promise<{ bytesRead: number; buffer: View }> {
    if (typeof buffer === 'string') throw check.invalidType('buffer', 'a Buffer', buffer);
    const target = slice(check.toBytes(buffer, 'buffer'), offset, length);
    const context = this.#context('read', options);
    this.#file.throwIfClosed(context);
    const bytesRead = await this.#move(position, async (start) => {
      let count = 0;
      for await (const chunk of readAhead(this.#file, start, start + target.length, {}, context)) {
        count += chunk.copy(target, count);
      }
      return count;
    });
    return { bytesRead, buffer };
  }

  /** As FileHandle.write(). It writes all the bytes, or rejects. */
  write<View extends Uint8Array>(
    buffer: View,
    offset?: number,
    length?: number,
    position?: number | null,
    options?: Abortable,
  ): Promise<{ bytesWritten: number; buffer: View }>;
  write(
    text: string,
    position?: number | null,
    encoding?: BufferEncoding,
  ): Promise<{ bytesWritten: number; buffer: string }>;
  async write(
    buffer: string | Uint8Array,
    second?: number | null,
    third?: number | BufferEncoding,
    position?: number | null,
    options?: Abortable,
  ): Promise<{ bytesWritten: number; buffer: string | Uint8Array }> {
    const isText = typeof buffer === 'string';
    const bytes = isText
      ? check.toBytes(buffer, 'text', third as BufferEncoding)
      : slice(check.toBytes(buffer, 'buffer'), second ?? 0, third as number);
    const context = this.#context('write', options);
    const file = this.#file;
    file.throwIfClosed(context);
    const bytesWritten = await this.#move(
      file.appends ? null : isText ? second : position,
      async (start) => {
        const at = await file.firstWriteAt(start, context);
        if (file.appends) this.#position = at;
        return writeAll(file, at, bytes, {}, context);
      },
    );
    return { bytesWritten, buffer };
  }

  /** sftp_fstat. */
  stat(options: StatOptions & { bigint: true }): Promise<Stats<bigint>>;
  stat(options?: StatOptions & { bigint?: false | undefined }): Promise<Stats>;
  async stat(options?: StatOptions): Promise<Stats<number | bigint>> {
    return this.#file.client.describe(
      await this.#file.call('file.stat', {}, this.#context('fstat', options)),
      options,
    );
  }

  async truncate(length = 0, options?: Abortable): Promise<void> {
    await this.#change('truncate', sizeChange(length), options);
  }

  async chmod(mode: number, options?: Abortable): Promise<void> {
    await this.#change('chmod', modeChange(mode), options);
  }

  async chown(uid: number, gid: number, options?: Abortable): Promise<void> {
    await this.#change('chown', ownerChange(uid, gid), options);
  }

  async utimes(atime: Time, mtime: Time, options?: Abortable): Promise<void> {
    await this.#change('utimes', timesChange(atime, mtime), options);
  }

  #change(operation: string, attributes: Attributes, options?: Abortable): Promise<void> {
    return this.#file.setAttributes(attributes, this.#context(operation, options));
  }

  /** sftp_fsync: the server puts the file on its disk. */
  async sync(options?: Abortable): Promise<void> {
    const context = this.#context('sync', options);
    this.#file.client.require('fsync@openssh.com', context);
    await abortable(this.#unreported.settle(this), context.signal);
    await this.#file.call('file.sync', {}, context);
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

  /** sftp_close, after the file's requests have settled. It rejects if the server reports an error,
   * or if a beginWrite() failed and nobody has been told. */
  async close(options?: Abortable): Promise<void> {
    const context = this.#context('close', options);
    if (this.#moves.size > 0) await abortable(Promise.allSettled(this.#moves), context.signal);
    const wasClosed = this.#file.isClosed;
    const closing = this.#file.close(context).catch((error: unknown) => {
      if (!wasClosed && !hasCode(error, 'CLOSED')) throw error;
    });
    await abortable(allFinished([this.#unreported.settle(this), closing]), context.signal);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#file.isClosed ? 'closed' : 'open';
    return `SftpFile { ${this.#file.client.thread.label}, ${inspect(this.#path.toString())}, ${state} }`;
  }
}

function slice(bytes: Buffer, offset: number, length = bytes.length - offset): Buffer {
  check.integer(0, bytes.length)(offset, 'offset');
  check.integer(0, bytes.length - offset)(length, 'length');
  return bytes.subarray(offset, offset + length);
}
