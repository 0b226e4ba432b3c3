// skipExisting and update: which targets a transfer leaves alone.
import type { Stats } from '../../protocol/sftp/stats';
import { unless, withAdvice } from '../../util/errors';
import type { Job } from './job';
import type { FileTask, TargetSide } from './sides';

/** For a file or a link. It rejects where it cannot tell, because a guess could destroy the target. */
export async function keepsTarget(job: Job, target: TargetSide, file: FileTask): Promise<boolean> {
  // A listing grows old, so it may spare a target but never condemn one.
  if (file.listed && (await keeps(job, target, file, file.listed))) return true;
  const found = await target
    .lstat(file.to)
    .catch(unless('ENOENT', 'ENOTDIR'))
    .catch((error: unknown) => {
      throw withAdvice(error, `${optionOf(job)} has to see what is there`);
    });
  return found !== undefined && keeps(job, target, file, found);
}

/** For most files of a tree, the two listings answer at once. False leaves it to isSpared(). */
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
