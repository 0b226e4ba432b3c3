import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import type { NativeAttributes } from '../../addon/operations';
import { hashRange } from '../../local/files';
import * as fs from '../../local/fs';
import { runFileJob } from '../../local/jobs';
import type { Attributes } from '../../protocol/sftp/attributes';
import type { Entry } from '../../protocol/sftp/listing';
import { Stats } from '../../protocol/sftp/stats';
import { system } from '../../system/system';
import { ignore, pause } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { join } from '../../util/paths';
import { temporaryName } from '../../util/temporary-names';
import { wallClock } from '../../util/timers';
import { type ByteRange, WHOLE_BELOW } from './chunks';
import type { Job } from './job';
import { locateLocalFile, writeLocalFile } from './local-target';
import type {
  FilePlan,
  Fill,
  Input,
  LaneRequest,
  Location,
  Output,
  Side,
  SourceSide,
  TargetSide,
} from './sides';
import { CLOCK_TICK } from './source-check';
import { TargetGuard } from './target-guard';

const ENTRIES_AT_ONCE = 256;

/** This machine's files. */
export class LocalSide implements SourceSide, TargetSide {
  readonly paths = system.paths;

  constructor(protected readonly job: Job) {}

  async list(...[folder, take, onFailure]: Parameters<Side['list']>): Promise<void> {
    const { job } = this;
    const context = { ...job.uncancellableContext(folder), host: job.origin.label };
    const flat = await runFileJob('path.list', { path: folder }, context);
    for (let at = 0; at < flat.length && !job.signal.aborted; at += 2 * ENTRIES_AT_ONCE) {
      const entries: Entry[] = [];
      const asking: Promise<unknown>[] = [];
      for (let i = at; i < Math.min(flat.length, at + 2 * ENTRIES_AT_ONCE); i += 2) {
        const [name, attributes] = [flat[i] as Buffer, flat[i + 1] as NativeAttributes | undefined];
        const add = (stats: Stats): unknown => entries.push({ name, stats });
        if (attributes && Number(attributes[0]) < WHOLE_BELOW) add(new Stats(attributes));
        // A file that may be copied in chunks needs times finer than seconds, to notice a change
        // since the listing.
        else asking.push(this.lstat(join(folder, name)).then(add, onFailure));
      }
      await Promise.all(asking);
      take(entries);
    }
  }

  async isKnown(): Promise<boolean> {
    return true;
  }

  async roundTrip(): Promise<number> {
    return 0;
  }

  async stat(path: Buffer): Promise<Stats> {
    return Stats.fromLocal(await this.job.runLocally(path, () => fs.stat(path)));
  }

  async lstat(path: Buffer): Promise<Stats> {
    return Stats.fromLocal(await this.job.runLocally(path, () => fs.lstat(path)));
  }

  /** Hashes a range of a file. If the file is open already, pass it as `file`. */
  digest(path: Buffer, range: ByteRange, file?: fs.FileHandle): Promise<string> {
    return this.job.runLocally(path, async () =>
      (await hashRange(file ?? path, range, createHash('sha256'), this.job.signal)).digest('hex'),
    );
  }

  realpath(path: Buffer): Promise<Buffer> {
    return this.job.runLocally(path, () => fs.realpath(path));
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.job.runLocally(path, () => fs.readlink(path));
  }

  /**
   * Opens a source without blocking, or a FIFO without a writer would hold a thread of libuv's
   * pool.
   */
  open(path: Buffer): Promise<fs.FileHandle> {
    return this.job.runLocally(path, () =>
      fs.open(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY),
    );
  }

  /**
   * Returns an open source's attributes. If it has just changed, this first waits for a clock tick,
   * so that any later change alters its times.
   */
  settledStats(path: Buffer, file: fs.FileHandle): Promise<Stats> {
    return this.job.runLocally(path, async () => {
      const stats = await fs.fstat(file);
      const age = wallClock() - stats.ctimeMs;
      if (!stats.isFile() || Math.abs(age) >= CLOCK_TICK) return Stats.fromLocal(stats);
      await pause(CLOCK_TICK);
      return Stats.fromLocal(await fs.fstat(file));
    });
  }

  async read(
    from: Buffer,
    _listed: Stats | undefined,
    _claim: LaneRequest,
    use: (input: Input) => Promise<void>,
  ): Promise<void> {
    const file = await this.open(from);
    try {
      const stat = async (): Promise<Stats> =>
        Stats.fromLocal(await this.job.runLocally(from, () => fs.fstat(file)));
      const opened = await this.settledStats(from, file);
      await use({
        local: { descriptor: file.fd },
        sequential: !opened.isFile() && !opened.isBlockDevice(),
        opened,
        stat,
        digest: (range) => this.digest(from, range, file),
      });
    } finally {
      await file.close();
    }
  }

  makeFolder(to: Buffer, mode: number, isRoot: boolean): Promise<Stats | undefined> {
    const { job } = this;
    return job.runLocally(to, async () => {
      try {
        return void (await fs.mkdir(to, mode));
      } catch (error) {
        if (!hasCode(error, 'EEXIST')) throw error;
      }
      let found = await fs.lstat(to);
      if (found.isSymbolicLink()) {
        // The user chose the root. Below it a link, perhaps from an earlier download, could lead out.
        if (!isRoot)
          throw job.error('UNSAFE_NAME', 'a symbolic link is in the way, and is not followed', to);
        if (job.guard && !(await job.guard.mayFollow(to))) throw TargetGuard.refusalOf(job, to);
        found = await fs.stat(to);
      }
      if (found.isDirectory()) return Stats.fromLocal(found);
      throw job.error('ENOTDIR', 'a file is in the way of the folder', to);
    });
  }

  makeFolders(path: Buffer): Promise<unknown> {
    return this.job.runLocally(path, () => fs.mkdirWithParents(path));
  }

  removeFolder(path: Buffer): Promise<void> {
    return fs.rmdir(path);
  }

  remove(path: Buffer): Promise<void> {
    return fs.unlink(path);
  }

  setAttributes(path: Buffer, { mode, times }: Attributes): Promise<void> {
    return this.job.runLocally(path, async () => {
      if (times) await fs.utimes(path, times.atime, times.mtime);
      if (mode !== undefined) await fs.chmod(path, mode).catch(ignore);
    });
  }

  async locate(to: Buffer, inTree?: boolean): Promise<Location> {
    const { path, existing } = await this.job.runLocally(to, () =>
      locateLocalFile(this.job, to, { inTree }),
    );
    return { path, existing: existing && Stats.fromLocal(existing) };
  }

  async takesRandomAccess(): Promise<boolean> {
    return true;
  }

  makeLink(target: Buffer, to: Buffer): Promise<void> {
    return this.job.runLocally(to, async () => {
      const problem = this.paths.linkProblem?.(target);
      if (problem) throw this.job.error('UNSAFE_NAME', problem, to);
      const temporary = temporaryName(to);
      await fs.symlink(target, temporary);
      await fs.rename(temporary, to).catch(async (error: unknown) => {
        await fs.unlink(temporary);
        throw error;
      });
    });
  }

  write(to: Buffer, plan: FilePlan, _: LaneRequest, fill: Fill): Promise<void> {
    return writeLocalFile(this.job, to, plan, fill);
  }

  join(
    first: Output,
    _bytes: number,
    _claim: LaneRequest,
    fill: (output: Output) => Promise<void>,
  ): Promise<void> {
    return fill(first);
  }
}
