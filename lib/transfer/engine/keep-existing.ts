// skipExisting and update: which targets a transfer leaves alone.
import type { Stats } from '../../protocol/sftp/stats';
import { unless, withAdvice } from '../../util/errors';
import type { Job } from './job';
import type { FileTask, TargetSide } from './sides';

/**
 * Tells whether an existing file or link is to be left alone. It rejects if it cannot tell, because
 * a guess could destroy the target.
 */
export async function keepsTarget(job: Job, target: TargetSide, file: FileTask): Promise<boolean> {
  // The listing may be out of date. That is harmless for keeping a target, but before replacing one
  // we look again.
  if (file.listed && (await keeps(job, target, file, file.listed))) return true;
  const found = await target
    .lstat(file.to)
    .catch(unless('ENOENT', 'ENOTDIR'))
    .catch((error: unknown) => {
      throw withAdvice(error, `${optionOf(job)} has to see what is there`);
    });
  return found !== undefined && keeps(job, target, file, found);
}

/**
 * The synchronous shortcut of keepsTarget() for a regular file of a tree, which needs only the two
 * listings. False means that keepsTarget() has to decide.
 */
export function keepsListedTarget({ options }: Job, source: Stats, listed?: Stats): boolean {
  if (!listed?.isFile()) return false;
  if (options.skipExisting) return true;
  const hasTimes = source.has('times') && listed.has('times');
  return Boolean(options.update) && hasTimes && isUpToDate(listed, source);
}

const isUpToDate = (there: Stats, source: Stats): boolean =>
  there.mtimeMs > source.mtimeMs ||
  (there.mtimeMs === source.mtimeMs && there.size === source.size);

const optionOf = (job: Job): string =>
  job.options.skipExisting ? 'options.skipExisting' : 'options.update';

async function keeps(
  job: Job,
  target: TargetSide,
  { to, stats, inTree }: FileTask,
  found: Stats,
): Promise<boolean> {
  if (found.isDirectory()) return false;
  if (job.options.skipExisting) return true;

  const isWrittenThrough = found.isSymbolicLink() && !stats?.isSymbolicLink();
  const there = (isWrittenThrough && (await target.locate(to, inTree)).existing) || found;
  if (!inTree && (there.isFIFO() || there.isCharacterDevice())) return false;
  if (!stats?.has('times') || !there.has('times'))
    throw job.error('UNSUPPORTED', `the server tells no times, which ${optionOf(job)} needs`, to);
  return isUpToDate(there, stats);
}
