import { posix } from 'node:path';
import { addAbortSignal, type Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { settle } from '../channel/streams';
import { SshError, unless } from '../errors';
import { temporaryName } from '../transfer/targets';
import { type Abortable, abortable, briefly, ignore, throwIfAborted } from '../util/abort';
import * as check from '../util/validate';

export interface FileEntry {
  name: string;
  /** Absolute. */
  path: string;
  type: 'file' | 'directory' | 'symlink' | 'other';
  size: number;
  /** The permission bits. */
  mode: number;
  mtime: Date;
}

export interface SendOptions extends Abortable {
  /** Where it is given, any other number of bytes is an error. */
  size?: number;
  /** Default: the mode of the file that is replaced, or 0o644. */
  mode?: number;
}

const TYPES: Record<number, FileEntry['type'] | undefined> = {
  0o10: 'file',
  0o04: 'directory',
  0o12: 'symlink',
};

/** From a mode with its type bits. */
export function toEntry(
  path: string,
  { size, mode, mtime }: Pick<FileEntry, 'size' | 'mode' | 'mtime'>,
): FileEntry {
  return {
    name: posix.basename(path),
    path,
    type: TYPES[mode >> 12] ?? 'other',
    size,
    mode: mode & 0o7777,
    mtime,
  };
}

/**
 * A place with files, whichever protocol reaches it. To add a back end, extend this and override the
 * protected methods; they get absolute paths, and those that are left reject with UNSUPPORTED.
 */
export abstract class FileTransfer implements AsyncDisposable {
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

  /** Rejects where the file cannot be opened. */
  async receive(path: string, options?: Abortable): Promise<Readable> {
    const source = this.#resolve('receive', path, options);
    await this.#fileAt(source, 'receive', options);
    const stream = await this.onReceive(source, { ...options });
    return options?.signal ? addAbortSignal(options.signal, stream) : stream;
  }

  /** The file appears, whole, when the stream finishes. A stream that is destroyed leaves what was there. */
  async send(path: string, options?: SendOptions): Promise<Writable> {
    const target = this.#resolve('send', path, options);
    const { signal, size, mode } = check.options(options, { size: check.offset, mode: check.mode });
    const existing = await this.#fileAt(target, 'send', options).catch(
      unless('ENOENT', 'UNSUPPORTED'),
    );
    const temporary = temporaryName(Buffer.from(target)).toString();
    const sink = await this.onSend(temporary, {
      signal,
      size,
      mode: mode ?? existing?.mode ?? 0o644,
    });
    const sinkEnded = finished(sink);
    let [sent, done] = [0, false];
    const wrongSize = (): Error =>
      new SshError('EINVAL', `${sent} bytes were sent, but size is ${size}`, {
        operation: 'send',
        path,
      });
    const complete = async (): Promise<void> => {
      if (sent !== (size ?? sent)) throw wrongSize();
      sink.end();
      await abortable(sinkEnded, signal);
      await this.onRename(temporary, target, {});
      done = true;
    };
    const discard = async (): Promise<void> => {
      sink.destroy();
      await sinkEnded.catch(ignore);
      await this.onRemove(temporary, {});
    };
    const stream = new Writable({
      signal,
      write(chunk: Buffer, _, next) {
        sent += chunk.length;
        if (sent > (size ?? Infinity)) next(wrongSize());
        else sink.write(chunk, next);
      },
      final: (next) => settle(complete(), next),
      destroy: (error, next) =>
        done ? next(error) : settle(briefly(discard()), () => next(error)),
    });
    sinkEnded.catch((error: Error) => stream.destroy(error));
    return stream;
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

  /** Writes a new, temporary file; send() renames it afterwards. */
  protected onSend(path: string, _options: SendOptions & { mode: number }): Promise<Writable> {
    return this.#unsupported('send', path);
  }

  #unsupported(operation: string, path: string): Promise<never> {
    return Promise.reject(
      new SshError('UNSUPPORTED', `${this.constructor.name} cannot do this`, { operation, path }),
    );
  }

  async #fileAt(path: string, operation: string, options?: Abortable): Promise<FileEntry> {
    const entry = await this.onStat(path, { signal: options?.signal, follow: true });
    if (entry.type === 'directory')
      throw new SshError('EISDIR', 'is a directory', { operation, path });
    return entry;
  }

  #resolve(operation: string, path: string, options?: Abortable): string {
    check.word(path, 'path');
    throwIfAborted(check.options(options, {}).signal);
    if (!this.isConnected()) throw new SshError('CLOSED', 'not connected', { operation, path });
    return posix.resolve(this.#cwd!, path);
  }
}
