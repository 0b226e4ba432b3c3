import { constants } from 'node:fs';
import { addon } from '../../addon/binding';
import type {
  ArgumentsOf,
  NativeAttributes,
  OperationName,
  ResultOf,
  SftpLimits,
} from '../../addon/operations';
import type { CallContext, SessionThread } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { asBinary, join } from '../../util/paths';
import { Pool } from '../../util/pool';
import { strings } from '../../util/wire';
import type { Connection } from '../channel/connection';
import type { ChannelCore } from '../channel/core';
import {
  describeSftpServer,
  type ServerProfile,
  type SftpProfile,
} from '../channel/server-profile';
import { type Attributes, encodeAttributes } from './attributes';
import { HandleLimit, type OnClose } from './handle-limit';
import { OpenFile } from './open-file';
import { NameCache } from './owner-names';
import { FXP } from './packet-types';
import { Stats } from './stats';
import { StreamedWrites } from './streamed-writes';
import { Symlinks } from './symlinks';

/**
 * The total weight of the files that a transfer may have open: many small ones, or a few large
 * ones.
 */
const BYTES_OPEN = 32 << 20;
/**
 * BYTES_OPEN for a distant server. It is enough for a tree to keep nine channels busy, although
 * each file takes round trips to open and close.
 */
const BYTES_OPEN_FAR = 160 << 20;
/** From this round trip on, in milliseconds, one channel's window is likely to limit an upload. */
export const FAR = 20;

/**
 * The bytes of a tree's files that are written at once on one channel, which is enough to fill
 * OpenSSH's window. More files would all finish together, and the channel would idle while the next
 * ones are opened.
 */
const WRITTEN_AT_ONCE = 4 << 20;

/**
 * How many files transfers may have open. It leaves some of the server's handles for open() and
 * streams, and allows for the two local descriptors of each file.
 */
function handleBudget({ maxOpenHandles }: SftpLimits): number {
  const remote = maxOpenHandles > 0 ? maxOpenHandles * 0.75 : 64;
  return Math.max(1, Math.floor(Math.min(remote, (addon.openFileLimit - 64) / 4, 1024)));
}

type SftpOperation = Extract<OperationName, `sftp.${string}`>;

/**
 * One native SFTP session on its own channel. Unlike the public Sftp, it neither checks nor expands
 * paths.
 */
export class SftpClient {
  readonly thread: SessionThread;
  readonly #files = new Set<OpenFile>();
  readonly names = new NameCache(this);
  #closed = false;
  /**
   * Limits the calls that open a handle and close it again themselves. Such a call must not wait
   * for the user's code, which may need the pool too.
   */
  readonly handles: Pool;
  /** Limits the files of a tree that are being written, by WRITTEN_AT_ONCE. */
  readonly treeWrites: Pool;
  readonly streamedWrites: StreamedWrites;
  /**
   * Discovers the server's limit of open handles. Missing if a known server names its limit,
   * because `handles` then keeps within it.
   */
  readonly handleLimit?: HandleLimit;
  readonly profile: SftpProfile;
  readonly #symlinks = new Symlinks(this);

  private constructor(
    readonly channel: ChannelCore,
    readonly id: number,
    readonly limits: Readonly<SftpLimits>,
    readonly extensions: Readonly<Record<string, string>>,
    /** The round-trip time to the server, in milliseconds. */
    readonly roundTrip: number,
    readonly server: ServerProfile,
  ) {
    this.thread = channel.thread;
    this.profile = describeSftpServer(server, extensions);
    const isFar = this.profile.isKnown && roundTrip >= FAR;
    this.handles = new Pool(handleBudget(limits), isFar ? BYTES_OPEN_FAR : BYTES_OPEN);
    this.treeWrites = new Pool(Infinity, server.isOpenSsh ? WRITTEN_AT_ONCE : Infinity);
    this.streamedWrites = new StreamedWrites(Math.ceil(this.handles.maxJobs / 4));
    if (this.profile.isKnown) this.thread.post('sftp.trustHandles', { sftp: id });
    if (!this.profile.isKnown || limits.maxOpenHandles === 0)
      this.handleLimit = new HandleLimit(this.profile.maxOpenHandles);
  }

  /** `onChannelOpen` is called once the channel is open, and SFTP has been requested on it. */
  static open(
    connection: Connection,
    signal?: AbortSignal,
    server = connection.profile,
    onChannelOpen?: () => void,
  ): Promise<SftpClient> {
    return connection.startOnChannel(
      'lasting',
      { operation: 'start SFTP', signal, repeatable: !server.sftpCommand },
      (channel) => {
        const starting = SftpClient.start(channel, server, signal);
        onChannelOpen?.();
        return starting;
      },
    );
  }

  /** Takes over the channel, and closes it on failure. */
  static async start(
    channel: ChannelCore,
    server: ServerProfile,
    signal?: AbortSignal,
  ): Promise<SftpClient> {
    const { thread } = channel;
    const sftp = thread.newId();
    const discard = (): void => thread.post('sftp.close', { sftp });
    const context = { operation: 'start SFTP', signal, discard };
    try {
      const { limits, extensions, roundTrip } = await thread.call(
        'sftp.start',
        { channel: channel.id, sftp, command: server.sftpCommand },
        context,
      );
      return new SftpClient(
        channel,
        sftp,
        Object.freeze(limits),
        Object.freeze(Object.fromEntries(extensions)),
        roundTrip,
        server,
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
    return this.thread.fail('CLOSED', 'the SFTP session is closed', context);
  }

  throwIfClosed(context: CallContext): void {
    if (this.#closed) throw this.#closedError(context);
    this.thread.throwIfEnded(context);
  }

  call<Name extends SftpOperation>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'sftp'>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    if (this.#closed) return Promise.reject(this.#closedError(context));
    return this.thread.call(
      name,
      Object.assign(args, { sftp: this.id }) as ArgumentsOf<Name>,
      context,
    );
  }

  async stat(path: Buffer, context: CallContext): Promise<Stats> {
    return new Stats(await this.call('sftp.stat', { path }, context));
  }

  async lstat(path: Buffer, context: CallContext): Promise<Stats> {
    return new Stats(await this.linkAttributes(path, context));
  }

  /** Returns the raw attributes of LSTAT, corrected for servers whose LSTAT follows links. */
  linkAttributes(path: Buffer, context: CallContext): Promise<NativeAttributes> {
    const asking = this.call('sftp.lstat', { path }, context);
    return this.profile.resolvesLinks ? this.#symlinks.correct(asking, path, context) : asking;
  }

  /** Makes the Stats that users get, with the names of the owner and the group. */
  describe(
    attributes: NativeAttributes,
    options?: { bigint?: boolean },
  ): Stats<number | bigint> | Promise<Stats<number | bigint>> {
    const stats = new Stats(attributes, options?.bigint);
    const names = this.names.lookUp(attributes[2], attributes[3]);
    return names instanceof Promise
      ? names.then((found) => Object.assign(stats, found))
      : Object.assign(stats, names);
  }

  async setAttributes(path: Buffer, attributes: Attributes, context: CallContext): Promise<void> {
    const fields = Buffer.concat([strings(path), encodeAttributes(attributes)]);
    await this.call('sftp.request', { type: FXP.SETSTAT, fields }, context);
  }

  symlink(target: Buffer, path: Buffer, context: CallContext): Promise<void> {
    return this.#symlinks.make(target, path, context);
  }

  readlink(path: Buffer, context: CallContext): Promise<Buffer> {
    return this.#symlinks.read(path, context);
  }

  supports(extension: string): boolean {
    return Object.hasOwn(this.extensions, extension);
  }

  require(extension: string, context: CallContext): void {
    this.throwIfClosed(context);
    if (!this.supports(extension))
      throw this.thread.fail('UNSUPPORTED', `the server lacks ${extension}`, context);
  }

  extension(name: string, fields: Buffer, context: CallContext): Promise<Buffer> {
    return this.call(
      'sftp.request',
      { type: FXP.EXTENDED, fields: Buffer.concat([strings(name), fields]) },
      context,
    );
  }

  /**
   * Expands a leading `~` to the login folder, and `~name` to that user's home if the server can.
   * Otherwise `~name` stays a file name.
   */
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

  /**
   * Opens a file like open(), but waits while the server's limit of handles is reached. The caller
   * must keep HandleLimit's rule.
   */
  openWhenRoom(path: Buffer, flags: number, mode: number, context: CallContext): Promise<OpenFile> {
    const open = (onClose?: OnClose): Promise<OpenFile> =>
      this.open(path, flags, mode, context, onClose);
    return (
      this.handleLimit?.run(
        flags === constants.O_RDONLY ? 'read' : 'write',
        context.signal,
        open,
      ) ?? open()
    );
  }

  async open(
    path: Buffer,
    flags: number,
    mode: number,
    context: CallContext,
    onClose?: OnClose,
  ): Promise<OpenFile> {
    this.throwIfClosed(context);
    const id = this.thread.newId();
    const discard = (): void => this.thread.post('file.close', { file: id });
    const args = { sftp: this.id, file: id, path, flags, mode };
    const handle = await this.thread.call('file.open', args, { ...context, discard });
    const file = new OpenFile(this, id, handle, Boolean(flags & constants.O_APPEND), (closing) => {
      this.#files.delete(file);
      onClose?.(closing);
    });
    this.#files.add(file);
    if (this.#closed) file.closeInBackground();
    return file;
  }

  /** Closes every open file once its requests in flight have finished. */
  async closeFiles(context: CallContext): Promise<void> {
    await Promise.allSettled([...this.#files].map((file) => file.close(context)));
  }

  /** Closes the SFTP session and its channel. Pending requests fail with CLOSED. */
  async close(): Promise<void> {
    if (this.#closed) return;
    const context = { operation: 'close' };
    const closing = this.call('sftp.close', {}, context);
    this.#closed = true;
    const files = this.closeFiles(context);
    this.channel.close();
    await Promise.allSettled([closing, files]);
  }
}
