import { inspect } from 'node:util';
import type { SftpLimits, StatsFs } from '../addon/operations';
import type { CallContext } from '../addon/session-thread';
import { type LocalPath, localPath } from '../local/paths';
import type { Connection } from '../protocol/channel/connection';
import { checkSize } from '../protocol/channel/requests';
import { withSftpCommand } from '../protocol/channel/server-profile';
import { type Command, commandText } from '../protocol/command/command-line';
import {
  type Attributes,
  type Mode,
  modeChange,
  ownerChange,
  sizeChange,
  type Time,
  timesChange,
  toMode,
} from '../protocol/sftp/attributes';
import { SftpClient } from '../protocol/sftp/client';
import { decodeName, Dir, Dirent, type NameEncoding, toDirent } from '../protocol/sftp/dir';
import {
  makeDirectories,
  makeDirectory,
  remove,
  removeDirectory,
  removeFile,
} from '../protocol/sftp/directories';
import { DirectoryWalk } from '../protocol/sftp/directory-walk';
import {
  ifExists,
  ifLeadsToDirectory,
  ifNotLink,
  withExactCode,
} from '../protocol/sftp/exact-codes';
import { SftpFile } from '../protocol/sftp/file';
import { type OpenFlags, openFlags } from '../protocol/sftp/flags';
import { glob } from '../protocol/sftp/glob';
import { type Entry, listAll, listTree } from '../protocol/sftp/listing';
import {
  CALL_CHECKS,
  type CallOptions,
  type OpendirOptions,
  type ReaddirOptions,
  type ReadFileOptions,
  type StatOptions,
  type WriteFileOptions,
} from '../protocol/sftp/options';
import { explainPathError } from '../protocol/sftp/path-errors';
import { rename } from '../protocol/sftp/rename';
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
import { type TransferOptions, type TransferResult } from '../transfer/engine/options';
import { type Abortable, ignore } from '../util/abort';
import { addCallerStacks, withCallerStack } from '../util/caller-stack';
import { unless } from '../util/errors';
import { join, type RemotePath, remotePath } from '../util/paths';
import * as check from '../util/validate';
import { SftpTransfers } from './sftp-transfers';

const TILDE = 0x7e;

/** The options of `session.sftp()`. */
export interface SftpOptions extends Abortable {
  /**
   * A command that starts the SFTP server, in place of the subsystem, as `sftp -s` takes one. With
   * `sudo /usr/lib/openssh/sftp-server`, all calls and transfers act as root.
   */
  command?: Command | undefined;
}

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
  readonly #unreported = new UnreportedWrites();
  readonly #transfers: SftpTransfers;
  #closing?: Promise<void>;

  private constructor(connection: Connection, client: SftpClient) {
    check.ownConstruction(client instanceof SftpClient, new.target.name, 'session.sftp()');
    this.#client = client;
    client.channel.once('end', this.#unreported.warn);
    this.#transfers = new SftpTransfers(connection, client);
  }

  /** @internal */
  static async start(connection: Connection, options?: SftpOptions): Promise<Sftp> {
    const { command, signal } = check.options(options, { command: ignore });
    const sftpCommand = command === undefined ? undefined : commandText(command);
    if (sftpCommand) checkSize('options.command', sftpCommand);
    return new Sftp(
      connection,
      await SftpClient.open(connection, signal, withSftpCommand(connection.profile, sftpCommand)),
    );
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

  /**
   * Runs a call on one path or two. It checks the arguments, expands `~`, and gives a failure the
   * code that node:fs would.
   */
  async #run<Result>(
    operation: string,
    given: RemotePath,
    options: CallOptions | NameEncoding | null | undefined,
    work: (
      at: Buffer,
      context: CallContext,
      options: CallOptions,
      other: Buffer,
    ) => Promise<Result>,
    second?: Buffer,
  ): Promise<Result> {
    const client = this.#client;
    const checked = check.options(
      typeof options === 'string' ? { encoding: options } : (options ?? undefined),
      CALL_CHECKS,
    );
    const context = { operation, path: remotePath(given), signal: checked.signal };
    const at =
      context.path[0] === TILDE ? await client.expand(context.path, context) : context.path;
    const other = second && (await client.expand(second, context));
    // Without an await, this function's frame is freed at once. Thousands of calls may be open.
    return work(at, context, checked, other!).catch(async (error: unknown) => {
      throw await explainPathError(error, client, other ? [at, other] : [at], context);
    });
  }

  /** Resolves with a file's attributes, with numbers as bigints. Symbolic links are followed. */
  stat(path: RemotePath, options: StatOptions & { bigint: true }): Promise<Stats<bigint>>;
  /**
   * Resolves with a file's attributes. Symbolic links are followed.
   *
   * @throws `ENOENT` or `EACCES`.
   */
  stat(path: RemotePath, options?: StatOptions & { bigint?: false | undefined }): Promise<Stats>;
  stat(path: RemotePath, options?: StatOptions): Promise<Stats<number | bigint>> {
    return this.#run('stat', path, options, (at, context) =>
      this.#client.call('sftp.stat', { path: at }, context),
    ).then((attributes) => this.#client.describe(attributes, options));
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
  lstat(path: RemotePath, options?: StatOptions): Promise<Stats<number | bigint>> {
    return this.#run('lstat', path, options, (at, context) =>
      this.#client.linkAttributes(at, context),
    ).then((attributes) => this.#client.describe(attributes, options));
  }

  /**
   * Tells whether a path leads to anything. It rejects where that cannot be known, as when
   * permission is denied.
   */
  async exists(path: RemotePath, options?: Abortable): Promise<boolean> {
    return this.#run('exists', path, options, async (at, context) => {
      return Boolean(await this.#client.stat(at, context).catch(unless('ENOENT', 'ENOTDIR')));
    });
  }

  /**
   * Resolves with the size and the free space of the file system that holds `path`.
   *
   * @throws `UNSUPPORTED` where the server lacks the extension.
   */
  async statfs(path: RemotePath, options?: Abortable): Promise<StatsFs> {
    return this.#run('statfs', path, options, async (at, context) => {
      this.#client.require('statvfs@openssh.com', context);
      return this.#client.call('sftp.statvfs', { path: at }, context);
    });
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
    mode?: Mode | null,
    options?: Abortable,
  ): Promise<SftpFile> {
    const [bits, permissions] = [openFlags(flags ?? 'r'), toMode(mode ?? 0o666)];
    return this.#run('open', path, options, async (at, context) => {
      return new SftpFile(
        await openFile(this.#client, at, bits, permissions, context),
        at,
        this.#unreported,
        bits,
      );
    });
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
    return this.#run('read', path, options, async (at, context, checked) => {
      const read = withFile(
        this.#client,
        at,
        openFlags(checked.flag ?? 'r'),
        0o666,
        context,
        (file) => readAll(file, 0, Infinity, checked, context),
      );
      return decodeName(await read, checked.encoding ?? 'buffer');
    });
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
    return this.#run('write', path, options, async (at, context, checked) => {
      await writeFile(
        this.#client,
        at,
        openFlags(checked.flag ?? usual),
        chunks,
        checked as WriteFileOptions,
        context,
      );
    });
  }

  /**
   * Copies a file on the server. `mode` may be `fs.constants.COPYFILE_EXCL`. Where the server has
   * the copy-data extension, the bytes never leave it.
   */
  async copyFile(from: RemotePath, to: RemotePath, mode = 0, options?: Abortable): Promise<void> {
    check.integer(0, 7)(mode, 'mode');
    await this.#run(
      'copyFile',
      from,
      options,
      (at, context, _, other) => copyFile(this.#client, at, other, mode, context),
      remotePath(to),
    );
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
        toMode(options.mode ?? 0o666),
        context,
      ).catch(async (error: unknown) => {
        throw await explainPathError(error, this.#client, [context.path], context);
      });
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
    return this.#run(
      'readdir',
      path,
      options,
      async (at, context, { encoding, recursive, withFileTypes }) => {
        const entries = await (recursive ? listTree : listAll)(this.#client, at, context);
        if (withFileTypes) await this.#client.names.addTo(entries);
        return entries.map((entry: Entry & { folder?: Buffer }) =>
          withFileTypes
            ? toDirent(entry, remotePath(path), encoding)
            : decodeName(join(entry.folder ?? Buffer.alloc(0), entry.name), encoding),
        );
      },
    );
  }

  /** Opens a directory to read it entry by entry, with names as Buffers. */
  opendir(path: RemotePath, options: OpendirOptions & { encoding: 'buffer' }): Promise<Dir<Buffer>>;
  /** Opens a directory to read it entry by entry, for one that is too large to hold in memory. */
  opendir(
    path: RemotePath,
    options?: OpendirOptions & { encoding?: BufferEncoding | undefined },
  ): Promise<Dir>;
  async opendir(path: RemotePath, options?: CallOptions): Promise<Dir<string | Buffer>> {
    return this.#run('opendir', path, options, async (at, context, { encoding, recursive }) => {
      return new Dir(
        await DirectoryWalk.open(this.#client, at, Boolean(recursive), context),
        remotePath(path),
        encoding ?? undefined,
      );
    });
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
    const home = pattern.startsWith('~/') ? '~/' : '';
    const found = await this.#run('glob', from, { signal }, (cwd, context) =>
      glob(this.#client, home ? Buffer.from('.') : cwd, pattern.slice(home.length), context),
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
    options?:
      Mode | null | (Abortable & { recursive?: boolean | undefined; mode?: Mode | undefined }),
  ): Promise<string | undefined> {
    const given =
      typeof options === 'number' || typeof options === 'string' ? { mode: options } : options;
    return this.#run(
      'mkdir',
      path,
      given,
      async (at, context, { recursive, mode: wanted = 0o777 }) => {
        const mode = toMode(wanted);
        if (recursive) return (await makeDirectories(this.#client, at, mode, context))?.toString();
        await makeDirectory(this.#client, at, mode, context);
        return undefined;
      },
    );
  }

  /**
   * Removes a file or, with `recursive`, a directory and all in it. A symbolic link is removed,
   * never what it points to. With `force`, a missing path is no error.
   */
  async rm(
    path: RemotePath,
    options?: Abortable & { recursive?: boolean | undefined; force?: boolean | undefined },
  ): Promise<void> {
    return this.#run('rm', path, options, async (at, context, checked) => {
      await remove(this.#client, at, checked, context);
    });
  }

  /**
   * Removes an empty directory.
   *
   * @throws `ENOTEMPTY`, `ENOTDIR` or `ENOENT`.
   */
  async rmdir(path: RemotePath, options?: Abortable): Promise<void> {
    return this.#run('rmdir', path, options, async (at, context) => {
      await removeDirectory(this.#client, at, context);
    });
  }

  /**
   * Removes a file or a symbolic link.
   *
   * @throws `ENOENT` or `EISDIR`.
   */
  async unlink(path: RemotePath, options?: Abortable): Promise<void> {
    return this.#run('unlink', path, options, async (at, context) => {
      await removeFile(this.#client, at, context);
    });
  }

  /**
   * Renames a file or a directory. It replaces `to` where the server has the posix-rename
   * extension, as OpenSSH has; elsewhere that is `EEXIST`.
   */
  async rename(from: RemotePath, to: RemotePath, options?: Abortable): Promise<void> {
    await this.#run(
      'rename',
      from,
      options,
      (at, context, _, other) => rename(this.#client, at, other, context),
      remotePath(to),
    );
  }

  /** Makes `path` a symbolic link whose text is `target`. */
  async symlink(
    target: RemotePath,
    path: RemotePath,
    options?: Abortable | 'dir' | 'file' | 'junction' | null,
  ): Promise<void> {
    // Node.js's third argument matters only on Windows.
    const isType = options === 'dir' || options === 'file' || options === 'junction';
    return this.#run('symlink', path, isType ? undefined : options, async (at, context) => {
      await withExactCode(
        this.#client.symlink(remotePath(target, 'target'), at, context),
        this.#client,
        at,
        context,
        ifExists,
      );
    });
  }

  /**
   * Makes `path` a hard link to the file `existing`.
   *
   * @throws `UNSUPPORTED` where the server lacks the extension.
   */
  async link(existing: RemotePath, path: RemotePath, options?: Abortable): Promise<void> {
    const client = this.#client;
    await this.#run(
      'link',
      path,
      options,
      (to, context, _, from) => {
        client.require('hardlink@openssh.com', context);
        return withExactCode(
          client.call('sftp.hardlink', { from, to }, context),
          client,
          to,
          context,
          ifExists,
        );
      },
      remotePath(existing),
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
    return this.#run('readlink', path, options, async (at, context, { encoding }) => {
      const reading = this.#client.readlink(at, context);
      return decodeName(
        await withExactCode(reading, this.#client, at, context, ifNotLink),
        encoding,
      );
    });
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
    return this.#run('realpath', path, options, async (at, context, { encoding }) => {
      // OpenSSH resolves a path whose last part is missing, and Node does not.
      const [real] = await Promise.all([
        this.#client.call('sftp.realpath', { path: at }, context),
        this.#client.stat(at, context),
      ]);
      return decodeName(real, encoding);
    });
  }

  /** Sets a file's permission bits. */
  async chmod(path: RemotePath, mode: Mode, options?: Abortable): Promise<void> {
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
    return this.#run(operation, path, options, async (at, context) => {
      await withExactCode(
        this.#client.setAttributes(at, attributes, context),
        this.#client,
        at,
        context,
        ifLeadsToDirectory,
      );
    });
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
    return this.#transfers.run(
      'download',
      remotePath(remote, 'remotePath'),
      localPath(local),
      options,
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
    const from = localPath(local);
    return this.#transfers.run('upload', remotePath(remote, 'remotePath'), from, options);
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
