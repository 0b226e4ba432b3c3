import { hasCode } from '../errors';
import type { SftpClient } from '../sftp/client';
import { ensureDirectory, removeFile } from '../sftp/directories';
import type { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import type { Job } from './job';
import { localSource, openSource } from './local-source';
import { type RemoteSink, RemoteTarget, undefinedOnStatus } from './remote-target';
import { StripeLease, type StripePool } from './stripes';
import { TreeCopy, type TreeEnds } from './tree';

/** From this round trip on, in milliseconds, stripes are likely enough to be opened at once. */
const FAR = 20;

/** A file or a tree. */
export async function upload(
  job: Job,
  client: SftpClient,
  stripes: StripePool,
  from: Buffer,
  to: Buffer,
): Promise<void> {
  const source = localSource(job);
  const stats = await source.stat(from);
  if (!stats.isDirectory()) {
    job.expect(stats.size);
    return client.handles.run(() => uploadFile(job, client, stripes, from, to, stats, false));
  }
  const ends: TreeEnds = {
    ...source,
    ...remoteFolders(job, client),
    pool: client.handles,
    copyFile: (...file) => uploadFile(job, client, stripes, ...file),
  };
  await new TreeCopy(job, ends).run(from, to, stats);
}

function remoteFolders(
  job: Job,
  client: SftpClient,
): Pick<TreeEnds, 'makeFolder' | 'finishFolder' | 'makeLink'> {
  return {
    makeFolder: (to) => ensureDirectory(client, to, 0o700, job.at(to)),
    async finishFolder(to, stats, made) {
      const times = job.timesOf(stats);
      await Promise.all(
        [
          made &&
            client
              .setAttributes(to, { mode: stats.mode & 0o777 }, job.at(to))
              .catch(undefinedOnStatus),
          times && client.setAttributes(to, { times }, job.at(to)),
        ].map((step) => Promise.resolve(step)),
      );
    },
    async makeLink(target, to) {
      const context = job.at(to);
      try {
        await client.symlink(target, to, context);
      } catch (error) {
        if (!hasCode(error, 'SFTP_FAILURE', 'EEXIST')) throw error;
        await removeFile(client, to, context);
        await client.symlink(target, to, context);
      }
    },
  };
}

async function uploadFile(
  job: Job,
  client: SftpClient,
  stripes: StripePool,
  from: Buffer,
  to: Buffer,
  stats: Stats,
  fresh: boolean,
): Promise<void> {
  const source = await openSource(job, from);
  try {
    const sequential = !stats.isFile() && !stats.isBlockDevice();
    const advance = job.track(stats.size);
    const { concurrency, requestSize } = job.options;

    const lease = new StripeLease(stripes, sequential || concurrency ? 0 : stats.size);
    const far = client.roundTrip >= FAR;
    if (far) lease.prepare();

    const fill = async ({ file, path, alsoAwait }: RemoteSink): Promise<void> => {
      const id = job.link.newId();
      const onEvent = (kind: string, bytes: unknown): void => {
        if (kind === 'progress') advance(bytes as number);
        else if (path) lease.join(id, path);
      };
      const pumping = file.call(
        'transfer.upload',
        { upload: id, local: { descriptor: source.fd }, sequential, concurrency, requestSize },
        { ...job.at(to), cancellable: true, onEvent },
      );
      if (far && path) lease.join(id, path);
      const bytes = await pumping;
      alsoAwait(lease.release());
      if (bytes < stats.size && (await source.stat()).size !== stats.size) {
        throw job.error(
          'FILE_CHANGED',
          `the file ended after ${bytes} of its ${stats.size} bytes`,
          from,
        );
      }
      advance(bytes);
    };
    const mode = stats.isFile() ? stats.mode & 0o777 : 0o644;
    await new RemoteTarget(job, client, to, mode, job.timesOf(stats), fresh)
      .write(fill, !sequential)
      .finally(() => void lease.release().catch(ignore));
    job.fileDone();
  } finally {
    await source.close();
  }
}
