import { constants } from 'node:fs';
import { hasCode, SftpError } from '../errors';
import type { SftpClient } from '../sftp/client';
import { list } from '../sftp/listing';
import type { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import type { Job } from './job';
import { localFolders } from './local-folders';
import { type LocalFilePlan, writeLocalFile } from './local-target';
import { TreeCopy, type TreeEnds } from './tree';

/** Files in /sys claim the size of a page, whatever they hold. */
const SYSFS_SIZE = 4096;

/** Some servers refuse stat, and others fstat. */
function undefinedIfRefused(error: unknown): undefined {
  if (error instanceof SftpError && !hasCode(error, 'ENOENT')) return undefined;
  throw error;
}

/** A file or a tree. */
export async function download(
  job: Job,
  client: SftpClient,
  from: Buffer,
  to: Buffer,
): Promise<void> {
  // Before the open: some servers cannot stat an open file, and opening a FIFO would hang the server.
  const stats = await client.stat(from, job.at(from)).catch(undefinedIfRefused);
  if (stats?.isDirectory()) return new TreeCopy(job, treeEnds(job, client)).run(from, to, stats);
  if (stats?.isFIFO() || stats?.isSocket()) {
    throw job.error('UNSUPPORTED', 'SFTP cannot read a pipe or a socket', from);
  }
  if (stats) job.expect(stats.size);
  await client.handles.run(() => downloadFile(job, client, from, to, stats, {}));
}

function treeEnds(job: Job, client: SftpClient): TreeEnds {
  return {
    ...localFolders(job),
    pool: client.handles,
    list: (from, take) => list(client, from, job.at(from), take),
    stat: (from) => client.stat(from, job.at(from)),
    realpath: (path) => client.call('sftp.realpath', { path }, job.at(path)),
    readlink: (path) => client.call('sftp.readlink', { path }, job.at(path)),
    copyFile: (from, to, stats, fresh) =>
      downloadFile(job, client, from, to, stats, { inTree: true, fresh }),
  };
}

async function downloadFile(
  job: Job,
  client: SftpClient,
  from: Buffer,
  to: Buffer,
  known: Stats | undefined,
  place: Pick<LocalFilePlan, 'inTree' | 'fresh'>,
): Promise<void> {
  const context = job.at(from);
  const file = await client.open(from, constants.O_RDONLY, 0, context);
  try {
    const stats = known ?? (await file.stat(context).catch(undefinedIfRefused));
    const size = stats?.size ?? 0;
    if (!known) job.expect(size);
    const advance = job.track(size);
    const plan = {
      ...place,
      mode: stats?.mode ? stats.mode & 0o777 : 0o644,
      times: job.timesOf(stats),
    };
    await writeLocalFile(job, to, plan, async (sink) => {
      const { concurrency, requestSize } = job.options;
      const bytes = await file.call(
        'transfer.download',
        { ...sink, size, concurrency, requestSize },
        { ...context, cancellable: true, onEvent: (_, soFar) => advance(soFar as number) },
      );
      if (bytes < size && size !== SYSFS_SIZE) {
        throw job.error('FILE_CHANGED', `the file ended after ${bytes} of its ${size} bytes`, from);
      }
      advance(bytes);
    });
    job.fileDone();
  } finally {
    // The data is safe whatever the answer, so the caller need not wait a round trip for it.
    file.close(context).catch(ignore);
  }
}
