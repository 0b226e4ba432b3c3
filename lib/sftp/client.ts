import { constants } from 'node:fs';
import type { ChannelCore } from '../channel/core';
import {
  addon,
  type ArgumentsOf,
  type NativeAttributes,
  type OperationName,
  type ResultOf,
  type SftpLimits,
} from '../engine/addon';
import type { CallContext, Link } from '../engine/link';
import type { Connection } from '../session/connection';
import { ignore } from '../util/abort';
import { asBinary, join } from '../util/paths';
import { Pool } from '../util/pool';
import { strings } from '../util/wire';
import { type Attributes, encodeAttributes } from './attributes';
import { NameCache } from './names';
import { FXP } from './packet-types';
import { Stats } from './stats';
import { OpenFile } from './open-file';

/** Many small files or a few large ones are in flight, not many large ones. */
export const MAX_BYTES_OPEN = 32 << 20;

/** Leaves some of the server's handles to open() and streams. A transfer takes two of our descriptors. */
function handleBudget({ maxOpenHandles }: SftpLimits): number {
  const remote = maxOpenHandles > 0 ? maxOpenHandles * 0.75 : 64;
  return Math.max(1, Math.floor(Math.min(remote, (addon.openFileLimit - 64) / 4, 1024)));
}

type SftpOperation = Extract<OperationName, `sftp.${string}`>;

/** One native SFTP session, on its own channel. Paths are taken as they are. */
export class SftpClient {
  readonly link: Link;
  readonly #files = new Set<OpenFile>();
  readonly #names = new NameCache(this);
  #closed = false;
  /** For calls that open a handle and close it again themselves. */
  readonly handles: Pool;
  #serverIsOpenSsh = false;

  private constructor(
    readonly channel: ChannelCore,
    readonly id: number,
    readonly limits: Readonly<SftpLimits>,
    readonly extensions: Readonly<Record<string, string>>,
    /** In milliseconds. */
    readonly roundTrip: number,
  ) {
    this.link = channel.link;
    this.handles = new Pool(handleBudget(limits), MAX_BYTES_OPEN);
  }

  static async open(connection: Connection, signal?: AbortSignal): Promise<SftpClient> {
    const client = await connection.startOnChannel(
      'lasting',
      { operation: 'start SFTP', signal, repeatable: true },
      (channel) => SftpClient.start(channel, signal),
    );
    client.#serverIsOpenSsh = connection.isOpenSsh;
    return client;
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

  #closedError(context: CallContext): Error {
    return this.link.fail('CLOSED', 'the SFTP session is closed', context);
  }

  throwIfClosed(context: CallContext): void {
    if (this.#closed) throw this.#closedError(context);
    this.link.throwIfEnded(context);
  }

  call<Name extends SftpOperation>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'sftp'>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    if (this.#closed) return Promise.reject(this.#closedError(context));
    return this.link.call(
      name,
      Object.assign(args, { sftp: this.id }) as ArgumentsOf<Name>,
      context,
    );
  }

  async stat(path: Buffer, context: CallContext): Promise<Stats> {
    return new Stats(await this.call('sftp.stat', { path }, context));
  }

  async lstat(path: Buffer, context: CallContext): Promise<Stats> {
    return new Stats(await this.call('sftp.lstat', { path }, context));
  }

  /** Stats for users: with the owner's names. */
  describe(
    attributes: NativeAttributes,
    options?: { bigint?: boolean },
  ): Stats<number | bigint> | Promise<Stats<number | bigint>> {
    const stats = new Stats(attributes, options?.bigint);
    const names = this.#names.lookUp(attributes[2], attributes[3]);
    return names instanceof Promise
      ? names.then((found) => Object.assign(stats, found))
      : Object.assign(stats, names);
  }

  async setAttributes(path: Buffer, attributes: Attributes, context: CallContext): Promise<void> {
    const fields = Buffer.concat([strings(path), encodeAttributes(attributes)]);
    await this.call('sftp.request', { type: FXP.SETSTAT, fields }, context);
  }

  /**
   * OpenSSH takes the two paths in the reverse of the draft's order, and libssh goes by the SSH
   * server's name. But Dropbear and others run OpenSSH's sftp-server, or copy it.
   */
  symlink(target: Buffer, path: Buffer, context: CallContext): Promise<void> {
    const swap = !this.#serverIsOpenSsh && this.supports('statvfs@openssh.com');
    return this.call(
      'sftp.symlink',
      swap ? { from: path, to: target } : { from: target, to: path },
      context,
    );
  }

  supports(extension: string): boolean {
    return Object.hasOwn(this.extensions, extension);
  }

  require(extension: string, context: CallContext): void {
    this.throwIfClosed(context);
    if (!this.supports(extension))
      throw this.link.fail('UNSUPPORTED', `the server lacks ${extension}`, context);
  }

  extension(name: string, fields: Buffer, context: CallContext): Promise<Buffer> {
    return this.call(
      'sftp.request',
      { type: FXP.EXTENDED, fields: Buffer.concat([strings(name), fields]) },
      context,
    );
  }

  /** `~` is the login folder. `~name` is that user's if the server knows one, and otherwise a file's name. */
  async expand(path: Buffer, context: CallContext): Promise<Buffer> {
    const [prefix, user] = (path[0] === 0x7e && /^~([\w.-]*)(?:\/+|$)/.exec(asBinary(path))) || [];
    if (prefix === undefined || (user && !this.supports('expand-path@openssh.com'))) return path;
    const rest = path.subarray(prefix.length);
    if (!user) return rest.length > 0 && rest[0] !== 0x7e ? rest : join(Buffer.from('.'), rest);
    const home = await this.call(
      'sftp.expandPath',
      { path: Buffer.from(`~${user}`) },
      context,
    ).catch(ignore);
    return home ? join(home, rest) : path;
  }

  async open(path: Buffer, flags: number, mode: number, context: CallContext): Promise<OpenFile> {
    this.throwIfClosed(context);
    const id = this.link.newId();
    const discard = (): void => this.link.post('file.close', { file: id });
    const args = { sftp: this.id, file: id, path, flags, mode };
    const handle = await this.link.call('file.open', args, { ...context, discard });
    const file = new OpenFile(this, id, handle, Boolean(flags & constants.O_APPEND), () =>
      this.#files.delete(file),
    );
    this.#files.add(file);
    if (this.#closed) file.closeUnheard();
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
