import { unless } from '../util/errors';
import { hasWildcard, nameMatcher } from '../util/glob';
import { nameFromBytes, nameToBytes } from '../util/name-encoding';
import { join } from '../util/paths';
import { lstat, readdir } from './fs';

/** The local paths below `folder` that match, sorted. As in a shell, a folder that we may not read has none. */
export async function globLocally(folder: Buffer, pattern: string): Promise<Buffer[]> {
  const unlessClosed = unless('ENOENT', 'ENOTDIR', 'EACCES', 'ELOOP');
  let paths = [folder];
  for (const segment of pattern.split('/').filter(Boolean)) {
    const matches = hasWildcard(segment) && nameMatcher(segment);
    const inside = async (path: Buffer): Promise<Buffer[]> => {
      if (!matches) return [join(path, nameToBytes(segment))];
      const names = (await readdir(path).catch(unlessClosed)) ?? [];
      const found = names.filter((name) => matches(nameFromBytes(name)));
      return found.sort((a, b) => a.compare(b)).map((name) => join(path, name));
    };
    paths = (await Promise.all(paths.map(inside))).flat();
  }
  // A slash at the end asks for folders, and makes lstat refuse anything else.
  const end = Buffer.from(pattern.endsWith('/') ? '/' : '');
  const found = await Promise.all(
    paths.map((path) => lstat(Buffer.concat([path, end])).catch(unlessClosed)),
  );
  return paths.filter((_, index) => found[index]);
}
