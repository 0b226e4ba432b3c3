import { constants, rmSync, type Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { LocalEnd } from '../engine/addon';
import { hasCode, unless } from '../errors';
import { ignore } from '../util/abort';
import { asBinary } from '../util/paths';
import type { Job } from './job';
import type { FilePlan, Staging } from './sides';
import { followLinks, temporaryName } from './targets';

const { O_CREAT, O_EXCL, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_TRUNC, O_WRONLY, W_OK } = constants;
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

/** A FIFO opens once it has a reader. A blocking open would wait for that on libuv's pool. */
async function openInPlace(
  job: Job,
  path: Buffer,
  { mode, staging }: FilePlan,
  existing?: Stats,
): Promise<fs.FileHandle> {
  const start = staging?.continues(path) ? 0 : O_CREAT | O_TRUNC;
  for (;;) {
    try {
      return await fs.open(path, O_WRONLY | start | O_NONBLOCK | O_NOCTTY, mode);
    } catch (error) {
      if (!existing?.isFIFO() || !hasCode(error, 'ENXIO')) throw error;
    }
    await sleep(FIFO_RETRY);
    job.throwIfAborted();
    job.origin.throwIfEnded(job.at(path));
  }
}

type Fill = (sink: LocalEnd & { path?: Buffer }) => Promise<void>;

async function locate(
  job: Job,
  target: Buffer,
  { inTree, fresh }: FilePlan,
): Promise<{ path: Buffer; existing?: Stats; inPlace?: boolean }> {
  const lstat = (path: Buffer): Promise<Stats | undefined> =>
    fs.lstat(path).catch(unless('ENOENT'));
  if (inTree) {
    const found = fresh ? undefined : await lstat(target);
    if (found?.isDirectory()) throw job.error('EISDIR', 'a directory is in the way', target);
    return found?.isFile()
      ? { path: target, existing: found, inPlace: job.options.inPlace }
      : { path: target };
  }
  if (DESCRIPTOR_PATH.test(asBinary(target)))
    return { path: target, existing: await fs.stat(target), inPlace: true };
  const { path, existing } = await followLinks(job, target, lstat, (link) =>
    fs.readlink(link, 'buffer'),
  );
  return { path, existing, inPlace: job.options.inPlace || (existing && !existing.isFile()) };
}

/**
 * Lets `fill` write the file at `target`. A regular file is written under a temporary name, and
 * takes the target's place only when whole.
 */
export function writeLocalFile(
  job: Job,
  target: Buffer,
  plan: FilePlan,
  fill: Fill,
): Promise<void> {
  return job.locally(target, async () => {
    const { path, existing, inPlace } = await locate(job, target, plan);
    if (!inPlace) return replace(job, path, plan, existing, fill);
    const file = await openInPlace(job, path, plan, existing);
    try {
      const isFile = existing?.isFile() ?? true;
      if (!existing || (isFile && job.setsModes)) await file.chmod(plan.mode).catch(ignore);
      await fill({
        local: { descriptor: file.fd },
        sequential: !isFile && !existing!.isBlockDevice(),
        path: isFile ? path : undefined,
      });
      if (plan.times && isFile) await file.utimes(plan.times.atime, plan.times.mtime);
    } finally {
      await file.close();
    }
  });
}

async function openTemporary(path: Buffer, staging?: Staging): Promise<fs.FileHandle> {
  if (staging?.continues(path)) {
    // The last attempt may have got as far as giving it its final mode.
    await fs.chmod(path, 0o600).catch(ignore);
    return fs.open(path, O_WRONLY | O_NOFOLLOW);
  }
  const create = (): Promise<fs.FileHandle> => fs.open(path, O_WRONLY | O_CREAT | O_EXCL, 0o600);
  return create().catch(async (error: unknown) => {
    if (!staging || !hasCode(error, 'EEXIST')) throw error;
    await fs.unlink(path);
    return create();
  });
}

async function replace(
  job: Job,
  path: Buffer,
  plan: FilePlan,
  existing: Stats | undefined,
  fill: Fill,
): Promise<void> {
  // A rename would get around a file's write protection.
  if (existing) await fs.access(path, W_OK);
  const { staging } = plan;
  const temporary = staging?.temporary(path) ?? temporaryName(path);
  const file = await openTemporary(temporary, staging);
  if (!staging?.durable) markUnfinished(temporary, true);
  try {
    await fill({ local: { descriptor: file.fd }, sequential: false, path: temporary });
    // Only root may give a file away, and some file systems have no modes.
    if (existing) {
      await file
        .chown(existing.uid, existing.gid)
        .catch(() => file.chown(-1, existing.gid).catch(ignore));
    }
    await file.chmod(existing && !job.setsModes ? existing.mode & 0o7777 : plan.mode).catch(ignore);
    if (plan.times) await file.utimes(plan.times.atime, plan.times.mtime);
    await file.close();
    job.throwIfAborted();
    await fs.rename(temporary, path);
  } catch (error) {
    await file.close().catch(ignore);
    if (!staging) await fs.unlink(temporary).catch(ignore);
    throw error;
  } finally {
    markUnfinished(temporary, false);
  }
}
