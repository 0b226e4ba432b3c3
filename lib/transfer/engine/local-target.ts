// Writes one local target file, through a temporary file or in place.
import { constants, rmSync, type Stats } from 'node:fs';
import type { LocalEnd } from '../../addon/operations';
import * as fs from '../../local/fs';
import { runFileJob } from '../../local/jobs';
import { system } from '../../system/system';
import { ignore, pause, waitBriefly } from '../../util/abort';
import { hasCode, unless } from '../../util/errors';
import { asBinary } from '../../util/paths';
import { temporaryName } from '../../util/temporary-names';
import { followLinks } from './follow-links';
import type { Job } from './job';
import type { FilePlan, Output, Staging } from './sides';

const { O_CREAT, O_EXCL, O_NOCTTY, O_NONBLOCK, O_WRONLY, W_OK } = constants;
const FIFO_RETRY = 50;
/**
 * Paths that stand for an open descriptor. They are written in place, because the descriptor's
 * owner would not see a replacement.
 */
const DESCRIPTOR_PATH = /^\/(dev\/(stdout|stderr|fd\/)|proc\/[^/]+\/fd\/)/;

const unfinished = new Set<Buffer>();

function removeUnfinished(): void {
  for (const path of unfinished) rmSync(system.toSystemPath(path), { force: true });
}

function markUnfinished(path: Buffer, on: boolean): void {
  if (unfinished.size === 0) process.on('exit', removeUnfinished);
  unfinished[on ? 'add' : 'delete'](path);
  if (unfinished.size === 0) process.off('exit', removeUnfinished);
}

/**
 * Opens the target itself. A FIFO cannot be opened until it has a reader, so that is polled for: a
 * blocking open would hold a thread of libuv's pool.
 */
async function openInPlace(
  job: Job,
  path: Buffer,
  mode: number,
  existing?: Stats,
): Promise<fs.FileHandle> {
  for (;;) {
    try {
      return await fs.open(path, O_WRONLY | O_CREAT | O_NONBLOCK | O_NOCTTY, mode);
    } catch (error) {
      if (!existing?.isFIFO() || !hasCode(error, 'ENXIO')) throw error;
    }
    await pause(FIFO_RETRY);
    job.throwIfAborted();
    job.origin.throwIfEnded(job.context(path));
  }
}

/** Writes the data, and returns the file's length. */
type Fill = (output: LocalEnd & Output) => Promise<number>;

function outputOf(file: fs.FileHandle, path: Buffer | undefined): LocalEnd & Output {
  const extend = async (length: number): Promise<void> => {
    if ((await file.stat()).size < length) await file.truncate(length);
  };
  return { local: { descriptor: file.fd }, sequential: false, path, extend };
}

/** Files with several names that a transfer has written in place, by device and inode. */
const sharedFiles = new WeakMap<Job, Map<string, Buffer>>();

/** False for a hard link to a file that this transfer has written under another name. */
function isOwnFile(job: Job, path: Buffer, { nlink, dev, ino }: Stats): boolean {
  if (nlink === 1) return true;
  if (!sharedFiles.has(job)) sharedFiles.set(job, new Map());
  const [names, key] = [sharedFiles.get(job)!, `${dev} ${ino}`];
  if (!names.has(key)) names.set(key, path);
  return names.get(key)!.equals(path);
}

export async function locateLocalFile(
  job: Job,
  target: Buffer,
  { inTree, fresh }: Pick<FilePlan, 'inTree' | 'fresh'>,
): Promise<{ path: Buffer; existing?: Stats; inPlace?: boolean }> {
  const lstat = (path: Buffer): Promise<Stats | undefined> =>
    fs.lstat(path).catch(unless('ENOENT'));
  if (inTree) {
    const found = fresh ? undefined : await lstat(target);
    if (found?.isDirectory()) throw job.error('EISDIR', 'a directory is in the way', target);
    return found?.isFile()
      ? {
          path: target,
          existing: found,
          inPlace: job.options.inPlace && isOwnFile(job, target, found),
        }
      : { path: target };
  }
  if (DESCRIPTOR_PATH.test(asBinary(target)))
    return { path: target, existing: await fs.stat(target), inPlace: true };
  const { path, existing, isLink } = await followLinks(
    job,
    target,
    lstat,
    fs.readlink,
    system.paths,
  );
  if (existing && !existing.isFile()) return { path, existing, inPlace: true };
  return {
    path,
    existing,
    inPlace: job.options.inPlace && !isLink && (!existing || isOwnFile(job, path, existing)),
  };
}

/**
 * Lets `fill` write the file at `target`. A regular file is written under a temporary name, and
 * renamed to the target only when it is complete.
 */
export function writeLocalFile(
  job: Job,
  target: Buffer,
  plan: FilePlan,
  fill: Fill,
): Promise<void> {
  return job.runLocally(target, async () => {
    const { path, existing, inPlace } = await locateLocalFile(job, target, plan);
    return (inPlace ? overwrite : replace)(job, path, plan, existing, fill);
  });
}

async function overwrite(
  job: Job,
  path: Buffer,
  plan: FilePlan,
  existing: Stats | undefined,
  fill: Fill,
): Promise<void> {
  const isFile = existing?.isFile() ?? true;
  if (isFile) await plan.staging?.noteInPlace(path);
  // A copy may have to open it again, and sets the mode at the end in any case.
  const firstMode = plan.staging ? plan.mode | 0o600 : plan.mode;
  const file = await openInPlace(job, path, firstMode, existing);
  try {
    if (!existing) await file.chmod(firstMode).catch(ignore);
    const readable = isFile ? path : undefined;
    const length = await fill({
      ...outputOf(file, readable),
      sequential: !isFile && !existing!.isBlockDevice(),
      hasOldBytes: existing !== undefined,
    });
    // The file is truncated after writing, not before, because it may be the source itself.
    if (isFile && existing && existing.size > length) await file.truncate(length);
    await plan.checks?.afterWriting(readable);
    if (!existing || (isFile && job.setsModes)) await file.chmod(plan.mode).catch(ignore);
    if (plan.times && isFile) await file.utimes(plan.times.atime, plan.times.mtime);
  } catch (error) {
    // `skipExisting` or `update` must not keep this partial file next time. With a checkpoint, that
    // records it instead.
    if (isFile && job.mayKeepTargets && !plan.staging?.durable)
      await waitBriefly(existing ? file.utimes(0, 0) : fs.unlink(path));
    throw error;
  } finally {
    await file.close();
  }
}

/**
 * Gives a new file the owner, the ACL and the extended attributes of the one at `path`, which it
 * will replace. Returns true if there is an ACL.
 */
export async function inheritFrom(
  file: fs.FileHandle,
  path: Buffer,
  { uid, gid }: Stats,
): Promise<boolean> {
  // Only root may change the owner, but others may still be able to set the group.
  await file.chown(uid, gid).catch(() => file.chown(-1, gid).catch(ignore));
  const args = { file: { descriptor: file.fd }, from: path };
  return runFileJob('file.inheritAttributes', args, { operation: 'keep the ACL of', path });
}

async function openTemporary(path: Buffer, staging?: Staging): Promise<fs.FileHandle> {
  if (staging?.continues(path)) {
    // The last attempt may have got as far as giving it its final mode.
    await fs.chmod(path, 0o600).catch(ignore);
    return fs.openUnlessLink(path, O_WRONLY);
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
  if (existing && !plan.overridesProtection) await fs.access(path, W_OK);
  const { staging, checks } = plan;
  const temporary = temporaryName(path, 'part', staging?.tag);
  staging?.noteTemporary(temporary);
  const file = await openTemporary(temporary, staging);
  if (!staging?.durable) markUnfinished(temporary, true);
  try {
    await fill(outputOf(file, temporary));
    await checks?.afterWriting(temporary);
    // A file with an ACL keeps its mode, because the mode is part of the ACL, and changing it would
    // change who has access.
    const keepsMode = existing && ((await inheritFrom(file, path, existing)) || !job.setsModes);
    // Some file systems have no modes.
    await file.chmod(keepsMode ? existing.mode & 0o7777 : plan.mode).catch(ignore);
    if (plan.times) await file.utimes(plan.times.atime, plan.times.mtime);
    await file.close();
    await checks?.beforeRenaming();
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
