// Finds paths inside a folder so that nothing leads out, even while others rename and link. Each
// step opens one name, without following it, in a folder that is already open.
import { realpath } from '../../local/fs';
import { system } from '../../system/system';
import { unless } from '../../util/errors';
import { nameFromBytes, nameToBytes } from '../../util/name-encoding';
import { refusal } from './encoding';
import { NameInFolder, OpenFolder } from './open-folder';

const MAX_LINKS = 40;
const MAX_DEPTH = 256;

export class Confinement {
  constructor(private readonly root: Buffer) {}

  /**
   * Resolves a client's path inside the root, and runs `use` on its last name. With `follow`, a link
   * at the end is resolved too. `names` lead there from the root, without links.
   */
  async find<Result>(
    path: string,
    follow: boolean,
    use: (found: NameInFolder, names: string[]) => Promise<Result>,
  ): Promise<Result> {
    const folders = [await OpenFolder.at(this.root)];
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
        if (system.paths.nameProblem?.(nameToBytes(name))) throw refusal('EACCES');
        const here = new NameInFolder(folders.at(-1)!, name);
        const isLast = ahead.length === 0;
        if (!isLast) {
          if (names.length >= MAX_DEPTH) throw refusal('ENAMETOOLONG');
          const folder = await here.openFolder().catch(unless('ENOTDIR'));
          if (folder) {
            folders.push(folder);
            names.push(name);
            continue;
          }
        }
        let target =
          isLast && !follow ? undefined : await here.readLink().catch(unless('EINVAL', 'ENOENT'));
        if (!target && isLast) return await use(here, [...names, name]);
        if (!target) throw refusal('ENOTDIR');
        if (++links > MAX_LINKS) throw refusal('ELOOP');
        if (target.startsWith('/')) {
          target = await this.fromOutside(target);
          while (names.length > 0) await leave();
        }
        ahead.push(...target.split('/').reverse());
      }
      return await use(new NameInFolder(folders.at(-1)!, '.'), names);
    } finally {
      await Promise.all(folders.map((folder) => folder.close()));
    }
  }

  /**
   * Converts the text of an absolute link, which is a path of this machine, to a path from the
   * root. It refuses one that leads outside.
   */
  async fromOutside(target: string): Promise<string> {
    const prefix = nameFromBytes(await realpath(this.root)).replace(/\/$/, '');
    if (!`${target}/`.startsWith(`${prefix}/`)) throw refusal('EACCES');
    return target.slice(prefix.length);
  }
}
