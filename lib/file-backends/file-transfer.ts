import { posix } from 'node:path';
import { addAbortSignal, type Readable, type Writable } from 'node:stream';
import { Sftp } from '../client/sftp';
import type { TransferResult } from '../transfer/engine/options';
import { type Abortable, ignore, throwIfAborted } from '../util/abort';
import { addCallerStacks } from '../util/caller-stack';
import { SshError } from '../util/errors';
import { type PathSyntax, POSIX_PATHS } from '../util/paths';
import * as check from '../util/validate';
import { copyBetween, type CopyToOptions } from './copying';
import type { FileEntry } from './entry';
import { receiveChecked } from './receiving';
import { type BackEndSendOptions, FileSender, type SendOptions } from './sending';

/** @internal Names the method that makes a path absolute, which is no part of the API. */
export const RESOLVE = Symbol('resolve');

/** The options of a FileTransfer's `mkdir()`. */
export interface MkdirOptions extends Abortable {
  /** The directory's permission bits. A umask may take some away. */
  mode?: number | undefined;
}

/**
 * One interface to files, whether they are local or reached by SFTP, SCP or FTP.
 *
 * To add a back end, extend this class and override its protected `on…()` methods. They get
 * absolute paths, and those that you leave out reject with `UNSUPPORTED`.
 *
 * @example
 * ```ts
 * const files = new SftpFileTransfer('deploy@example.org');
 * await files.connect();
 * console.log(await files.list('/srv'));
 * await files.disconnect();
 * ```
 */
export abstract class FileTransfer implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  #cwd?: string;
  #connecting?: Promise<void>;

  /** Connects, and sets the working directory. It does nothing when already connected. */
  async connect(options?: Abortable): Promise<void> {
    const checked = check.options(options, {});
    if (this.isConnected()) return;
    await (this.#connecting ??= this.onConnect(checked)
      .then((home) => void (this.#cwd = home))
      .finally(() => (this.#connecting = undefined)));
  }

  /** Disconnects. `connect()` can be called again afterwards. */
  async disconnect(): Promise<void> {
    await this.#connecting?.catch(ignore);
    this.#cwd = undefined;
    await this.onDisconnect();
  }

  /** Tells whether `connect()` has succeeded, and the connection is still there. */
  isConnected(): boolean {
    return this.#cwd !== undefined && this.isAlive();
  }

  /** Resolves with the working directory, at which relative paths start. */
  async pwd(): Promise<string> {
    return this.#resolve('pwd', '.');
  }

  /**
   * Changes the working directory, and resolves with its absolute path.
   *
   * @throws `ENOENT` or `ENOTDIR`.
   */
  async changeDir(path: string, options?: Abortable): Promise<string> {
    const target = this.#resolve('changeDir', path, options);
    const { type } = await this.onStat(target, { ...options, follow: true });
    if (type !== 'directory')
      throw new SshError('ENOTDIR', 'not a directory', { operation: 'changeDir', path });
    return (this.#cwd = target);
  }

  /** Lists a directory, sorted by name. Symbolic links are listed as links. */
  async list(path = '.', options?: Abortable): Promise<FileEntry[]> {
    const entries = await this.onList(this.#resolve('list', path, options), { ...options });
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Describes a file, a directory or a symbolic link itself or, with `follow`, what a link leads to. */
  async stat(
    path: string,
    options?: Abortable & { follow?: boolean | undefined },
  ): Promise<FileEntry> {
    const { follow = false, signal } = check.options(options, { follow: check.flag });
    return this.onStat(this.#resolve('stat', path, { signal }), { ...options, follow });
  }

  /** Resolves with the text of a symbolic link. */
  async readlink(path: string, options?: Abortable): Promise<string> {
    return this.onReadlink(this.#resolve('readlink', path, options), { ...options });
  }

  /**
   * Makes a directory.
   *
   * @throws `EEXIST` where something has that name.
   */
  async mkdir(path: string, options?: MkdirOptions): Promise<void> {
    const { signal } = check.options(options, { mode: check.mode });
    await this.onMkdir(this.#resolve('mkdir', path, { signal }), { ...options });
  }

  /** Removes a file, a link, or a directory with all that is in it. */
  async remove(path: string, options?: Abortable): Promise<void> {
    const target = this.#resolve('remove', path, options);
    const isRoot = this.paths.rootOf(Buffer.from(target)).toString() === target;
    if (isRoot || /(^|[/\\])\.\.?\/*$/.test(path)) {
      throw new SshError('EINVAL', "refusing to remove '/', '.' or '..'", {
        operation: 'remove',
        path,
      });
    }
    await this.onRemove(target, { ...options });
  }

  /** Renames `from` to exactly `to`, and replaces a file that has that name. */
  async rename(from: string, to: string, options?: Abortable): Promise<void> {
    await this.onRename(this.#resolve('rename', from, options), this.#resolve('rename', to), {
      ...options,
    });
  }

  /**
   * Opens a file, and resolves with a stream of its bytes. The stream fails with `FILE_CHANGED` if
   * the file is rewritten meanwhile.
   *
   * @throws `ENOENT`, `EACCES` or `EISDIR`.
   */
  async receive(path: string, options?: Abortable): Promise<Readable> {
    const source = this.#resolve('receive', path, options);
    const stat = (): Promise<FileEntry> => this.onStat(source, { ...options, follow: true });
    const entry = await stat();
    if (entry.type === 'directory')
      throw new SshError('EISDIR', 'is a directory', { operation: 'receive', path: source });
    const stream = await receiveChecked(entry, {
      stat,
      open: () => this.onReceive(source, { ...options }),
    });
    return options?.signal ? addAbortSignal(options.signal, stream) : stream;
  }

  /**
   * Resolves with a stream that writes a file. The file appears, whole, when the stream finishes; a
   * stream that is destroyed leaves the old file. A symbolic link is followed, and a pipe or a
   * device is written in place.
   */
  async send(path: string, options?: SendOptions): Promise<Writable> {
    const checked = check.options(options, {
      size: check.offset,
      mode: check.mode,
      inPlace: check.flag,
    });
    const { signal } = checked;
    return new FileSender(
      {
        paths: this.paths,
        stat: (at, follow) => this.onStat(at, { signal, follow }),
        readlink: (at) => this.onReadlink(at, { signal }),
        send: (at, how) => this.onSend(at, how),
        receive: (at) => this.onReceive(at, {}),
        rename: (from, to) => this.onRename(from, to, {}),
        remove: (at) => this.onRemove(at, {}),
      },
      this.#resolve('send', path, { signal }),
      checked,
    ).start();
  }

  /**
   * Copies files and trees, each under its own name, into a folder of another back end. Between this
   * machine and SFTP they move as with `download()` and `upload()`.
   *
   * @throws `TRANSFER_INCOMPLETE` when some files failed, or `CONNECTION_LOST`.
   */
  async copyTo(
    paths: string | readonly string[],
    target: FileTransfer,
    folder = '.',
    options?: CopyToOptions,
  ): Promise<TransferResult> {
    if (!(target instanceof FileTransfer))
      throw check.invalidType('target', 'a FileTransfer', target);
    const checked = check.options(options, {
      onProgress: check.callback,
      skipExisting: check.flag,
    });
    const { onProgress, skipExisting, signal } = checked;
    const sources = [paths].flat().map((path) => this.#resolve('copy', path, { signal }));
    const [from, to] = [this.shortcutEnd, target.shortcutEnd];
    const shortcut =
      from === 'local'
        ? typeof to === 'object' && to.upload.bind(to)
        : to === 'local' && from?.download.bind(from);
    const ends = { source: this, target, paths: target.paths, shortcut: shortcut || undefined };
    return copyBetween(ends, sources, target.#resolve('copy', folder), {
      onProgress,
      skipExisting,
      signal,
    });
  }

  /** Calls `disconnect()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect();
  }

  /**
   * For back ends: connects, and resolves with the absolute path of the first working directory.
   */
  protected abstract onConnect(options: Abortable): Promise<string>;

  /** For back ends: releases what `onConnect()` acquired. */
  protected async onDisconnect(): Promise<void> {}

  /** For back ends: returns false once the connection is lost. */
  protected isAlive(): boolean {
    return true;
  }

  /** For back ends: describes `path` or, with `follow`, what a symbolic link there leads to. */
  protected onStat(path: string, _options: Abortable & { follow: boolean }): Promise<FileEntry> {
    return this.#unsupported('stat', path);
  }

  /** For back ends: lists a directory, in any order, without `.` and `..`. */
  protected onList(path: string, _options: Abortable): Promise<FileEntry[]> {
    return this.#unsupported('list', path);
  }

  /** For back ends: makes one directory. */
  protected onMkdir(path: string, _options: MkdirOptions): Promise<void> {
    return this.#unsupported('mkdir', path);
  }

  /** For back ends: removes a file, a link, or a directory with all that is in it. */
  protected onRemove(path: string, _options: Abortable): Promise<void> {
    return this.#unsupported('remove', path);
  }

  /** For back ends: renames a file or a directory, and replaces a file that has the new name. */
  protected onRename(from: string, _to: string, _options: Abortable): Promise<void> {
    return this.#unsupported('rename', from);
  }

  /** For back ends: opens a file for reading. */
  protected onReceive(path: string, _options: Abortable): Promise<Readable> {
    return this.#unsupported('receive', path);
  }

  /**
   * For back ends: resolves with a symbolic link's text. Without this method, `send()` replaces a
   * link and does not follow it.
   */
  protected onReadlink(path: string, _options: Abortable): Promise<string> {
    return this.#unsupported('readlink', path);
  }

  /**
   * For back ends: opens a new, temporary file for writing, which `send()` renames afterwards. With
   * `inPlace`, `path` is the target itself.
   */
  protected onSend(path: string, _options: BackEndSendOptions): Promise<Writable> {
    return this.#unsupported('send', path);
  }

  #unsupported(operation: string, path: string): Promise<never> {
    return Promise.reject(
      new SshError('UNSUPPORTED', `${this.constructor.name} cannot do this`, { operation, path }),
    );
  }

  #resolve(operation: string, path: string, options?: Abortable): string {
    check.word(path, 'path');
    throwIfAborted(check.options(options, {}).signal);
    if (!this.isConnected()) throw new SshError('CLOSED', 'not connected', { operation, path });
    return this[RESOLVE](this.#cwd!, path);
  }

  /** @internal Where the files are, if the transfer engine can reach them. */
  protected get shortcutEnd(): 'local' | Sftp | undefined {
    return undefined;
  }

  /** @internal */
  protected get paths(): PathSyntax {
    return POSIX_PATHS;
  }

  /** @internal */
  protected [RESOLVE](folder: string, path: string): string {
    return posix.resolve(folder, path);
  }
}
