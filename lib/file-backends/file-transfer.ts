import { posix } from 'node:path';
import { addAbortSignal, type Readable, type Writable } from 'node:stream';
import { type Abortable, ignore, throwIfAborted } from '../util/abort';
import { addCallerStacks } from '../util/caller-stack';
import { SshError } from '../util/errors';
import * as check from '../util/validate';
import type { FileEntry } from './entry';
import { receiveChecked } from './receiving';
import { type BackEndSendOptions, FileSender, type SendOptions } from './sending';

/**
 * A place with files, whichever protocol reaches it. To add a back end, extend this and override the
 * protected methods; they get absolute paths, and those that are left reject with UNSUPPORTED.
 */
export abstract class FileTransfer implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  #cwd?: string;
  #connecting?: Promise<void>;

  /** Does nothing when connected. */
  async connect(options?: Abortable): Promise<void> {
    const checked = check.options(options, {});
    if (this.isConnected()) return;
    await (this.#connecting ??= this.onConnect(checked)
      .then((home) => void (this.#cwd = home))
      .finally(() => (this.#connecting = undefined)));
  }

  /** connect() can be called again afterwards. */
  async disconnect(): Promise<void> {
    await this.#connecting?.catch(ignore);
    this.#cwd = undefined;
    await this.onDisconnect();
  }

  isConnected(): boolean {
    return this.#cwd !== undefined && this.isAlive();
  }

  async pwd(): Promise<string> {
    return this.#resolve('pwd', '.');
  }

  /** Gives the new working directory. */
  async changeDir(path: string, options?: Abortable): Promise<string> {
    const target = this.#resolve('changeDir', path, options);
    const { type } = await this.onStat(target, { ...options, follow: true });
    if (type !== 'directory')
      throw new SshError('ENOTDIR', 'not a directory', { operation: 'changeDir', path });
    return (this.#cwd = target);
  }

  /** Sorted by name. Links are listed as links. */
  async list(path = '.', options?: Abortable): Promise<FileEntry[]> {
    const entries = await this.onList(this.#resolve('list', path, options), { ...options });
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Of a link itself, not of what it points to. */
  async stat(path: string, options?: Abortable): Promise<FileEntry> {
    return this.onStat(this.#resolve('stat', path, options), { ...options, follow: false });
  }

  /** EEXIST where something is there. */
  async mkdir(path: string, options?: Abortable): Promise<void> {
    await this.onMkdir(this.#resolve('mkdir', path, options), { ...options });
  }

  /** A file, a link, or a directory with all that is in it. */
  async remove(path: string, options?: Abortable): Promise<void> {
    const target = this.#resolve('remove', path, options);
    if (target === '/' || /(^|\/)\.\.?\/*$/.test(path)) {
      throw new SshError('EINVAL', "refusing to remove '/', '.' or '..'", {
        operation: 'remove',
        path,
      });
    }
    await this.onRemove(target, { ...options });
  }

  /** To exactly `to`, replacing a file there. */
  async rename(from: string, to: string, options?: Abortable): Promise<void> {
    await this.onRename(this.#resolve('rename', from, options), this.#resolve('rename', to), {
      ...options,
    });
  }

  /** Rejects where the file cannot be opened. The stream fails with FILE_CHANGED if the file is rewritten meanwhile. */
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
   * The file appears, whole, when the stream finishes. A stream that is destroyed leaves what was there.
   * A link is followed, and a pipe or a device is written in place.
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

  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect();
  }

  /** Gives the absolute path to start in. */
  protected abstract onConnect(options: Abortable): Promise<string>;

  protected async onDisconnect(): Promise<void> {}

  /** False once the connection is lost. */
  protected isAlive(): boolean {
    return true;
  }

  protected onStat(path: string, _options: Abortable & { follow: boolean }): Promise<FileEntry> {
    return this.#unsupported('stat', path);
  }

  protected onList(path: string, _options: Abortable): Promise<FileEntry[]> {
    return this.#unsupported('list', path);
  }

  protected onMkdir(path: string, _options: Abortable): Promise<void> {
    return this.#unsupported('mkdir', path);
  }

  protected onRemove(path: string, _options: Abortable): Promise<void> {
    return this.#unsupported('remove', path);
  }

  protected onRename(from: string, _to: string, _options: Abortable): Promise<void> {
    return this.#unsupported('rename', from);
  }

  protected onReceive(path: string, _options: Abortable): Promise<Readable> {
    return this.#unsupported('receive', path);
  }

  /** Gives a symbolic link's text. Without it, send() replaces a link and does not follow it. */
  protected onReadlink(path: string, _options: Abortable): Promise<string> {
    return this.#unsupported('readlink', path);
  }

  /** Writes a new, temporary file, which send() then renames. With `inPlace` it writes the target itself. */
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
    return posix.resolve(this.#cwd!, path);
  }
}
