import { FileCopy, type FileTask } from './file-copy';
import type { Job } from './job';
import { LocalSide } from './local-side';
import { RemoteSide, unlessStatRefused } from './remote-side';
import type { Lane, Source, Target } from './sides';
import { TreeCopy } from './tree';

async function transfer(
  job: Job,
  { client }: Lane,
  source: Source,
  target: Target,
  root: FileTask,
): Promise<void> {
  const copyFile = (file: FileTask): Promise<void> => new FileCopy(job, source, target, file).run();
  const { from, to, stats } = root;
  if (stats?.isDirectory())
    return new TreeCopy(job, { source, target, pool: client.handles, copyFile }).run(
      from,
      to,
      stats,
    );
  if (stats) job.expect(stats.size);
  await client.handles.run(() => copyFile(root));
}

/** A file or a tree, over one lane. */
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
