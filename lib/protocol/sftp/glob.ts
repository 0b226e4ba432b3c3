import type { CallContext } from '../../addon/session-thread';
import { unless, unlessRefused } from '../../util/errors';
import { hasWildcard, nameMatcher } from '../../util/glob';
import { nameFromBytes, nameToBytes } from '../../util/name-encoding';
import { join } from '../../util/paths';
import { allFinished } from '../../util/pool';
import type { SftpClient } from './client';
import { type Entry, listAll } from './listing';

/**
 * A folder that is missing or unreadable has no matches. Any other failure of a listing is an
 * error, because matches might be missed.
 */
const unlessClosed = unless('ENOENT', 'ENOTDIR', 'EACCES', 'EBADMSG', 'ELOOP');

/**
 * Returns the paths that match, sorted. `**` descends into folders, but not into links or hidden
 * folders. As in a shell, an unreadable folder has no matches.
 */
export async function glob(
  client: SftpClient,
  cwd: Buffer,
  pattern: string,
  context: CallContext,
): Promise<Buffer[]> {
  const segments = pattern.split('/').filter(Boolean);
  const matchers = segments.map((segment) =>
    hasWildcard(segment) ? nameMatcher(segment) : undefined,
  );
  const onlyFolders = pattern.endsWith('/');
  const found = new Map<string, Buffer>();
  const listings = new Map<string, Promise<Entry[] | undefined>>();
  const onServer = (path: Buffer): Buffer => (pattern.startsWith('/') ? path : join(cwd, path));

  const entriesOf = async (path: Buffer): Promise<Entry[]> => {
    const key = path.toString('latin1');
    if (!listings.has(key))
      listings.set(key, listAll(client, onServer(path), context).catch(unlessClosed));
    return (await listings.get(key)) ?? [];
  };

  const visit = async (path: Buffer, index: number, listed: boolean): Promise<void> => {
    const segment = segments[index];
    if (segment === undefined) {
      if (path.length === 0) return;
      if (onlyFolders || !listed) {
        const stats = await client[onlyFolders ? 'stat' : 'lstat'](onServer(path), context).catch(
          unlessRefused,
        );
        if (!stats || (onlyFolders && !stats.isDirectory())) return;
      }
      return void found.set(path.toString('latin1'), path);
    }
    const matches = matchers[index];
    if (!matches) return visit(join(path, nameToBytes(segment)), index + 1, false);
    const isLast = index === segments.length - 1;
    const next = (await entriesOf(path)).flatMap(({ name, stats }) => {
      if (!matches(nameFromBytes(name))) return [];
      if (segment === '**' && stats.isDirectory()) return visit(join(path, name), index, true);
      const mayGoOn = isLast || (segment !== '**' && !stats.isFile());
      return mayGoOn ? visit(join(path, name), index + 1, true) : [];
    });
    await allFinished(segment === '**' ? [...next, visit(path, index + 1, listed)] : next);
  };

  await visit(Buffer.from(pattern.startsWith('/') ? '/' : ''), 0, false);
  return [...found.keys()].sort().map((key) => found.get(key)!);
}
