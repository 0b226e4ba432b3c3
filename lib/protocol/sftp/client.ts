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

/** Many small files or a few large ones are in flight, not many large ones. */
const BYTES_OPEN = 32 << 20;
/** Enough for a tree to keep nine channels busy, where each file also takes round trips to open and close. */
const BYTES_OPEN_FAR = 160 << 20;
/** From this round trip on, in milliseconds, one channel's window is likely to limit an upload. */
export const FAR = 20;

/**
 * This much fills OpenSSH's window. More files would share it and all finish together, and the
 * channel would then idle while they are closed and the next ones opened.
 */
const WRITTEN_AT_ONCE = 4 << 20;

/** Leaves some of the server's handles to open() and streams. A transfer takes two of our descriptors. */
function handleBudget({ maxOpenHandles }: SftpLimits): number {
  const remote = maxOpenHandles > 0 ? maxOpenHandles * 0.75 : 64;
  return Math.max(1, Math.floor(Math.min(remote, (addon.openFileLimit - 64) / 4, 1024)));
}

type SftpOperation = Extract<OperationName, `sftp.${string}`>;

/** One native SFTP session, on its own channel. Paths are taken as they are. */
export class SftpClient {
  readonly thread: SessionThread;
  readonly #files = new Set<OpenFile>();
  readonly #names = new NameCache(this);
  #closed = false;
  /** For calls that open a handle and close it again themselves. They must not wait for the user's code. */
  readonly handles: Pool;
  /** For the writing of a tree's files. See WRITTEN_AT_ONCE. */
  readonly treeWrites: Pool;
  readonly streamedWrites: StreamedWrites;
  /** Missing where a known server names its limit, which `handles` keeps within. */
  readonly handleLimit?: HandleLimit;
  readonly profile: SftpProfile;
  readonly #symlinks = new Symlinks(this);

  private constructor(
    readonly channel: ChannelCore,
    readonly id: number,
    readonly limits: Readonly<SftpLimits>,
    readonly extensions: Readonly<Record<string, string>>,
    /** In milliseconds. */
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

  static open(connection: Connection, signal?: AbortSignal): Promise<SftpClient> {
    return connection.startOnChannel(
      'lasting',
      { operation: 'start SFTP', signal, repeatable: true },
      (channel) => SftpClient.start(channel, connection.profile, signal),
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
        { channel: channel.id, sftp },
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

  /** What lstat() is made of. */
  linkAttributes(path: Buffer, context: CallContext): Promise<NativeAttributes> {
    const asking = this.call('sftp.lstat', { path }, context);
    return this.profile.resolvesLinks ? this.#symlinks.correct(asking, path, context) : asking;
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

  /** As open(), but it waits where the server has no room. See HandleLimit for who may call it. */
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

  /** Lets the requests in flight finish. Work on these files then fails. */
  async closeFiles(context: CallContext): Promise<void> {
    await Promise.allSettled([...this.#files].map((file) => file.close(context)));
  }

  /** Pending requests fail with CLOSED. */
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
