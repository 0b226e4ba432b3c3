import * as fs from 'node:fs/promises';
import { hasCode } from '../errors';
import { ignore } from '../util/abort';
import type { Job } from './job';
import { temporaryName } from './targets';
import type { TreeEnds } from './tree';

/** The local side of a tree that comes from a server. */
export function localFolders(job: Job): Pick<TreeEnds, 'makeFolder' | 'finishFolder' | 'makeLink'> {
  return {
    makeFolder: (to, isRoot) =>
      job.locally(to, async () => {
        try {
          await fs.mkdir(to, 0o700);
          return true;
        } catch (error) {
          if (!hasCode(error, 'EEXIST')) throw error;
        }
        // The user chose the root. Below it a link, perhaps from an earlier download, could lead out.
        const found = await (isRoot ? fs.stat(to) : fs.lstat(to));
        if (found.isDirectory()) return false;
        if (!found.isSymbolicLink())
          throw job.error('ENOTDIR', 'a file is in the way of the folder', to);
        throw job.error('UNSAFE_NAME', 'a symbolic link is in the way, and is not followed', to);
      }),

    finishFolder: (to, stats, made) =>
      job.locally(to, async () => {
        const times = job.timesOf(stats);
        if (times) await fs.utimes(to, times.atime, times.mtime);
        if (made) await fs.chmod(to, stats.mode & 0o777).catch(ignore);
      }),

    makeLink: (target, to) =>
      job.locally(to, async () => {
        const temporary = temporaryName(to);
        await fs.symlink(target, temporary);
        await fs.rename(temporary, to).catch(async (error: unknown) => {
          await fs.unlink(temporary);
          throw error;
        });
      }),
  };
}
