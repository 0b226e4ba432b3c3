import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { hasCode } from '../errors';
import type { Entry } from '../sftp/listing';
import { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import { join } from '../util/paths';
import type { Job } from './job';
import { writeLocalFile } from './local-target';
import type { Claim, FilePlan, Fill, Input, Output, Source, Target } from './sides';
import { temporaryName } from './targets';

const STATS_AT_ONCE = 64;

/** This machine's files. */
export class LocalSide implements Source, Target {
  constructor(protected readonly job: Job) {}

  async list(folder: Buffer, take: (entries: Entry[]) => Promise<void>): Promise<void> {
    const { job } = this;
    const entry = async (name: Buffer): Promise<Entry[]> => {
      const path = join(folder, name);
      try {
        return [{ name, stats: Stats.fromLocal(await job.locally(path, () => fs.lstat(path))) }];
      } catch (error) {
        job.noteFailure(error);
        return [];
      }
    };
    const names = await job.locally(folder, () => fs.readdir(folder, 'buffer'));
    for (let at = 0; at < names.length && !job.signal.aborted; at += STATS_AT_ONCE) {
      await take((await Promise.all(names.slice(at, at + STATS_AT_ONCE).map(entry))).flat());
    }
  }

  async stat(path: Buffer): Promise<Stats> {
    return Stats.fromLocal(await this.job.locally(path, () => fs.stat(path)));
  }

  realpath(path: Buffer): Promise<Buffer> {
    return this.job.locally(path, () => fs.realpath(path, 'buffer'));
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.job.locally(path, () => fs.readlink(path, 'buffer'));
  }

  /** Non-blocking, or a FIFO without a writer would hold a thread of libuv's pool. */
  open(path: Buffer): Promise<fs.FileHandle> {
    return this.job.locally(path, () =>
      fs.open(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY),
    );
  }

  async read(
    from: Buffer,
    stats: Stats | undefined,
    _: Claim,
    use: (input: Input) => Promise<void>,
  ): Promise<void> {
    const file = await this.open(from);
    try {
      const sequential = !stats?.isFile() && !stats?.isBlockDevice();
      await use({
        local: { descriptor: file.fd },
        sequential,
        stat: async () => Stats.fromLocal(await file.stat()),
      });
    } finally {
      await file.close();
    }
  }

  makeFolder(to: Buffer, isRoot: boolean): Promise<boolean> {
    const { job } = this;
    return job.locally(to, async () => {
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
    });
  }

  finishFolder(to: Buffer, stats: Stats, setsMode: boolean): Promise<void> {
    return this.job.locally(to, async () => {
      const times = this.job.timesOf(stats);
      if (times) await fs.utimes(to, times.atime, times.mtime);
      if (setsMode) await fs.chmod(to, stats.mode & 0o777).catch(ignore);
    });
  }

  makeLink(target: Buffer, to: Buffer): Promise<void> {
    return this.job.locally(to, async () => {
      const temporary = temporaryName(to);
      await fs.symlink(target, temporary);
      await fs.rename(temporary, to).catch(async (error: unknown) => {
        await fs.unlink(temporary);
        throw error;
      });
    });
  }

  write(to: Buffer, plan: FilePlan, _: Claim, fill: Fill): Promise<void> {
    return writeLocalFile(this.job, to, plan, fill);
  }

  join(first: Output, _bytes: number, _claim: Claim, fill: Fill): Promise<void> {
    return fill(first);
  }
}
