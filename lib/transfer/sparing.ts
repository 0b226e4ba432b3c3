// skipExisting and update: which targets a transfer leaves alone.
import { unless, withAdvice } from '../errors';
import type { Job } from './job';
import type { FileTask, Target } from './sides';

/** For a file or a link. It rejects where it cannot tell, because a guess could destroy the target. */
export async function isSpared(
  job: Job,
  target: Target,
  { to, stats, inTree }: FileTask,
): Promise<boolean> {
  const option = job.options.skipExisting ? 'options.skipExisting' : 'options.update';
  const found = await target
    .lstat(to)
    .catch(unless('ENOENT', 'ENOTDIR'))
    .catch((error: unknown) => {
      throw withAdvice(error, `${option} has to see what is there`);
    });
  if (!found || found.isDirectory()) return false;
  if (job.options.skipExisting) return true;

  const isWrittenThrough = found.isSymbolicLink() && !stats?.isSymbolicLink();
  const there = (isWrittenThrough && (await target.locate(to, inTree)).existing) || found;
  if (!inTree && (there.isFIFO() || there.isCharacterDevice())) return false;
  if (!stats?.has('times') || !there.has('times'))
    throw job.error('UNSUPPORTED', `the server tells no times, which ${option} needs`, to);
  return (
    there.mtimeMs > stats.mtimeMs || (there.mtimeMs === stats.mtimeMs && there.size === stats.size)
  );
}
