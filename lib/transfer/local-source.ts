import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import type { Entry } from '../sftp/listing';
import { Stats } from '../sftp/stats';
import { join } from '../util/paths';
import type { Job } from './job';
import type { TreeEnds } from './tree';

const STATS_AT_ONCE = 64;

/** Non-blocking, or a FIFO without a writer would hold a thread of libuv's pool. */
export function openSource(job: Job, path: Buffer): Promise<fs.FileHandle> {
  return job.locally(path, () =>
    fs.open(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY),
  );
}

/** The local side of a tree that goes to a server. */
export function localSource(job: Job): Pick<TreeEnds, 'list' | 'stat' | 'realpath' | 'readlink'> {
  const entry = async (folder: Buffer, name: Buffer): Promise<Entry[]> => {
    const path = join(folder, name);
    try {
      return [{ name, stats: Stats.fromLocal(await job.locally(path, () => fs.lstat(path))) }];
    } catch (error) {
      job.noteFailure(error);
      return [];
    }
  };
  return {
    async list(folder, take) {
      const names = await job.locally(folder, () => fs.readdir(folder, 'buffer'));
      for (let at = 0; at < names.length && !job.signal.aborted; at += STATS_AT_ONCE) {
        const entries = await Promise.all(
          names.slice(at, at + STATS_AT_ONCE).map((name) => entry(folder, name)),
        );
        await take(entries.flat());
      }
    },
    stat: async (path) => Stats.fromLocal(await job.locally(path, () => fs.stat(path))),
    realpath: (path) => job.locally(path, () => fs.realpath(path, 'buffer')),
    readlink: (path) => job.locally(path, () => fs.readlink(path, 'buffer')),
  };
}
