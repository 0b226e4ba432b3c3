import { once } from 'node:events';
import { posix } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { hasCode } from '../errors';
import type { Sftp } from '../sftp/sftp';
import { renameOver } from '../transfer/targets';
import { type Abortable, ignore } from '../util/abort';
import { type FileEntry, type SendOptions, toEntry } from './file-transfer';
import { RemoteFileTransfer } from './remote';

export class SftpFileTransfer extends RemoteFileTransfer {
  #sftp?: Sftp;

  protected async onSession(options: Abortable): Promise<string> {
    this.#sftp = await this.session.sftp(options);
    return this.#sftp.realpath('.', options);
  }

  protected override async onDisconnect(): Promise<void> {
    await this.#sftp?.close();
    await super.onDisconnect();
  }

  protected override async onStat(
    path: string,
    { follow, signal }: Abortable & { follow: boolean },
  ): Promise<FileEntry> {
    return toEntry(path, await this.#sftp![follow ? 'stat' : 'lstat'](path, { signal }));
  }

  protected override async onList(path: string, options: Abortable): Promise<FileEntry[]> {
    const entries = await this.#sftp!.readdir(path, { ...options, withFileTypes: true });
    return entries.map(({ name, stats }) => toEntry(posix.join(path, name), stats));
  }

  protected override async onMkdir(path: string, options: Abortable): Promise<void> {
    await this.#sftp!.mkdir(path, options);
  }

  protected override onRemove(path: string, options: Abortable): Promise<void> {
    return this.#sftp!.rm(path, { ...options, recursive: true });
  }

  protected override async onRename(from: string, to: string, options: Abortable): Promise<void> {
    const sftp = this.#sftp!;
    try {
      await sftp.rename(from, to, options);
    } catch (error) {
      if (!hasCode(error, 'EEXIST') || (await sftp.lstat(to, options)).isDirectory()) throw error;
      await renameOver(
        Buffer.from(from),
        Buffer.from(to),
        (a, b) => sftp.rename(a, b),
        (path) => sftp.unlink(path),
      );
    }
  }

  protected override onReceive(path: string, options: Abortable): Promise<Readable> {
    return opened(this.#sftp!.createReadStream(path, options));
  }

  protected override async onSend(
    path: string,
    { mode, signal }: SendOptions & { mode: number },
  ): Promise<Writable> {
    const stream = await opened(this.#sftp!.createWriteStream(path, { flags: 'wx', mode, signal }));
    // The server's umask has cut the mode.
    await this.#sftp!.chmod(path, mode).catch(ignore);
    return stream;
  }
}

async function opened<Stream extends Readable | Writable>(stream: Stream): Promise<Stream> {
  await once(stream, 'ready');
  return stream;
}
