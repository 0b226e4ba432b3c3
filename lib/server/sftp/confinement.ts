// Finds paths inside a folder so that nothing leads out, even while others rename and link. Each
// step opens one name, without following it, in a folder that is already open. Node has no openat(),
// so that folder is named by Linux's /proc/self/fd.
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { unless } from '../../util/errors';
import { nameFromBytes, nameToBytes } from '../../util/name-encoding';
import { refusal } from './encoding';

const O_PATH = 0o10000000;
const MAX_LINKS = 40;
const MAX_DEPTH = 256;

const pathOf = (handle: fs.FileHandle, name?: string): Buffer =>
  nameToBytes(`/proc/self/fd/${handle.fd}${name === undefined ? '' : `/${name}`}`);

export interface Found {
  /**
   * A path to use in one system call. Only its last name can still be a link, so the call must not
   * follow links.
   */
  path: Buffer;
  /** The path's names from the root, with links resolved. */
  names: string[];
}

export class Confinement {
  constructor(private readonly root: string) {}

  /**
   * Resolves a client's path inside the root, and runs `use` on it. With `follow`, a link at the
   * end is resolved too.
   */
  async find<Result>(
    path: string,
    follow: boolean,
    use: (found: Found) => Promise<Result>,
  ): Promise<Result> {
    const folders = [await fs.open(this.root, O_PATH | constants.O_DIRECTORY)];
    const names: string[] = [];
    const ahead = path.split('/').reverse();
    const leave = async (): Promise<void> => {
      if (names.pop() === undefined) throw refusal('EACCES');
      await folders.pop()!.close();
    };
    try {
      for (let name, links = 0; (name = ahead.pop()) !== undefined;) {
        if (name === '..') await leave();
        if (name === '' || name === '.' || name === '..') continue;
        const here = pathOf(folders.at(-1)!, name);
        const isLast = ahead.length === 0;
        if (!isLast) {
          if (names.length >= MAX_DEPTH) throw refusal('ENAMETOOLONG');
          const folder = await fs
            .open(here, O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW)
            .catch(unless('ENOTDIR'));
          if (folder) {
            folders.push(folder);
            names.push(name);
            continue;
          }
        }
        const target =
          isLast && !follow
            ? undefined
            : await fs.readlink(here, 'buffer').catch(unless('EINVAL', 'ENOENT'));
        if (!target && isLast) return await use({ path: here, names: [...names, name] });
        if (!target) throw refusal('ENOTDIR');
        if (++links > MAX_LINKS) throw refusal('ELOOP');
        let next = nameFromBytes(target);
        if (next.startsWith('/')) {
          next = await this.fromOutside(next);
          while (names.length > 0) await leave();
        }
        ahead.push(...next.split('/').reverse());
      }
      return await use({ path: pathOf(folders.at(-1)!, '.'), names });
    } finally {
      await Promise.all(folders.map((folder) => folder.close()));
    }
  }

  /**
   * Like find(), for system calls that always follow links. The path given to `use` names the very
   * file that was found, even if it is replaced meanwhile.
   */
  pin<Result>(path: string, use: (path: Buffer) => Promise<Result>): Promise<Result> {
    return this.find(path, true, async (found) => {
      const pinned = await fs.open(found.path, O_PATH | constants.O_NOFOLLOW);
      try {
        if ((await pinned.stat()).isSymbolicLink()) throw refusal('ELOOP');
        return await use(pathOf(pinned));
      } finally {
        await pinned.close();
      }
    });
  }

  /**
   * Converts the text of an absolute link, which is a path of this machine, to a path from the
   * root. It refuses one that leads outside.
   */
  async fromOutside(target: string): Promise<string> {
    const prefix = (await fs.realpath(this.root)).replace(/\/$/, '');
    if (!`${target}/`.startsWith(`${prefix}/`)) throw refusal('EACCES');
    return target.slice(prefix.length);
  }
}
