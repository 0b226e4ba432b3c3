// download() and upload(): a file or a tree, over one lane.
import { unless } from '../errors';
import { FileCopy } from './file-copy';
import type { Job } from './job';
import { LocalSide } from './local-side';
import { RemoteSide, unlessStatRefused } from './remote-side';
import { refuseShellSyntax } from './shell-syntax';
import type { FileTask, Lane, Source, Target } from './sides';
import { isSpared } from './sparing';
import { TargetGuard } from './target-guard';
import { TreeCopy } from './tree';

async function transfer(
  job: Job,
  { client }: Lane,
  source: Source,
  target: Target,
  root: FileTask,
): Promise<void> {
  const copyFile = async (file: FileTask): Promise<void> => {
    const isLeft = job.sparesTargets && !file.fresh && (await isSpared(job, target, file));
    job.announce(file, isLeft);
    if (isLeft) job.fileUnchanged(file.stats?.size ?? 0);
    else if (!job.options.dryRun) await new FileCopy(job, source, target, file).run();
  };
  const { from, to, stats } = root;
  if (stats?.isDirectory()) {
    await refuseShellSyntax(job, from, to, () => target.lstat(to).catch(unless('ENOENT')));
    job.guard = new TargetGuard(job, target, [{ source, from, to }]);
    return new TreeCopy(job, { source, target, pool: client.handles, copyFile }).run(
      from,
      to,
      stats,
    );
  }
  job.expect(stats?.size ?? 0);
  await client.handles.run(() => copyFile(root));
}

export async function download(job: Job, lane: Lane, from: Buffer, to: Buffer): Promise<void> {
  const server = new RemoteSide(job, (work) => work(lane));
  // Before the open: some servers cannot stat an open file.
  const stats = await server.stat(from).catch(unlessStatRefused);
  await transfer(job, lane, server, new LocalSide(job), { from, to, stats });
}

export async function upload(job: Job, lane: Lane, from: Buffer, to: Buffer): Promise<void> {
  const here = new LocalSide(job);
  await transfer(job, lane, here, new RemoteSide(job, (work) => work(lane)), {
    from,
    to,
    stats: await here.stat(from),
  });
}
