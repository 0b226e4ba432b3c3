import { constants, statSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import { fromLocal } from '../../addon/failures';
import type { StatsFs } from '../../addon/operations';
import { localPath } from '../../local/paths';
import { ignore } from '../../util/abort';
import { SshError, unless } from '../../util/errors';
import * as check from '../../util/validate';
import { Confinement } from './confinement';
import { refusal } from './encoding';
import type {
  AttributeChanges,
  FileAttributes,
  FolderEntry,
  SftpFileSystem,
  SftpServerFile,
} from './file-system';
import { isSafeLink, moveFolderUp, oneAtATime } from './link-guard';
import { NameInFolder, ServedFile } from './open-folder';

const { O_CREAT, O_EXCL, O_RDONLY } = constants;
/** The mode bits that a client may set, which exclude setuid, setgid and sticky. */
const RIGHTS = 0o777;

/** A folder of this machine to serve over SFTP. */
export interface FolderOptions {
  /** The folder that the client sees as `/`. */
  root: string;
  /** Refuses every request that would change something. */
  readOnly?: boolean | undefined;
  /** The folder inside the root at which the client's relative paths start. Default `/`. */
  home?: string | undefined;
}

/**
 * The SftpFileSystem that serves a folder of this machine. No path, rename or symbolic link leads
 * out of the folder.
 */
export class FolderFileSystem implements SftpFileSystem {
  readonly home: string;
  readonly #root: string;
  readonly #inside: Confinement;
  readonly #readOnly: boolean;

  /** Checks that `root` is a folder. */
  constructor(options: FolderOptions) {
    check.exactly(
      options,
      { root: check.word, readOnly: check.flag, home: check.word },
      'the SFTP options',
    );
    check.word(options.root, 'root');
    this.#root = resolve(options.root);
    const context = { operation: 'serve', path: this.#root };
    try {
      if (!statSync(this.#root).isDirectory())
        throw new SshError('ENOTDIR', 'not a directory', context);
    } catch (error) {
      throw fromLocal(error, context);
    }
    this.home = options.home ?? '/';
    this.#inside = new Confinement(localPath(this.#root));
    this.#readOnly = options.readOnly ?? false;
  }

  stat(path: string): Promise<FileAttributes> {
    return this.#inside.find(path, true, (found) => found.stat());
  }

  lstat(path: string): Promise<FileAttributes> {
    return this.#inside.find(path, false, (found) => found.stat());
  }

  realpath(path: string): Promise<string> {
    return this.#inside.find(path, true, async (_, names) => `/${names.join('/')}`);
  }

  readlink(path: string): Promise<string> {
    return this.#inside.find(path, false, (found) => found.readLink());
  }

  statfs(path: string): Promise<StatsFs> {
    return this.#inside.find(path, true, async (found) =>
      (await found.stat()).isDirectory()
        ? found.enter((folder) => folder.space())
        : found.folder.space(),
    );
  }

  async open(path: string, flags: number, mode: number): Promise<SftpServerFile> {
    if (flags !== O_RDONLY) this.#mayWrite();
    const follow = (flags & (O_CREAT | O_EXCL)) !== (O_CREAT | O_EXCL);
    const file = await this.#inside.find(path, follow, (found) =>
      found.openFile(flags, mode & RIGHTS),
    );
    const stats = await file.stat().catch(ignore);
    if (!stats?.isFile()) {
      await file.close();
      throw refusal(stats?.isDirectory() ? 'EISDIR' : 'EACCES');
    }
    return {
      read: (buffer, position) => file.read(buffer, position),
      write: (data, position) => file.write(data, position),
      stat: () => file.stat(),
      setAttributes: (changes) => this.#change(file, changes),
      sync: () => file.sync(),
      close: () => file.close(),
    };
  }

  async readdir(path: string): Promise<AsyncIterable<FolderEntry>> {
    const entries = await this.#inside.find(path, true, (found) =>
      found.enter((folder) => folder.list()),
    );
    return (async function* () {
      yield* entries;
    })();
  }

  async mkdir(path: string, mode: number): Promise<void> {
    await this.#write(path, (at) => at.makeFolder(mode & RIGHTS));
  }

  rmdir(path: string): Promise<void> {
    return this.#write(path, (at) => at.remove(true));
  }

  unlink(path: string): Promise<void> {
    return this.#write(path, (at) => at.remove(false));
  }

  rename(from: string, to: string, { overwrite }: { overwrite: boolean }): Promise<void> {
    return this.#giveName(from, to, async (source, target, oldDepth, newDepth) => {
      if (!overwrite && (await target.stat().catch(ignore))) throw refusal('EEXIST');
      const move = (): Promise<void> => source.giveName('rename', target);
      const movesUp = this.#root !== '/' && newDepth < oldDepth;
      return movesUp && (await source.stat()).isDirectory()
        ? moveFolderUp(source, oldDepth, newDepth, move)
        : move();
    });
  }

  link(existing: string, path: string): Promise<void> {
    return this.#giveName(existing, path, (source, target) => source.giveName('hardLink', target));
  }

  /**
   * Makes `path` a symbolic link. An absolute `target` starts at the client's root, and is stored
   * as a relative one, so that it leads to the same file on this machine.
   */
  symlink(target: string, path: string): Promise<void> {
    return oneAtATime(this.#root, () =>
      this.#write(path, async (at, names) => {
        const stored =
          target.startsWith('/') && this.#root !== '/'
            ? posix.relative(`/${names.slice(0, -1).join('/')}`, target) || '.'
            : target;
        await this.#refuseEscape(stored, names);
        await at.makeLink(stored);
      }),
    );
  }

  setAttributes(path: string, changes: AttributeChanges): Promise<void> {
    return this.#inside.find(path, true, (found) => this.#change(found, changes));
  }

  #mayWrite(): void {
    if (this.#readOnly) throw refusal('EROFS');
  }

  async #write<Result>(
    path: string,
    act: (at: NameInFolder, names: string[]) => Promise<Result>,
  ): Promise<Result> {
    this.#mayWrite();
    return this.#inside.find(path, false, act);
  }

  /** Runs a rename or a hard link, unless it would put a symbolic link where that points out. */
  #giveName(
    from: string,
    to: string,
    act: (
      source: NameInFolder,
      target: NameInFolder,
      oldDepth: number,
      newDepth: number,
    ) => Promise<void>,
  ): Promise<void> {
    return oneAtATime(this.#root, () =>
      this.#write(from, (source, oldNames) =>
        this.#write(to, async (target, names) => {
          const text = await source.readLink().catch(ignore);
          if (text) await this.#refuseEscape(text, names);
          await act(source, target, oldNames.length, names.length);
        }),
      ),
    );
  }

  /**
   * Refuses a link with this text at these names if it would point out of the root: by itself, or
   * through a link that the host has put there.
   */
  async #refuseEscape(text: string, names: string[]): Promise<void> {
    if (this.#root === '/') return;
    const isAbsolute = text.startsWith('/');
    if (!isAbsolute && !isSafeLink(text, names.length - 1)) throw refusal('EACCES');
    const path = isAbsolute
      ? await this.#inside.fromOutside(text)
      : [...names.slice(0, -1), text].join('/');
    await this.#inside
      .find(path, true, async () => {})
      .catch(unless('ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG'));
  }

  async #change(
    file: ServedFile | NameInFolder,
    { size, mode, uid, gid, atimeMs, mtimeMs }: AttributeChanges,
  ): Promise<void> {
    this.#mayWrite();
    const now = uid === undefined ? undefined : await file.stat();
    if (now && (now.uid !== uid || now.gid !== gid)) throw refusal('EPERM');
    if (size !== undefined) await file.truncate(size);
    if (mode !== undefined) await file.setMode(mode & RIGHTS);
    if (mtimeMs !== undefined)
      await file.setTimes({ atime: (atimeMs ?? mtimeMs) / 1000, mtime: mtimeMs / 1000 });
  }
}

export function fileSystemOf(source: FolderOptions | SftpFileSystem): SftpFileSystem {
  check.record(source, 'sftp');
  const isOwn = ['stat', 'open', 'readdir'].some(
    (method) => typeof (source as Record<string, unknown>)[method] === 'function',
  );
  return isOwn ? source : new FolderFileSystem(source as FolderOptions);
}
