// The entry points of sftp.download() and sftp.upload(), which choose between one file and a tree.
import { unless } from '../../util/errors';
import { FileCopy } from './file-copy';
import type { Job } from './job';
import { keepsTarget } from './keep-existing';
import { LocalSide } from './local-side';
import { removeSurplus } from './mirror';
import { makeParents } from './parents';
import { RemoteSide, unlessStatRefused } from './remote-side';
import { refuseShellSyntax } from './shell-syntax';
import type { FileTask, Lane, SourceSide, TargetSide } from './sides';
import { TargetGuard } from './target-guard';
import { TreeCopy, type TreeSetup } from './tree';

/**
 * The two sides of a transfer, and how its files are copied. Without `copyFile`, each file goes
 * whole over one lane.
 */
export interface TransferSetup
  extends Pick<TreeSetup, 'pool' | 'countProgress'>, Partial<Pick<TreeSetup, 'copyFile'>> {
  local: LocalSide;
  server: RemoteSide;
}

export function onOneLane(job: Job, lane: Lane): TransferSetup {
  const server = new RemoteSide(job, (work) => work(lane));
  return { local: new LocalSide(job), server, pool: lane.client.handles };
}

async function copyWhole(
  job: Job,
  source: SourceSide,
  target: TargetSide,
  file: FileTask,
): Promise<void> {
  const isKept = job.mayKeepTargets && !file.fresh && (await keepsTarget(job, target, file));
  job.reportFile(file, isKept);
  if (isKept) job.fileUnchanged(file.stats?.size ?? 0);
  else if (!job.options.dryRun) await new FileCopy(job, source, target, file).run();
}

async function transfer(
  job: Job,
  { pool, countProgress, copyFile: inChunks }: TransferSetup,
  source: SourceSide,
  target: TargetSide,
  root: FileTask,
): Promise<void> {
  const copyFile = (file: FileTask): Promise<void> =>
    inChunks && file.stats
      ? inChunks({ ...file, stats: file.stats })
      : copyWhole(job, source, target, file);
  const { from, to, stats } = root;
  const isTree = stats?.isDirectory();
  if (isTree)
    await refuseShellSyntax(job, from, to, () => target.lstat(to).catch(unless('ENOENT')));
  await makeParents(job, target, to);
  if (stats && isTree) {
    job.guard = new TargetGuard(job, target, [{ source, from, to }]);
    await new TreeCopy(job, { source, target, pool, copyFile, countProgress }).run(from, to, stats);
    return removeSurplus(job, target, [{ source, from, to, stats }]);
  }
  job.addToTotal(stats?.size ?? 0);
  await pool.run(() => copyFile(root));
}

export async function download(
  job: Job,
  setup: TransferSetup,
  from: Buffer,
  to: Buffer,
): Promise<void> {
  const { local, server } = setup;
  // The stat comes before the open, because some servers cannot stat an open file.
  const stats = await server.stat(from).catch(unlessStatRefused);
  await transfer(job, setup, server, local, { from, to, stats });
}

export async function upload(
  job: Job,
  setup: TransferSetup,
  from: Buffer,
  to: Buffer,
): Promise<void> {
  const { local, server } = setup;
  await transfer(job, setup, local, server, { from, to, stats: await local.stat(from) });
}
