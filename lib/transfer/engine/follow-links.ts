import { MAX_LINKS } from '../../protocol/sftp/path-errors';
import { dirname, endsWithSlash, type PathSyntax, resolve } from '../../util/paths';
import type { Job } from './job';

/**
 * Follows symbolic links, dangling ones too, to the file to write and to what is there now. It stops
 * at a link that leads to another file of the same transfer, which is then replaced.
 */
export async function followLinks<
  Stats extends { isSymbolicLink(): boolean; isDirectory(): boolean },
>(
  job: Job,
  start: Buffer,
  lstat: (path: Buffer) => Promise<Stats | undefined>,
  readlink: (path: Buffer) => Promise<Buffer>,
  paths?: PathSyntax,
): Promise<{ path: Buffer; existing?: Stats; isLink?: boolean }> {
  let path = start;
  for (let links = 0; links < MAX_LINKS; links++) {
    const existing = await lstat(path);
    if (existing?.isDirectory() || endsWithSlash(path)) {
      throw job.error(
        'EISDIR',
        'the target is a directory; give the path of the file itself',
        start,
      );
    }
    if (!existing?.isSymbolicLink()) return { path, existing };
    if (links === 0 && job.guard && !(await job.guard.mayFollow(start)))
      return { path, isLink: true };
    path = resolve(dirname(path), await readlink(path), paths);
  }
  throw job.error('ELOOP', 'too many symbolic links', start);
}
