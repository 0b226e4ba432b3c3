import { inspect } from 'node:util';
import type { Connection } from '../session/connection';
import { Job } from '../transfer/job';
import type { TransferOptions, TransferResult } from '../transfer/options';
import type { Abortable } from '../util/abort';
import { type LocalPath, localPath, type RemotePath, remotePath } from '../util/paths';
import { quoteOperand, quotePattern } from '../util/shell';
import * as check from '../util/validate';
import { ScpClient } from './client';
import { type NameOptions, ScpDownload } from './download';
import { ScpHandle } from './handle';
import { ScpUpload } from './upload';

type Common = Pick<TransferOptions, 'signal' | 'onProgress' | 'preserveTimes' | 'filter'>;

export interface ScpDownloadOptions extends Common, NameOptions, Pick<TransferOptions, 'inPlace'> {}

export interface ScpUploadOptions extends Common {
  /** SCP cannot make links, so by default it sends what they point to. */
  symlinks?: 'follow' | 'skip';
}

export interface ScpOpenOptions extends Abortable, Pick<NameOptions, 'glob'> {
  recursive?: boolean;
  /** Asks for times when reading, and has modes and times applied when writing. */
  preserveTimes?: boolean;
}

const COMMON_CHECKS = {
  onProgress: check.callback,
  preserveTimes: check.flag,
  filter: check.callback,
};

/** A session's SCP. Each transfer runs `scp` on the server, on a channel of its own. */
export class Scp {
  readonly #ready: (operation: string) => Connection;

  /** @internal */
  constructor(ready: (operation: string) => Connection) {
    this.#ready = ready;
  }

  /** Copies a remote file or tree to exactly `local`. A failure leaves each file that was there as it was. */
  async download(
    remote: RemotePath,
    local: LocalPath,
    options?: ScpDownloadOptions,
  ): Promise<TransferResult> {
    const [from, to] = [remotePath(remote, 'remotePath'), localPath(local)];
    const checked = check.options(options, {
      ...COMMON_CHECKS,
      inPlace: check.flag,
      glob: check.flag,
      checkNames: check.flag,
    });
    const connection = this.#ready('download');
    return Job.run(connection.tasks, connection.link, 'download', checked, (job) =>
      new ScpDownload(job, connection, from, to, checked).run(),
    );
  }

  /** Copies a local file or tree to exactly `remote`. The server writes in place. */
  async upload(
    local: LocalPath,
    remote: RemotePath,
    options?: ScpUploadOptions,
  ): Promise<TransferResult> {
    const [from, to] = [localPath(local), remotePath(remote, 'remotePath')];
    const checked = check.options(options, {
      ...COMMON_CHECKS,
      symlinks: check.oneOf('follow', 'skip'),
    });
    const connection = this.#ready('upload');
    return Job.run(connection.tasks, connection.link, 'upload', checked, (job) =>
      new ScpUpload(job, connection).run(from, to),
    );
  }

  /** ssh_scp_new and ssh_scp_init. When writing, `path` is the target, usually a folder. */
  async open(
    path: RemotePath,
    mode: 'read' | 'write',
    options?: ScpOpenOptions,
  ): Promise<ScpHandle> {
    const bytes = remotePath(path);
    check.oneOf('read', 'write')(mode, 'mode');
    const { signal, glob, recursive, preserveTimes } = check.options(options, {
      glob: check.flag,
      recursive: check.flag,
      preserveTimes: check.flag,
    });
    const writing = mode === 'write';
    const command = {
      writing,
      recursive,
      preserveTimes,
      operand: glob ? quotePattern(bytes, quoteOperand) : quoteOperand(bytes),
    };
    const client = await ScpClient.start(this.#ready('start SCP'), command, {
      operation: 'start SCP',
      path: bytes,
      signal,
    });
    return new ScpHandle(client, bytes, writing);
  }

  /** @internal */
  [inspect.custom](): string {
    return 'Scp { download, upload, open }';
  }
}
