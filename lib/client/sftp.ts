import { constants } from 'node:fs';
import { inspect } from 'node:util';
import type { SftpLimits, StatsFs } from '../addon/operations';
import type { CallContext } from '../addon/session-thread';
import { type LocalPath, localPath } from '../local/paths';
import type { Connection } from '../protocol/channel/connection';
import {
    type Attributes,
    modeChange,
    ownerChange,
    sizeChange,
    type Time,
    timesChange,
} from '../protocol/sftp/attributes';
import { SftpClient } from '../protocol/sftp/client';
import { decodeName, Dir, Dirent, type NameEncoding } from '../protocol/sftp/dir';
import {
    makeDirectories,
    makeDirectory,
    remove,
    removeDirectory,
    removeFile,
} from '../protocol/sftp/directories';
import {
    type Diagnosis,
    ifDirectory,
    ifExists,
    ifNotEmpty,
    ifNotLink,
    withExactCode,
} from '../protocol/sftp/exact-codes';
import { SftpFile } from '../protocol/sftp/file';
import { type OpenFlags, openFlags } from '../protocol/sftp/flags';
import { glob } from '../protocol/sftp/glob';
import { listAll, Listing, listTree } from '../protocol/sftp/listing';
import {
    CALL_CHECKS,
    type CallOptions,
    type ReaddirOptions,
    type ReadFileOptions,
    type StatOptions,
    type WriteFileOptions,
} from '../protocol/sftp/options';
import type { Stats } from '../protocol/sftp/stats';
import {
    type ReadStreamOptions,
    SftpReadStream,
    SftpWriteStream,
    STREAM_CHECKS,
    type WriteStreamOptions,
} from '../protocol/sftp/streams';
import { UnreportedWrites } from '../protocol/sftp/unreported-writes';
import {
    asChunks,
    copyFile,
    type FileData,
    openFile,
    readAll,
    withFile,
    writeFile,
} from '../protocol/sftp/whole-files';
import { Job } from '../transfer/engine/job';
import {
    TRANSFER_CHECKS,
    type TransferOptions,
    type TransferResult,
} from '../transfer/engine/options';
import type { Lane } from '../transfer/engine/sides';
import { StripePool } from '../transfer/engine/stripes';
import { download, onOneLane, type TransferSetup, upload } from '../transfer/engine/transfer';
import { withMoreConnections } from '../transfer/parallel/more-connections';
import type { Abortable } from '../util/abort';
import { addCallerStacks, withCallerStack } from '../util/caller-stack';
import { unless } from '../util/errors';
import { join, type RemotePath, remotePath } from '../util/paths';
import { TaskGroup } from '../util/task-group';
import * as check from '../util/validate';

const TILDE = 0x7e;

type Begun = [path: Buffer, CallContext, CallOptions];

/**
 * An SFTP session, from `session.sftp()`. Its methods are shaped like those of `fs/promises`, and
 * fail with the same codes, such as `ENOENT`. Any number of calls may be under way at once. A
 * relative path, or one that starts with `~`, starts at the login folder.
 */
export class Sftp implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  readonly #client: SftpClient;
  /** This session as the transfer engine uses it. */
  readonly #lane: Lane;
  readonly #unreported = new UnreportedWrites();
  readonly #transfers: TaskGroup;
  #closing?: Promise<void>;

  private constructor(connection: Connection, client: SftpClient) {
    check.ownConstruction(client instanceof SftpClient, new.target.name, 'session.sftp()');
    this.#client = client;
    this.#lane = { client, connection, stripes: new StripePool(connection) };
    client.channel.once('end', this.#unreported.warn);
    this.#transfers = new TaskGroup(connection.tasks);
  }

  /** @internal */
  static async start(connection: Connection, signal?: AbortSignal): Promise<Sftp> {
    return new Sftp(connection, await SftpClient.open(connection, signal));
  }

  /** @internal */
  static clientOf(sftp: Sftp): SftpClient {
    return sftp.#client;
  }

  /**
   * The server's limits on requests, as libssh's `sftp_limits` gives them. Where the server names
   * none, a request has 32 KiB.
   */
  get limits(): Readonly<SftpLimits> {
    return this.#client.limits;
  }

  /** The extensions that the server offers, by name, each with its version. */
  get extensions(): Readonly<Record<string, string>> {
    return this.#client.extensions;
  }

  /** Checks a call's arguments, and expands `~`. */
  #begin(
    operation: string,
    given: RemotePath,
    options?: CallOptions | NameEncoding | null,
  ): Begun | Promise<Begun> {
    const checked = check.options(
      typeof options === 'string' ? { encoding: options } : (options ?? undefined),
      CALL_CHECKS,
    );
    const context = { operation, path: remotePath(given), signal: checked.signal };
    if (context.path[0] !== TILDE) return [context.path, context, checked];
    return this.#client.expand(context.path, context).then((path) => [path, context, checked]);
  }

  /** Resolves with a file's attributes, with numbers as bigints. Symbolic links are followed. */
  stat(path: RemotePath, options: StatOptions & { bigint: true }): Promise<Stats<bigint>>;
  /**
   * Resolves with a file's attributes. Symbolic links are followed.
   *
   * @throws `ENOENT` or `EACCES`.
   */
  stat(path: RemotePath, options?: StatOptions & { bigint?: false | undefined }): Promise<Stats>;
  async stat(path: RemotePath, options?: StatOptions): Promise<Stats<number | bigint>> {
    const [at, context] = await this.#begin('stat', path, options);
    return this.#client.describe(
      await this.#client.call('sftp.stat', { path: at }, context),
      options,
    );
  }

  /**
   * Resolves with the attributes of a file or of a symbolic link itself, with numbers as bigints.
   */
  lstat(path: RemotePath, options: StatOptions & { bigint: true }): Promise<Stats<bigint>>;
  /**
   * Resolves with the attributes of a file or of a symbolic link itself.
   *
   * @throws `ENOENT` or `EACCES`.
   */
  lstat(path: RemotePath, options?: StatOptions & { bigint?: false | undefined }): Promise<Stats>;
  async lstat(path: RemotePath, options?: StatOptions): Promise<Stats<number | bigint>> {
    const [at, context] = await this.#begin('lstat', path, options);
    return this.#client.describe(await this.#client.linkAttributes(at, context), options);
  }

  /**
   * Tells whether a path leads to anything. It rejects where that cannot be known, as when
   * permission is denied.
   */
  async exists(path: RemotePath, options?: Abortable): Promise<boolean> {
    const [at, context] = await this.#begin('exists', path, options);
    return Boolean(await this.#client.stat(at, context).catch(unless('ENOENT', 'ENOTDIR')));
  }

  /**
   * Resolves with the size and the free space of the file system that holds `path`.
   *
   * @throws `UNSUPPORTED` where the server lacks the extension.
   */
  async statfs(path: RemotePath, options?: Abortable): Promise<StatsFs> {
    const [at, context] = await this.#begin('statfs', path, options);
    this.#client.require('statvfs@openssh.com', context);
    return this.#client.call('sftp.statvfs', { path: at }, context);
  }

  /**
   * Opens a file, as `fs.open()` does. `mode` is for a file that is created, less the server's
   * umask.
   *
   * @throws `ENOENT`, `EACCES`, `EEXIST` or `EISDIR`.
   *
   * @example
   * ```ts
   * const file = await sftp.open('data.bin');
   * const { buffer } = await file.read(Buffer.alloc(16), 0, 16, 1024);
   * await file.close();
   * ```
   */
  async open(
    path: RemotePath,
    flags: OpenFlags = 'r',
    mode = 0o666,
    options?: Abortable,
  ): Promise<SftpFile> {
    check.mode(mode, 'mode');
    const [at, context] = await this.#begin('open', path, options);
    return new SftpFile(
      await openFile(this.#client, at, openFlags(flags), mode, context),
      at,
      this.#unreported,
    );
  }

  /**
   * Reads a whole file as text.
   *
   * @throws `ENOENT`, `EACCES`, `EISDIR`, or `LIMIT_EXCEEDED` over 2 GiB.
   *
   * @example
   * ```ts
   * const text = await sftp.readFile('/etc/hostname', 'utf8');
   * ```
   */
  readFile(
    path: RemotePath,
    options: BufferEncoding | (ReadFileOptions & { encoding: BufferEncoding }),
  ): Promise<string>;
  /**
   * Reads a whole file into a Buffer.
   *
   * @throws `ENOENT`, `EACCES`, `EISDIR`, or `LIMIT_EXCEEDED` over 2 GiB.
   */
  readFile(
    path: RemotePath,
    options?: ReadFileOptions & { encoding?: null | undefined },
  ): Promise<Buffer>;
  async readFile(
    path: RemotePath,
    options?: ReadFileOptions | BufferEncoding,
  ): Promise<string | Buffer> {
    const [at, context, checked] = await this.#begin('read', path, options);
    const read = withFile(this.#client, at, constants.O_RDONLY, 0, context, (file) =>
      readAll(file, 0, Infinity, checked, context),
    );
    return decodeName(await read, checked.encoding ?? 'buffer');
  }

  /**
   * Writes a whole file in place, as `fs.writeFile()` does. To replace a file atomically, use
   * `upload()`.
   *
   * @throws `ENOENT`, `EACCES`, `EISDIR`, or `SFTP_FAILURE` as for a full disk.
   *
   * @example
   * ```ts
   * await sftp.writeFile('app/.env', 'PORT=3000\n', { mode: 0o600 });
   * ```
   */
  writeFile(
    path: RemotePath,
    data: FileData,
    options?: WriteFileOptions | BufferEncoding,
  ): Promise<void> {
    return this.#write(path, data, 'w', options);
  }

  /** Adds data to the end of a file, which is created if it is missing. */
  appendFile(
    path: RemotePath,
    data: FileData,
    options?: WriteFileOptions | BufferEncoding,
  ): Promise<void> {
    return this.#write(path, data, 'a', options);
  }

  async #write(
    path: RemotePath,
    data: FileData,
    usual: string,
    options?: WriteFileOptions | BufferEncoding,
  ): Promise<void> {
    const chunks = asChunks(data);
    const [at, context, checked] = await this.#begin('write', path, options);
    await writeFile(
      this.#client,
      at,
      openFlags(checked.flag ?? usual),
      chunks,
      checked as WriteFileOptions,
      context,
    );
  }

  /**
   * Copies a file on the server. `mode` may be `fs.constants.COPYFILE_EXCL`. Where the server has
   * the copy-data extension, the bytes never leave it.
   */
  async copyFile(from: RemotePath, to: RemotePath, mode = 0, options?: Abortable): Promise<void> {
    check.integer(0, 7)(mode, 'mode');
    const [source, context] = await this.#begin('copyFile', from, options);
    await copyFile(this.#client, source, (await this.#begin('copyFile', to))[0], mode, context);
  }

  /** Returns a stream of a remote file's bytes, which reads ahead as far as the network needs. */
  createReadStream(path: RemotePath, options?: ReadStreamOptions | BufferEncoding): SftpReadStream {
    return this.#stream(SftpReadStream, 'read', 'r', path, options);
  }

  /** Returns a stream that writes a remote file in place, with several requests in flight. */
  createWriteStream(
    path: RemotePath,
    options?: WriteStreamOptions | BufferEncoding,
  ): SftpWriteStream {
    return this.#stream(SftpWriteStream, 'write', 'w', path, options);
  }

  #stream<Stream>(
    Class: new (...args: ConstructorParameters<typeof SftpWriteStream>) => Stream,
    operation: string,
    usual: string,
    path: RemotePath,
    given?: WriteStreamOptions | BufferEncoding,
  ): Stream {
    const options = check.options(
      typeof given === 'string' ? { encoding: given } : given,
      STREAM_CHECKS,
    );
    const context = { operation, path: remotePath(path), signal: options.signal };
    const flags = openFlags(options.flags ?? usual);
    const open = async (): ReturnType<typeof openFile> =>
      openFile(
        this.#client,
        await this.#client.expand(context.path, context),
        flags,
        options.mode ?? 0o666,
        context,
      );
    return new Class(open, options, context);
  }

  /** Lists a directory as Dirent objects whose names are Buffers. */
  readdir(
    path: RemotePath,
    options: ReaddirOptions & { encoding: 'buffer' } & { withFileTypes: true },
  ): Promise<Dirent<Buffer>[]>;
  /** Lists a directory as Dirent objects, which have each entry's type and attributes. */
  readdir(
    path: RemotePath,
    options: ReaddirOptions & { encoding?: BufferEncoding | undefined } & { withFileTypes: true },
  ): Promise<Dirent[]>;
  /** Lists the names in a directory as Buffers. */
  readdir(
    path: RemotePath,
    options: 'buffer' | (ReaddirOptions & { encoding: 'buffer' }),
  ): Promise<Buffer[]>;
  /**
   * Lists the names in a directory, in the server's order, without `.` and `..`.
   *
   * @throws `ENOENT`, `ENOTDIR` or `EACCES`.
   *
   * @example
   * ```ts
   * const names = await sftp.readdir('/var/log');
   * ```
   */
  readdir(
    path: RemotePath,
    options?: BufferEncoding | (ReaddirOptions & { encoding?: BufferEncoding | undefined }),
  ): Promise<string[]>;
  async readdir(path: RemotePath, options?: ReaddirOptions | NameEncoding): Promise<unknown[]> {
    const [at, context, { encoding, recursive, withFileTypes }] = await this.#begin(
      'readdir',
      path,
      options,
    );
    const entries = await (recursive ? listTree : listAll)(this.#client, at, context);
    return entries.map((entry) => {
      const folder = (entry as { folder?: Buffer }).folder ?? Buffer.alloc(0);
      if (!withFileTypes) return decodeName(join(folder, entry.name), encoding);
      const parent = folder.length > 0 ? join(remotePath(path), folder) : remotePath(path);
      return new Dirent(
        decodeName(entry.name, encoding),
        decodeName(parent, encoding),
        entry.stats,
      );
    });
  }

  /** Opens a directory to read it entry by entry, with names as Buffers. */
  opendir(path: RemotePath, options: Abortable & { encoding: 'buffer' }): Promise<Dir<Buffer>>;
  /** Opens a directory to read it entry by entry, for one that is too large to hold in memory. */
  opendir(
    path: RemotePath,
    options?: Abortable & { encoding?: BufferEncoding | undefined },
  ): Promise<Dir>;
  async opendir(path: RemotePath, options?: CallOptions): Promise<Dir<string | Buffer>> {
    const [at, context, { encoding }] = await this.#begin('opendir', path, options);
    return new Dir(
      await Listing.open(this.#client, at, context),
      remotePath(path),
      encoding ?? undefined,
    );
  }

  /**
   * Yields the paths that match a pattern, sorted. The pattern may have `*`, `?`, `[a-z]`, `{a,b}`
   * and `**`. The paths are relative if the pattern is.
   */
  async *glob(
    pattern: string,
    options?: Abortable & { cwd?: RemotePath | undefined },
  ): AsyncGenerator<string, void> {
    yield* await withCallerStack(this.#glob(pattern, options));
  }

  async #glob(pattern: string, options?: Abortable & { cwd?: RemotePath }): Promise<string[]> {
    check.word(pattern, 'pattern');
    const { cwd: from = '.', signal } = check.options(options, {
      cwd: (value, name) => remotePath(value as RemotePath, name),
    });
    const [cwd, context] = await this.#begin('glob', from, { signal });
    const home = pattern.startsWith('~/') ? '~/' : '';
    const found = await glob(
      this.#client,
      home ? Buffer.from('.') : cwd,
      pattern.slice(home.length),
      context,
    );
    return found.map((path) => home + path.toString());
  }

  /**
   * Makes a directory. With `recursive` it makes missing parents too, and resolves with the first
   * directory that it made.
   *
   * @throws `EEXIST`, `ENOENT` or `EACCES`.
   */
  async mkdir(
    path: RemotePath,
    options?: Abortable & { recursive?: boolean | undefined; mode?: number | undefined },
  ): Promise<string | undefined> {
    const [at, context, { recursive, mode = 0o777 }] = await this.#begin('mkdir', path, options);
    if (recursive) return (await makeDirectories(this.#client, at, mode, context))?.toString();
    await makeDirectory(this.#client, at, mode, context);
    return undefined;
  }

  /**
   * Removes a file or, with `recursive`, a directory and all in it. A symbolic link is removed,
   * never what it points to. With `force`, a missing path is no error.
   */
  async rm(
    path: RemotePath,
    options?: Abortable & { recursive?: boolean | undefined; force?: boolean | undefined },
  ): Promise<void> {
    const [at, context, checked] = await this.#begin('rm', path, options);
    await remove(this.#client, at, checked, context);
  }

  /**
   * Removes an empty directory.
   *
   * @throws `ENOTEMPTY`, `ENOTDIR` or `ENOENT`.
   */
  async rmdir(path: RemotePath, options?: Abortable): Promise<void> {
    const [at, context] = await this.#begin('rmdir', path, options);
    await removeDirectory(this.#client, at, context);
  }

  /**
   * Removes a file or a symbolic link.
   *
   * @throws `ENOENT` or `EISDIR`.
   */
  async unlink(path: RemotePath, options?: Abortable): Promise<void> {
    const [at, context] = await this.#begin('unlink', path, options);
    await removeFile(this.#client, at, context);
  }

  /**
   * Renames a file or a directory. It replaces `to` where the server has the posix-rename
   * extension, as OpenSSH has; elsewhere that is `EEXIST`.
   */
  async rename(from: RemotePath, to: RemotePath, options?: Abortable): Promise<void> {
    const client = this.#client;
    const [[source, context], [target]] = [
      await this.#begin('rename', from, options),
      await this.#begin('rename', to),
    ];
    const replaces = client.supports('posix-rename@openssh.com');
    const diagnose: Diagnosis = async (found, code) => {
      if (!replaces) return ifExists(found, code);
      if (!found.isDirectory() || code === 'ENOENT') return false;
      return ((await client.lstat(source, context)).isDirectory() ? ifNotEmpty : ifDirectory)(
        found,
        code,
      );
    };
    await withExactCode(
      client.call('sftp.rename', { from: source, to: target }, context),
      client,
      target,
      context,
      diagnose,
    );
  }

  /** Makes `path` a symbolic link whose text is `target`. */
  async symlink(target: RemotePath, path: RemotePath, options?: Abortable): Promise<void> {
    const [at, context] = await this.#begin('symlink', path, options);
    await withExactCode(
      this.#client.symlink(remotePath(target, 'target'), at, context),
      this.#client,
      at,
      context,
      ifExists,
    );
  }

  /**
   * Makes `path` a hard link to the file `existing`.
   *
   * @throws `UNSUPPORTED` where the server lacks the extension.
   */
  async link(existing: RemotePath, path: RemotePath, options?: Abortable): Promise<void> {
    const [[to, context], [from]] = [
      await this.#begin('link', path, options),
      await this.#begin('link', existing),
    ];
    this.#client.require('hardlink@openssh.com', context);
    await withExactCode(
      this.#client.call('sftp.hardlink', { from, to }, context),
      this.#client,
      to,
      context,
      ifExists,
    );
  }

  /** Resolves with the text of a symbolic link, as a Buffer. */
  readlink(
    path: RemotePath,
    options: 'buffer' | (Abortable & { encoding: 'buffer' }),
  ): Promise<Buffer>;
  /**
   * Resolves with the text of a symbolic link.
   *
   * @throws `EINVAL` where the path is no link.
   */
  readlink(
    path: RemotePath,
    options?: BufferEncoding | (Abortable & { encoding?: BufferEncoding | undefined }),
  ): Promise<string>;
  async readlink(path: RemotePath, options?: CallOptions | NameEncoding): Promise<string | Buffer> {
    const [at, context, { encoding }] = await this.#begin('readlink', path, options);
    const reading = this.#client.readlink(at, context);
    return decodeName(await withExactCode(reading, this.#client, at, context, ifNotLink), encoding);
  }

  /** Resolves with a path's absolute form, without symbolic links, as a Buffer. */
  realpath(
    path: RemotePath,
    options: 'buffer' | (Abortable & { encoding: 'buffer' }),
  ): Promise<Buffer>;
  /**
   * Resolves with a path's absolute form, without symbolic links.
   *
   * @throws `ENOENT`.
   */
  realpath(
    path: RemotePath,
    options?: BufferEncoding | (Abortable & { encoding?: BufferEncoding | undefined }),
  ): Promise<string>;
  async realpath(path: RemotePath, options?: CallOptions | NameEncoding): Promise<string | Buffer> {
    const [at, context, { encoding }] = await this.#begin('realpath', path, options);
    // OpenSSH resolves a path whose last part is missing, and Node does not.
    const [real] = await Promise.all([
      this.#client.call('sftp.realpath', { path: at }, context),
      this.#client.stat(at, context),
    ]);
    return decodeName(real, encoding);
  }

  /** Sets a file's permission bits. */
  async chmod(path: RemotePath, mode: number, options?: Abortable): Promise<void> {
    await this.#change('chmod', path, modeChange(mode), options);
  }

  /** Sets a file's owner and group, by number. -1 leaves one of them as it is. */
  async chown(path: RemotePath, uid: number, gid: number, options?: Abortable): Promise<void> {
    await this.#change('chown', path, ownerChange(uid, gid), options);
  }

  /** Sets a file's access and modification times, in whole seconds. */
  async utimes(path: RemotePath, atime: Time, mtime: Time, options?: Abortable): Promise<void> {
    await this.#change('utimes', path, timesChange(atime, mtime), options);
  }

  /** Cuts or extends a file to this length. */
  async truncate(path: RemotePath, length = 0, options?: Abortable): Promise<void> {
    await this.#change('truncate', path, sizeChange(length), options);
  }

  async #change(
    operation: string,
    path: RemotePath,
    attributes: Attributes,
    options?: Abortable,
  ): Promise<void> {
    const [at, context] = await this.#begin(operation, path, options);
    await withExactCode(
      this.#client.setAttributes(at, attributes, context),
      this.#client,
      at,
      context,
      ifDirectory,
    );
  }

  /**
   * Copies a remote file or directory tree to exactly the path `local`. Each file is written under
   * a temporary name and then renamed, so a failure leaves an existing file as it was.
   *
   * @throws `ENOENT`, `EACCES`, `EISDIR`, `FILE_CHANGED`, `VERIFY_FAILED`, `CONNECTION_LOST`, or
   * `TRANSFER_INCOMPLETE` when some files of a tree failed.
   *
   * @example
   * ```ts
   * await sftp.download('/var/log/app.log', 'app.log', { onProgress: console.log });
   * ```
   */
  async download(
    remote: RemotePath,
    local: LocalPath,
    options?: TransferOptions,
  ): Promise<TransferResult> {
    const [from, to] = [remotePath(remote, 'remotePath'), localPath(local)];
    return Job.run(
      this.#transfers,
      this.#client.thread,
      'download',
      check.options(options, TRANSFER_CHECKS),
      (job) =>
        this.#withSetup(job, async (setup) =>
          download(job, setup, await this.#client.expand(from, job.context(from)), to),
        ),
    );
  }

  /**
   * Copies a local file or directory tree to exactly the path `remote`. Where the server permits,
   * each file is written under a temporary name and then renamed.
   *
   * @throws `ENOENT`, `EACCES`, `EISDIR`, `FILE_CHANGED`, `VERIFY_FAILED`, `CONNECTION_LOST`, or
   * `TRANSFER_INCOMPLETE` when some files of a tree failed.
   *
   * @example
   * ```ts
   * const { files, bytes } = await sftp.upload('dist', '/srv/app', { update: true });
   * ```
   */
  async upload(
    local: LocalPath,
    remote: RemotePath,
    options?: TransferOptions,
  ): Promise<TransferResult> {
    const [from, to] = [localPath(local), remotePath(remote, 'remotePath')];
    return Job.run(
      this.#transfers,
      this.#client.thread,
      'upload',
      check.options(options, TRANSFER_CHECKS),
      (job) =>
        this.#withSetup(job, async (setup) =>
          upload(job, setup, from, await this.#client.expand(to, job.context(to))),
        ),
    );
  }

  #withSetup(job: Job, transfer: (setup: TransferSetup) => Promise<void>): Promise<void> {
    const { connectAgain } = this.#lane.connection!;
    this.#client.throwIfClosed({ operation: job.operation });
    return connectAgain && (job.options.connections ?? 1) > 1
      ? withMoreConnections(job, this.#lane, transfer)
      : transfer(onOneLane(job, this.#lane));
  }

  /**
   * Ends the SFTP session. Pending calls reject with `CLOSED`, and transfers first remove their
   * temporary files. It rejects if a `beginWrite()` that nobody has awaited did not succeed.
   */
  close(): Promise<void> {
    const closed = this.#client.thread.fail('CLOSED', 'the SFTP session is closed', {});
    return (this.#closing ??= this.#transfers
      .close(closed)
      .then(() => this.#unreported.settleBriefly().finally(() => this.#client.close())));
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Sftp { ${this.#client.thread.label}, ${this.#client.isClosed ? 'closed' : 'open'} }`;
  }
}
