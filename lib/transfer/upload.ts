import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import type { SftpClient } from '../sftp/client';
import { ignore } from '../util/abort';
import type { Job } from './job';
import { type RemoteSink, RemoteTarget } from './remote-target';
import { StripeLease, type StripePool } from './stripes';

const { O_NOCTTY, O_NONBLOCK, O_RDONLY } = constants;
/** From this round trip on, in milliseconds, stripes are likely enough to be opened at once. */
const FAR = 20;

export async function uploadFile(
  job: Job,
  client: SftpClient,
  stripes: StripePool,
  from: Buffer,
  to: Buffer,
): Promise<void> {
  // Non-blocking, or a FIFO without a writer would hold a thread of libuv's pool.
  const source = await job.locally(from, () => open(from, O_RDONLY | O_NONBLOCK | O_NOCTTY));
  try {
    const stats = await job.locally(from, () => source.stat());
    if (stats.isDirectory()) throw job.error('EISDIR', 'is a directory', from);
    const sequential = !stats.isFile() && !stats.isBlockDevice();
    const advance = job.track(stats.size);
    const { concurrency, requestSize } = job.options;

    const lease = new StripeLease(stripes, sequential || concurrency ? 0 : stats.size);
    const far = client.roundTrip >= FAR;
    if (far) lease.prepare();

    const fill = async ({ file, path, alsoAwait }: RemoteSink): Promise<void> => {
      const upload = job.link.newId();
      const onEvent = (kind: string, bytes: unknown): void => {
        if (kind === 'progress') advance(bytes as number);
        else if (path) lease.join(upload, path);
      };
      const pumping = file.call(
        'transfer.upload',
        { upload, local: { descriptor: source.fd }, sequential, concurrency, requestSize },
        { ...job.at(to), cancellable: true, onEvent },
      );
      if (far && path) lease.join(upload, path);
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
    await new RemoteTarget(job, client, to, mode)
      .write(fill, !sequential)
      .finally(() => void lease.release().catch(ignore));
  } finally {
    await source.close();
  }
}
