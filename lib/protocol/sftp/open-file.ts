import type { ArgumentsOf, OperationName, ResultOf } from '../../addon/operations';
import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { strings } from '../../util/wire';
import { type Attributes, encodeAttributes } from './attributes';
import type { SftpClient } from './client';
import type { OnClose } from './handle-limit';
import { FXP } from './packet-types';
import { Stats } from './stats';

/** A remote file's native handle. */
export class OpenFile {
  #closing?: Promise<void>;

  constructor(
    readonly client: SftpClient,
    readonly id: number,
    /** The handle by which the server knows the file. */
    readonly handle: Buffer,
    readonly appends: boolean,
    private readonly onClose: OnClose,
  ) {}

  get isClosed(): boolean {
    return this.#closing !== undefined || this.client.isClosed;
  }

  throwIfClosed(context: CallContext): void {
    if (this.#closing) throw this.client.thread.fail('CLOSED', 'the file is closed', context);
  }

  async call<Name extends Extract<OperationName, `${'file' | 'transfer'}.${string}`>>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'file'>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    this.throwIfClosed(context);
    return this.client.thread.call(name, { ...args, file: this.id }, context);
  }

  async stat(context: CallContext): Promise<Stats> {
    return new Stats(await this.call('file.stat', {}, context));
  }

  /**
   * The offset of the first write: `wanted` or, when appending, the file's size, because some
   * servers ignore the append flag.
   */
  async firstWriteAt(wanted: number, context: CallContext): Promise<number> {
    return this.appends ? ((await this.stat(context).catch(ignore))?.size ?? 0) : wanted;
  }

  async setAttributes(attributes: Attributes, context: CallContext): Promise<void> {
    this.throwIfClosed(context);
    const fields = Buffer.concat([strings(this.handle), encodeAttributes(attributes)]);
    await this.client.call('sftp.request', { type: FXP.FSETSTAT, fields }, context);
  }

  /**
   * Closes the file without waiting for the result, for a file whose close cannot fail in a way
   * that matters.
   */
  closeInBackground(): void {
    if (this.#closing) return;
    if (this.client.handleLimit) return void this.close({ operation: 'close' }).catch(ignore);
    this.client.thread.post('file.close', { file: this.id });
    this.onClose((this.#closing = Promise.resolve()));
  }

  /**
   * Closes the file once its requests have settled. It ignores the abort signal, because the handle
   * would leak.
   */
  close({ operation, path }: CallContext): Promise<void> {
    if (!this.#closing)
      this.onClose((this.#closing = this.call('file.close', {}, { operation, path })));
    return this.#closing;
  }
}
