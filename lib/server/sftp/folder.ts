import { constants, statSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { posix, resolve } from 'node:path';
import { fromLocal } from '../../addon/failures';
import type { StatsFs } from '../../addon/operations';
import { ignore } from '../../util/abort';
import { SshError, unless } from '../../util/errors';
import { nameFromBytes, nameToBytes } from '../../util/name-encoding';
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

const { O_CREAT, O_EXCL, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = constants;
const STATS_AT_ONCE = 64;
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

type Changeable = Pick<fs.FileHandle, 'truncate' | 'chmod' | 'utimes'> & {
  stat(): Promise<FileAttributes>;
};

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
    this.#inside = new Confinement(this.#root);
    this.#readOnly = options.readOnly ?? false;
  }

  stat(path: string): Promise<FileAttributes> {
    return this.#inside.find(path, true, (found) => fs.lstat(found.path));
  }

  lstat(path: string): Promise<FileAttributes> {
    return this.#inside.find(path, false, (found) => fs.lstat(found.path));
  }

  realpath(path: string): Promise<string> {
    return this.#inside.find(path, true, async ({ names }) => `/${names.join('/')}`);
  }

  readlink(path: string): Promise<string> {
    return this.#inside.find(path, false, async (found) =>
      nameFromBytes(await fs.readlink(found.path, 'buffer')),
    );
  }

  statfs(path: string): Promise<StatsFs> {
    return this.#inside.pin(path, (pinned) => fs.statfs(pinned));
  }

  async open(path: string, flags: number, mode: number): Promise<SftpServerFile> {
    if (flags !== O_RDONLY) this.#mayWrite();
    const file = await this.#inside.find(
      path,
      (flags & (O_CREAT | O_EXCL)) !== (O_CREAT | O_EXCL),
      (found) => fs.open(found.path, flags | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, mode & RIGHTS),
    );
    const stats = await file.stat().catch(ignore);
    if (!stats?.isFile()) {
      await file.close();
      throw refusal(stats?.isDirectory() ? 'EISDIR' : 'EACCES');
    }
    return {
      read: async (buffer, position) =>
        (await file.read(buffer, 0, buffer.length, position)).bytesRead,
      async write(data, position) {
        for (let done = 0; done < data.length;)
          done += (await file.write(data, done, data.length - done, position + done)).bytesWritten;
      },
      stat: () => file.stat(),
      setAttributes: (changes) => this.#change(file, changes),
      sync: () => file.sync(),
      close: () => file.close(),
    };
  }

  async readdir(path: string): Promise<AsyncIterable<FolderEntry>> {
    const names = await this.#inside.pin(path, (pinned) => fs.readdir(pinned, 'buffer'));
    const inside = this.#inside;
    return (async function* () {
      for (let at = 0; at < names.length; at += STATS_AT_ONCE) {
        const some = names.slice(at, at + STATS_AT_ONCE);
        const found = await inside.pin(path, (pinned) =>
          Promise.all(
            some.map((name) =>
              fs.lstat(Buffer.concat([pinned, Buffer.from('/'), name])).catch(ignore),
            ),
          ),
        );
        for (const [index, attributes] of found.entries())
          if (attributes) yield { name: nameFromBytes(some[index]!), attributes };
      }
    })();
  }

  async mkdir(path: string, mode: number): Promise<void> {
    await this.#write(path, (at) => fs.mkdir(at, mode & RIGHTS));
  }

  rmdir(path: string): Promise<void> {
    return this.#write(path, (at) => fs.rmdir(at));
  }

  unlink(path: string): Promise<void> {
    return this.#write(path, (at) => fs.unlink(at));
  }

  rename(from: string, to: string, { overwrite }: { overwrite: boolean }): Promise<void> {
    return this.#giveName(from, to, async (source, target, oldDepth, newDepth) => {
      if (!overwrite && (await fs.lstat(target).catch(ignore))) throw refusal('EEXIST');
      const move = (): Promise<void> => fs.rename(source, target);
      const movesUp = this.#root !== '/' && newDepth < oldDepth;
      return movesUp && (await fs.lstat(source)).isDirectory()
        ? moveFolderUp(source, oldDepth, newDepth, move)
        : move();
    });
  }

  link(existing: string, path: string): Promise<void> {
    return this.#giveName(existing, path, (source, target) => fs.link(source, target));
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
        await fs.symlink(nameToBytes(stored), at);
      }),
    );
  }

  setAttributes(path: string, changes: AttributeChanges): Promise<void> {
    return this.#inside.pin(path, (pinned) => {
      const file: Changeable = {
        stat: () => fs.stat(pinned),
        truncate: async (size) =>
          (await fs.stat(pinned)).isFile()
            ? fs.truncate(pinned, size)
            : Promise.reject(refusal('EINVAL')),
        chmod: (mode) => fs.chmod(pinned, mode),
        utimes: (atime, mtime) => fs.utimes(pinned, atime, mtime),
      };
      return this.#change(file, changes);
    });
  }

  #mayWrite(): void {
    if (this.#readOnly) throw refusal('EROFS');
  }

  async #write<Result>(
    path: string,
    act: (at: Buffer, names: string[]) => Promise<Result>,
  ): Promise<Result> {
    this.#mayWrite();
    return this.#inside.find(path, false, (found) => act(found.path, found.names));
  }

  /** Runs a rename or a hard link, unless it would put a symbolic link where that points out. */
  #giveName(
    from: string,
    to: string,
    act: (source: Buffer, target: Buffer, oldDepth: number, newDepth: number) => Promise<void>,
  ): Promise<void> {
    return oneAtATime(this.#root, () =>
      this.#write(from, (source, oldNames) =>
        this.#write(to, async (target, names) => {
          const text = await fs.readlink(source, 'buffer').catch(ignore);
          if (text) await this.#refuseEscape(nameFromBytes(text), names);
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
    file: Changeable,
    { size, mode, uid, gid, atimeMs, mtimeMs }: AttributeChanges,
  ): Promise<void> {
    this.#mayWrite();
    const now = uid === undefined ? undefined : await file.stat();
    if (now && (now.uid !== uid || now.gid !== gid)) throw refusal('EPERM');
    if (size !== undefined) await file.truncate(size);
    if (mode !== undefined) await file.chmod(mode & RIGHTS);
    if (mtimeMs !== undefined) await file.utimes((atimeMs ?? mtimeMs) / 1000, mtimeMs / 1000);
  }
}

export function fileSystemOf(source: FolderOptions | SftpFileSystem): SftpFileSystem {
  check.record(source, 'sftp');
  const isOwn = ['stat', 'open', 'readdir'].some(
    (method) => typeof (source as Record<string, unknown>)[method] === 'function',
  );
  return isOwn ? source : new FolderFileSystem(source as FolderOptions);
}
