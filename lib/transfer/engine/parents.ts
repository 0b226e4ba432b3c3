import { unless } from '../../util/errors';
import { basename, dirname } from '../../util/paths';
import type { Job } from './job';
import { refuseShellSyntax } from './shell-syntax';
import type { TargetSide } from './sides';

/** With `parents`, makes the missing folders above `to`, as `mkdir -p` does. */
export async function makeParents(job: Job, target: TargetSide, to: Buffer): Promise<void> {
  if (!job.options.parents) return;
  const parent = dirname(to);
  for (let at = parent; basename(at).length > 0 && !at.equals(dirname(at)); at = dirname(at))
    await refuseShellSyntax(job, Buffer.alloc(0), at, () =>
      target.lstat(at).catch(unless('ENOENT')),
    );
  if (!job.options.dryRun) await target.makeFolders(parent);
}
