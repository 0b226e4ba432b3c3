import { constants, rmSync, type Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../errors';
import { ignore } from '../util/abort';
import { asBinary } from '../util/paths';
import type { Job } from './job';
import { followLinks, temporaryName, undefinedIfMissing } from './targets';

const { O_CREAT, O_EXCL, O_NOCTTY, O_NONBLOCK, O_TRUNC, O_WRONLY, W_OK } = constants;
const FIFO_RETRY = 50;
/** These name a descriptor. Replacing the file behind one would cut its owner off. */
const DESCRIPTOR_PATH = /^\/(dev\/(stdout|stderr|fd\/)|proc\/[^/]+\/fd\/)/;

const unfinished = new Set<Buffer>();

function removeUnfinished(): void {
  for (const path of unfinished) rmSync(path, { force: true });
}

function markUnfinished(path: Buffer, on: boolean): void {
  if (unfinished.size === 0) process.on('exit', removeUnfinished);
  unfinished[on ? 'add' : 'delete'](path);
  if (unfinished.size === 0) process.off('exit', removeUnfinished);
}

/** Where a download's bytes go. */
export interface LocalSink {
  descriptor: number;
  /** A pipe or a device, which has no offsets. */
  sequential: boolean;
}

/** A FIFO opens once it has a reader. A blocking open would wait for that on libuv's pool. */
async function openInPlace(
  job: Job,
  path: Buffer,
  mode: number,
  existing?: Stats,
): Promise<fs.FileHandle> {
  for (;;) {
    try {
      return await fs.open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK | O_NOCTTY, mode);
    } catch (error) {
      if (!existing?.isFIFO() || !hasCode(error, 'ENXIO')) throw error;
    }
    await sleep(FIFO_RETRY);
    job.throwIfAborted();
    job.link.throwIfEnded(job.at(path));
  }
}

/**
 * Lets `fill` write the file at `target`. A regular file is written under a temporary name, and
 * takes the target's place only when whole. `mode` is for a file that was not there.
 */
export function writeLocalFile(
  job: Job,
  target: Buffer,
  mode: number,
  fill: (sink: LocalSink) => Promise<void>,
): Promise<void> {
  return job.locally(target, async () => {
    const { path, existing } = DESCRIPTOR_PATH.test(asBinary(target))
      ? { path: target, existing: await fs.stat(target) }
      : await followLinks(
          job,
          target,
          (link) => fs.lstat(link).catch(undefinedIfMissing),
          (link) => fs.readlink(link, 'buffer'),
        );
    const special = existing !== undefined && !existing.isFile();
    if (special || job.options.inPlace || DESCRIPTOR_PATH.test(asBinary(target))) {
      const file = await openInPlace(job, path, mode, existing);
      try {
        if (!existing) await file.chmod(mode).catch(ignore);
        return await fill({
          descriptor: file.fd,
          sequential: special && !existing.isBlockDevice(),
        });
      } finally {
        await file.close();
      }
    }
    // A rename would get around a file's write protection.
    if (existing) await fs.access(path, W_OK);
    await replace(job, path, existing ? existing.mode & 0o7777 : mode, existing, fill);
  });
}

async function replace(
  job: Job,
  path: Buffer,
  mode: number,
  existing: Stats | undefined,
  fill: (sink: LocalSink) => Promise<void>,
): Promise<void> {
  const temporary = temporaryName(path);
  const file = await fs.open(temporary, O_WRONLY | O_CREAT | O_EXCL, 0o600);
  markUnfinished(temporary, true);
  try {
    await fill({ descriptor: file.fd, sequential: false });
    // Only root may give a file away, and some file systems have no modes.
    if (existing) {
      await file
        .chown(existing.uid, existing.gid)
        .catch(() => file.chown(-1, existing.gid).catch(ignore));
    }
    await file.chmod(mode).catch(ignore);
    await file.close();
    job.throwIfAborted();
    await fs.rename(temporary, path);
  } catch (error) {
    await file.close().catch(ignore);
    await fs.unlink(temporary).catch(ignore);
    throw error;
  } finally {
    markUnfinished(temporary, false);
  }
}
