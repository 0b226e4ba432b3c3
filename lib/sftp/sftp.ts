import { inspect } from 'node:util';
import type { SftpLimits } from '../engine/addon';
import type { CallContext } from '../engine/link';
import type { Connection } from '../session/connection';
import { downloadFile } from '../transfer/download';
import { Job, type TransferOptions, type TransferResult } from '../transfer/job';
import { StripePool } from '../transfer/stripes';
import { uploadFile } from '../transfer/upload';
import type { Abortable } from '../util/abort';
import { type LocalPath, localPath, type RemotePath, remotePath } from '../util/paths';
import { Tasks } from '../util/tasks';
import * as check from '../util/validate';
import { SftpClient } from './client';
import { SftpFile } from './file';
import { type OpenFlags, openFlags } from './flags';
import type { Stats } from './stats';

/** An SFTP session on one channel. Any number of calls may be under way at once. */
export class Sftp implements AsyncDisposable {
  readonly #client: SftpClient;
  readonly #stripes: StripePool;
  readonly #transfers: Tasks;
  #closing?: Promise<void>;

  private constructor(connection: Connection, client: SftpClient) {
    this.#client = client;
    this.#stripes = new StripePool(connection.slots);
    this.#transfers = new Tasks(connection.tasks);
  }

  /** @internal */
  static async start(connection: Connection, signal?: AbortSignal): Promise<Sftp> {
    const channel = await connection.slots.open('lasting', 'start SFTP', signal);
    return new Sftp(connection, await SftpClient.start(channel, signal));
  }

  /** sftp_limits: what the server named, or 32 KiB a request where it named nothing. */
  get limits(): Readonly<SftpLimits> {
    return this.#client.limits;
  }

  /** sftp_stat. */
  async stat(path: RemotePath, options?: Abortable): Promise<Stats> {
    const bytes = remotePath(path);
    return this.#client.stat(bytes, context('stat', bytes, options));
  }

  /** sftp_open. `mode` is for a file that this creates, less the server's umask. */
  async open(
    path: RemotePath,
    flags: OpenFlags = 'r',
    mode = 0o666,
    options?: Abortable,
  ): Promise<SftpFile> {
    const bytes = remotePath(path);
    check.mode(mode, 'mode');
    const file = await this.#client.open(
      bytes,
      openFlags(flags),
      mode,
      context('open', bytes, options),
    );
    return new SftpFile(file, bytes);
  }

  /** Copies a remote file to exactly `local`. A failure leaves what was there as it was. */
  async download(
    remote: RemotePath,
    local: LocalPath,
    options?: TransferOptions,
  ): Promise<TransferResult> {
    const [from, to] = [remotePath(remote, 'remotePath'), localPath(local)];
    return Job.run(this.#transfers, this.#client.link, 'download', options, (job) =>
      downloadFile(job, this.#client, from, to),
    );
  }

  /** Copies a local file to exactly `remote`, under a temporary name where the server permits. */
  async upload(
    local: LocalPath,
    remote: RemotePath,
    options?: TransferOptions,
  ): Promise<TransferResult> {
    const [from, to] = [localPath(local), remotePath(remote, 'remotePath')];
    return Job.run(this.#transfers, this.#client.link, 'upload', options, (job) =>
      uploadFile(job, this.#client, this.#stripes, from, to),
    );
  }

  /** Pending calls reject with CLOSED; transfers first remove their temporary files. */
  close(): Promise<void> {
    const closed = this.#client.link.fail('CLOSED', 'the SFTP session is closed', {});
    return (this.#closing ??= this.#transfers.close(closed).then(() => this.#client.close()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Sftp { ${this.#client.link.label}, ${this.#client.isClosed ? 'closed' : 'open'} }`;
  }
}

function context(operation: string, path: Buffer, options?: Abortable): CallContext {
  return { operation, path, signal: check.options(options, {}).signal };
}
