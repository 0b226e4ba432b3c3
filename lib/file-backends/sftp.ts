import { once } from 'node:events';
import { constants } from 'node:fs';
import { posix } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { Sftp } from '../client/sftp';
import { withType } from '../protocol/sftp/listing';
import type { OpenFile } from '../protocol/sftp/open-file';
import { inheritOwner, renameOver, writeProtected } from '../protocol/sftp/replace';
import { SftpWriteStream } from '../protocol/sftp/streams';
import type { Abortable } from '../util/abort';
import { unlessRefused } from '../util/errors';
import { nameToBytes as bytes, nameFromBytes } from '../util/name-encoding';
import { type FileEntry, toEntry } from './entry';
import type { MkdirOptions } from './file-transfer';
import { RemoteFileTransfer } from './remote';
import type { BackEndSendOptions } from './sending';

const { O_APPEND, O_CREAT, O_EXCL, O_TRUNC, O_WRONLY } = constants;

/** The FileTransfer for a server's files by SFTP. */
export class SftpFileTransfer extends RemoteFileTransfer {
  #sftp?: Sftp;

  protected async onSession(options: Abortable): Promise<string> {
    this.#sftp = await this.session.sftp(options);
    return nameFromBytes(await this.#sftp.realpath('.', { ...options, encoding: 'buffer' }));
  }

  /** @internal */
  protected override get shortcutEnd(): Sftp | undefined {
    return this.#sftp;
  }

  protected override isAlive(): boolean {
    return super.isAlive() && this.#sftp !== undefined && !Sftp.clientOf(this.#sftp).isClosed;
  }

  protected override async onDisconnect(): Promise<void> {
    await this.#sftp?.close();
    await super.onDisconnect();
  }

  protected override async onStat(
    path: string,
    { follow, signal }: Abortable & { follow: boolean },
  ): Promise<FileEntry> {
    const [client, context] = [Sftp.clientOf(this.#sftp!), { operation: 'stat', path, signal }];
    const stats = await client[follow ? 'stat' : 'lstat'](bytes(path), context);
    return toEntry(path, await withType(client, bytes(path), stats, context));
  }

  protected override async onList(path: string, options: Abortable): Promise<FileEntry[]> {
    const entries = await this.#sftp!.readdir(bytes(path), {
      ...options,
      withFileTypes: true,
      encoding: 'buffer',
    });
    return entries.map(({ name, stats }) => toEntry(posix.join(path, nameFromBytes(name)), stats));
  }

  protected override async onMkdir(path: string, options: MkdirOptions): Promise<void> {
    await this.#sftp!.mkdir(bytes(path), options);
  }

  protected override onRemove(path: string, options: Abortable): Promise<void> {
    return this.#sftp!.rm(bytes(path), { ...options, recursive: true });
  }

  protected override async onRename(
    from: string,
    to: string,
    { signal }: Abortable,
  ): Promise<void> {
    const sftp = this.#sftp!;
    // rename() never replaces a folder that has files, and says why.
    if ((await sftp.lstat(bytes(to), { signal }).catch(unlessRefused))?.isDirectory())
      return sftp.rename(bytes(from), bytes(to), { signal });
    await renameOver(Sftp.clientOf(sftp), bytes(from), bytes(to), {
      operation: 'rename',
      path: from,
    });
  }

  protected override async onReadlink(path: string, { signal }: Abortable): Promise<string> {
    return nameFromBytes(await this.#sftp!.readlink(bytes(path), { signal, encoding: 'buffer' }));
  }

  protected override onReceive(path: string, options: Abortable): Promise<Readable> {
    return opened(this.#sftp!.createReadStream(bytes(path), options));
  }

  protected override onSend(path: string, options: BackEndSendOptions): Promise<Writable> {
    const { signal } = options;
    const context = { operation: 'send', path, signal };
    return opened(
      new SftpWriteStream(() => this.#openToSend(bytes(path), options), { signal }, context),
    );
  }

  async #openToSend(
    path: Buffer,
    { mode, signal, inPlace, replaces }: BackEndSendOptions,
  ): Promise<OpenFile> {
    const client = Sftp.clientOf(this.#sftp!);
    const context = { operation: 'send', path, signal };
    const oldPath = inPlace ? path : replaces === undefined ? undefined : bytes(replaces);
    const existing = oldPath && (await client.stat(oldPath, context).catch(unlessRefused));
    // sftp-server seeks before each write unless it appends, and a pipe cannot seek.
    if (inPlace && (existing?.isFIFO() || existing?.isCharacterDevice()))
      return client.open(path, O_WRONLY | O_APPEND, 0, context);
    const flags = O_WRONLY | O_CREAT | (!inPlace && client.profile.isKnown ? O_EXCL : O_TRUNC);
    const file = await client.open(path, flags, mode, context);
    if (inPlace && existing) return file;
    try {
      if (existing && !(await inheritOwner(file, { path: oldPath, existing }, context)))
        throw writeProtected(client, { ...context, path: oldPath });
      // The server's umask has cut the mode.
      await file
        .setAttributes({ mode }, context)
        .catch(() => client.setAttributes(path, { mode }, context))
        .catch(unlessRefused);
      return file;
    } catch (error) {
      file.closeInBackground();
      throw error;
    }
  }
}

async function opened<Stream extends Readable | Writable>(stream: Stream): Promise<Stream> {
  await once(stream, 'ready');
  return stream;
}
