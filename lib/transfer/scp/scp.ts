import { inspect } from 'node:util';
import { type LocalPath, localPath } from '../../local/paths';
import type { Connection } from '../../protocol/channel/connection';
import type { Abortable } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { type RemotePath, remotePath } from '../../util/paths';
import { quoteOperand, quotePattern } from '../../util/shell-quoting';
import * as check from '../../util/validate';
import { Job } from '../engine/job';
import type { TransferOptions, TransferResult } from '../engine/options';
import { ScpClient } from './client';
import { ScpDownload, type ScpNameOptions } from './download';
import { ScpHandle } from './handle';
import { ScpUpload } from './upload';

/** The options that SCP downloads and uploads share with those of SFTP. */
export type ScpTransferOptions = Pick<
  TransferOptions,
  'signal' | 'onProgress' | 'preserveTimes' | 'filter'
>;

/** The options of `session.scp.download()`. */
export interface ScpDownloadOptions
  extends ScpTransferOptions, ScpNameOptions, Pick<TransferOptions, 'inPlace'> {}

/** The options of `session.scp.upload()`. */
export interface ScpUploadOptions extends ScpTransferOptions {
  /**
   * What to do with a symbolic link inside a tree. SCP cannot make links, so by default it sends
   * what they point to.
   */
  symlinks?: 'follow' | 'skip' | undefined;
}

/** The options of `session.scp.open()`. */
export interface ScpOpenOptions extends Abortable, Pick<ScpNameOptions, 'glob'> {
  /** Allows directories, as `scp -r` does. */
  recursive?: boolean | undefined;
  /**
   * When reading, asks for each entry's times. When writing, makes the server apply modes and
   * times. Like `scp -p`.
   */
  preserveTimes?: boolean | undefined;
}

const COMMON_CHECKS = {
  onProgress: check.callback,
  preserveTimes: check.flag,
  filter: check.callback,
};

/**
 * File transfers by the SCP protocol, as `session.scp`. Each runs `scp` on the server, on a channel
 * of its own.
 */
export class Scp {
  static {
    addCallerStacks(this);
  }

  readonly #ready: (operation: string) => Connection;

  /** @internal */
  constructor(ready: (operation: string) => Connection) {
    check.ownConstruction(typeof ready === 'function', new.target.name, 'session.scp');
    this.#ready = ready;
  }

  /**
   * Copies a remote file or directory tree to exactly the path `local`. A failure leaves an
   * existing file as it was.
   *
   * @throws `ENOENT`, `EACCES`, `UNSAFE_NAME`, `SCP_UNAVAILABLE`, `SCP_FAILED` or
   * `TRANSFER_INCOMPLETE`.
   *
   * @example
   * ```ts
   * await session.scp.download('/etc/hosts', 'hosts');
   * ```
   */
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
    return Job.run(connection.tasks, connection.thread, 'download', checked, (job) =>
      new ScpDownload(job, connection, from, to, checked).run(),
    );
  }

  /**
   * Copies a local file or directory tree to exactly the path `remote`. The server writes each file
   * in place.
   *
   * @throws `ENOENT`, `EACCES`, `EISDIR`, `SCP_UNAVAILABLE`, `SCP_FAILED` or `TRANSFER_INCOMPLETE`.
   *
   * @example
   * ```ts
   * await session.scp.upload('firmware.bin', '/tmp/firmware.bin');
   * ```
   */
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
    return Job.run(connection.tasks, connection.thread, 'upload', checked, (job) =>
      new ScpUpload(job, connection).run(from, to),
    );
  }

  /**
   * Starts the server's scp for reading or writing `path`, to drive the protocol step by step, as
   * libssh's `ssh_scp_new` and `ssh_scp_init` do. When writing, `path` is usually a folder.
   */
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
