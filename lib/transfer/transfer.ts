// download() and upload(): a file or a tree.
import { unless } from '../errors';
import { FileCopy } from './file-copy';
import type { Job } from './job';
import { LocalSide } from './local-side';
import { RemoteSide, unlessStatRefused } from './remote-side';
import { refuseShellSyntax } from './shell-syntax';
import type { FileTask, Lane, Source, Target } from './sides';
import { isSpared } from './sparing';
import { TargetGuard } from './target-guard';
import { TreeCopy, type TreeEnds } from './tree';

/** The two sides, and how files get from one to the other. Without `copyFile`, each goes in one piece. */
export interface Engine
  extends Pick<TreeEnds, 'pool' | 'onHeadway'>, Partial<Pick<TreeEnds, 'copyFile'>> {
  here: LocalSide;
  server: RemoteSide;
}

export function onOneLane(job: Job, lane: Lane): Engine {
  const server = new RemoteSide(job, (work) => work(lane));
  return { here: new LocalSide(job), server, pool: lane.client.handles };
}

async function copyWhole(job: Job, source: Source, target: Target, file: FileTask): Promise<void> {
  const isLeft = job.sparesTargets && !file.fresh && (await isSpared(job, target, file));
  job.announce(file, isLeft);
  if (isLeft) job.fileUnchanged(file.stats?.size ?? 0);
  else if (!job.options.dryRun) await new FileCopy(job, source, target, file).run();
}

async function transfer(
  job: Job,
  { pool, onHeadway, copyFile: inChunks }: Engine,
  source: Source,
  target: Target,
  root: FileTask,
): Promise<void> {
  const copyFile = (file: FileTask): Promise<void> =>
    inChunks && file.stats
      ? inChunks({ ...file, stats: file.stats })
      : copyWhole(job, source, target, file);
  const { from, to, stats } = root;
  if (stats?.isDirectory()) {
    await refuseShellSyntax(job, from, to, () => target.lstat(to).catch(unless('ENOENT')));
    job.guard = new TargetGuard(job, target, [{ source, from, to }]);
    return new TreeCopy(job, { source, target, pool, copyFile, onHeadway }).run(from, to, stats);
  }
  job.expect(stats?.size ?? 0);
  await pool.run(() => copyFile(root));
}

export async function download(job: Job, engine: Engine, from: Buffer, to: Buffer): Promise<void> {
  const { here, server } = engine;
  // Before the open: some servers cannot stat an open file.
  const stats = await server.stat(from).catch(unlessStatRefused);
  await transfer(job, engine, server, here, { from, to, stats });
}

export async function upload(job: Job, engine: Engine, from: Buffer, to: Buffer): Promise<void> {
  const { here, server } = engine;
  await transfer(job, engine, here, server, { from, to, stats: await here.stat(from) });
}
