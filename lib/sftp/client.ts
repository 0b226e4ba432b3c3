import type { ChannelCore } from '../channel/core';
import type { ArgumentsOf, OperationName, ResultOf, SftpLimits } from '../engine/addon';
import type { CallContext, Link } from '../engine/link';
import { ignore } from '../util/abort';
import { strings } from '../util/wire';
import { type Attributes, encodeAttributes } from './attributes';
import { Stats } from './stats';

const SSH_FXP_FSETSTAT = 10;

type SftpOperation = Extract<OperationName, `sftp.${string}`>;

/** One native SFTP session, on its own channel. Paths are taken as they are. */
export class SftpClient {
  readonly link: Link;
  readonly #files = new Set<OpenFile>();
  #closed = false;

  private constructor(
    readonly channel: ChannelCore,
    readonly id: number,
    readonly limits: Readonly<SftpLimits>,
    readonly extensions: Readonly<Record<string, string>>,
    /** In milliseconds. */
    readonly roundTrip: number,
  ) {
    this.link = channel.link;
  }

  /** Takes over the channel, and closes it on failure. */
  static async start(channel: ChannelCore, signal?: AbortSignal): Promise<SftpClient> {
    const { link } = channel;
    const sftp = link.newId();
    const discard = (): void => link.post('sftp.close', { sftp });
    const context = { operation: 'start SFTP', signal, discard };
    try {
      const { limits, extensions, roundTrip } = await link.call(
        'sftp.start',
        { channel: channel.id, sftp },
        context,
      );
      return new SftpClient(
        channel,
        sftp,
        Object.freeze(limits),
        Object.freeze(Object.fromEntries(extensions)),
        roundTrip,
      );
    } catch (error) {
      channel.close();
      throw error;
    }
  }

  get isClosed(): boolean {
    return this.#closed || this.channel.ended;
  }

  throwIfClosed(context: CallContext): void {
    if (this.#closed) throw this.link.fail('CLOSED', 'the SFTP session is closed', context);
    this.link.throwIfEnded(context);
  }

  async call<Name extends SftpOperation>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'sftp'>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    this.throwIfClosed(context);
    return this.link.call(name, { ...args, sftp: this.id }, context);
  }

  async stat(path: Buffer, context: CallContext): Promise<Stats> {
    return new Stats(await this.call('sftp.stat', { path }, context));
  }

  async lstat(path: Buffer, context: CallContext): Promise<Stats> {
    return new Stats(await this.call('sftp.lstat', { path }, context));
  }

  async open(path: Buffer, flags: number, mode: number, context: CallContext): Promise<OpenFile> {
    this.throwIfClosed(context);
    const id = this.link.newId();
    const discard = (): void => this.link.post('file.close', { file: id });
    const args = { sftp: this.id, file: id, path, flags, mode };
    const handle = await this.link.call('file.open', args, { ...context, discard });
    const file = new OpenFile(this, id, handle, () => this.#files.delete(file));
    this.#files.add(file);
    if (this.#closed) file.close(context).catch(ignore);
    return file;
  }

  /** Pending requests fail with CLOSED. */
  async close(): Promise<void> {
    if (this.#closed) return;
    const context = { operation: 'close' };
    const closing = this.call('sftp.close', {}, context);
    this.#closed = true;
    const files = [...this.#files].map((file) => file.close(context));
    this.channel.close();
    await Promise.allSettled([closing, ...files]);
  }
}

/** A remote file's native handle. */
export class OpenFile {
  #closing?: Promise<void>;

  constructor(
    readonly client: SftpClient,
    readonly id: number,
    /** The server's name for it. */
    readonly handle: Buffer,
    private readonly onClose: () => void,
  ) {}

  get isClosed(): boolean {
    return this.#closing !== undefined || this.client.isClosed;
  }

  throwIfClosed(context: CallContext): void {
    if (this.#closing) throw this.client.link.fail('CLOSED', 'the file is closed', context);
  }

  async call<Name extends Extract<OperationName, `${'file' | 'transfer'}.${string}`>>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'file'>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    this.throwIfClosed(context);
    return this.client.link.call(name, { ...args, file: this.id }, context);
  }

  async stat(context: CallContext): Promise<Stats> {
    return new Stats(await this.call('file.stat', {}, context));
  }

  async setAttributes(attributes: Attributes, context: CallContext): Promise<void> {
    this.throwIfClosed(context);
    const fields = Buffer.concat([strings(this.handle), encodeAttributes(attributes)]);
    await this.client.call('sftp.request', { type: SSH_FXP_FSETSTAT, fields }, context);
  }

  /** Waits for the file's requests first. No signal stops it: the handle would leak. */
  close({ operation, path }: CallContext): Promise<void> {
    this.onClose();
    return (this.#closing ??= this.call('file.close', {}, { operation, path }));
  }
}
