// Folders and files that the addon holds open. Node.js cannot open a name inside an open folder.
import { constants } from 'node:fs';
import type {
  FolderHandle,
  LocalFileHandle,
  NativeAttributes,
  StatsFs,
} from '../../addon/operations';
import { runFileJob } from '../../local/jobs';
import { Stats } from '../../protocol/sftp/stats';
import { nameFromBytes, nameToBytes } from '../../util/name-encoding';
import { refusal } from './encoding';

const { O_APPEND, O_CREAT, O_EXCL, O_RDWR, O_TRUNC, O_WRONLY } = constants;
/** The most bytes that one read gives. */
const MAX_READ = 1 << 20;

interface Times {
  atime: number;
  mtime: number;
}

/** A regular file that a client has opened. */
export class ServedFile {
  readonly #calls = new Set<Promise<unknown>>();
  #closing?: Promise<void>;

  constructor(private readonly file: LocalFileHandle) {}

  /** The file is closed only after its calls, because its descriptor may be given out again. */
  async #call<Result>(start: () => Promise<Result>): Promise<Result> {
    if (this.#closing) throw refusal('EBADF');
    const call = start();
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }

  read(buffer: Buffer, position: number): Promise<number> {
    const args = { file: this.file, position, length: Math.min(buffer.length, MAX_READ) };
    return this.#call(() => runFileJob('file.read', args, {}, buffer));
  }

  write(data: Buffer, position: number): Promise<void> {
    return this.#call(() => runFileJob('file.write', { file: this.file, data, position }));
  }

  async stat(): Promise<Stats> {
    return new Stats(await this.#call(() => runFileJob('file.stat', { file: this.file })));
  }

  truncate(size: number): Promise<void> {
    return this.#call(() => runFileJob('file.truncate', { file: this.file, size }));
  }

  setMode(mode: number): Promise<void> {
    return this.#call(() => runFileJob('file.setMode', { file: this.file, mode }));
  }

  setTimes(times: Times): Promise<void> {
    return this.#call(() => runFileJob('file.setTimes', { file: this.file, ...times }));
  }

  sync(): Promise<void> {
    return this.#call(() => runFileJob('file.sync', { file: this.file }));
  }

  close(): Promise<void> {
    return (this.#closing ??= Promise.allSettled(this.#calls).then(() =>
      runFileJob('file.close', { file: this.file }),
    ));
  }
}

/** A name in an open folder. No method follows a link that has this name. `.` is the folder itself. */
export class NameInFolder {
  readonly #at: { folder: FolderHandle; name: Buffer };

  constructor(
    readonly folder: OpenFolder,
    name: string,
  ) {
    this.#at = { folder: folder.handle, name: nameToBytes(name) };
  }

  /** Rejects with ENOTDIR for a link. */
  async openFolder(): Promise<OpenFolder> {
    return new OpenFolder(await runFileJob('folder.openFolder', this.#at));
  }

  /** Opens the folder that has this name for as long as `use` runs. */
  async enter<Result>(use: (folder: OpenFolder) => Promise<Result>): Promise<Result> {
    if (this.#at.name.toString() === '.') return use(this.folder);
    const folder = await this.openFolder();
    return use(folder).finally(() => folder.close());
  }

  async openFile(flags: number, mode = 0): Promise<ServedFile> {
    const has = (flag: number): boolean => (flags & flag) !== 0;
    const how = {
      reads: !has(O_WRONLY),
      writes: has(O_WRONLY | O_RDWR),
      appends: has(O_APPEND),
      creates: has(O_CREAT),
      isExclusive: has(O_EXCL),
      truncates: has(O_TRUNC),
    };
    return new ServedFile(await runFileJob('folder.openFile', { ...this.#at, ...how, mode }));
  }

  async stat(): Promise<Stats> {
    return new Stats(await runFileJob('folder.stat', this.#at));
  }

  /** Rejects with EINVAL for anything but a link. */
  async readLink(): Promise<string> {
    return nameFromBytes(await runFileJob('folder.readLink', this.#at));
  }

  async truncate(size: number): Promise<void> {
    if (!(await this.stat()).isFile()) throw refusal('EINVAL');
    const file = await this.openFile(O_WRONLY);
    await file.truncate(size).finally(() => file.close());
  }

  setMode(mode: number): Promise<void> {
    return runFileJob('folder.setMode', { ...this.#at, mode });
  }

  setTimes(times: Times): Promise<void> {
    return runFileJob('folder.setTimes', { ...this.#at, ...times });
  }

  makeFolder(mode: number): Promise<void> {
    return runFileJob('folder.makeFolder', { ...this.#at, mode });
  }

  makeLink(text: string): Promise<void> {
    return runFileJob('folder.makeLink', { ...this.#at, text: nameToBytes(text) });
  }

  remove(isFolder: boolean): Promise<void> {
    return runFileJob('folder.remove', { ...this.#at, isFolder });
  }

  /** A rename replaces a file that has the new name. */
  giveName(how: 'rename' | 'hardLink', other: NameInFolder): Promise<void> {
    const { folder: to, name: newName } = other.#at;
    return runFileJob(`folder.${how}`, { ...this.#at, to, newName });
  }
}

/** Its calls must have settled before it is closed. */
export class OpenFolder {
  constructor(readonly handle: FolderHandle) {}

  static async at(path: Buffer): Promise<OpenFolder> {
    return new OpenFolder(await runFileJob('path.openFolder', { path }));
  }

  /** Leaves out the entries that have gone since the folder was read. */
  async list(): Promise<{ name: string; attributes: Stats }[]> {
    const flat = await runFileJob('folder.list', { folder: this.handle });
    const entries = [];
    for (let at = 0; at < flat.length; at += 2) {
      const [name, attributes] = [flat[at] as Buffer, flat[at + 1] as NativeAttributes | undefined];
      if (attributes)
        entries.push({ name: nameFromBytes(name), attributes: new Stats(attributes) });
    }
    return entries;
  }

  space(): Promise<StatsFs> {
    return runFileJob('folder.space', { folder: this.handle });
  }

  close(): Promise<void> {
    return runFileJob('folder.close', { folder: this.handle });
  }
}
