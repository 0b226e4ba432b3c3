import { constants } from 'node:fs';
import { hasCode, SftpError } from '../errors';
import type { SftpClient } from '../sftp/client';
import type { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import type { Job } from './job';
import { writeLocalFile } from './local-target';

/** Files in /sys claim the size of a page, whatever they hold. */
const SYSFS_SIZE = 4096;

/** Some servers refuse stat, and others fstat. */
function undefinedIfRefused(error: unknown): undefined {
  if (error instanceof SftpError && !hasCode(error, 'ENOENT')) return undefined;
  throw error;
}

export async function downloadFile(
  job: Job,
  client: SftpClient,
  from: Buffer,
  to: Buffer,
): Promise<void> {
  const context = job.at(from);
  // Before the open: some servers cannot stat an open file, and opening a FIFO would hang the server.
  let stats: Stats | undefined = await client.stat(from, context).catch(undefinedIfRefused);
  if (stats?.isDirectory()) throw job.error('EISDIR', 'is a directory', from);
  if (stats?.isFIFO() || stats?.isSocket()) {
    throw job.error('UNSUPPORTED', 'SFTP cannot read a pipe or a socket', from);
  }
  const file = await client.open(from, constants.O_RDONLY, 0, context);
  try {
    stats ??= await file.stat(context).catch(undefinedIfRefused);
    const size = stats?.size ?? 0;
    const advance = job.track(size);
    await writeLocalFile(job, to, stats?.mode ? stats.mode & 0o777 : 0o644, async (sink) => {
      const { concurrency, requestSize } = job.options;
      const bytes = await file.call(
        'transfer.download',
        {
          local: { descriptor: sink.descriptor },
          sequential: sink.sequential,
          size,
          concurrency,
          requestSize,
        },
        { ...context, cancellable: true, onEvent: (_, soFar) => advance(soFar as number) },
      );
      if (bytes < size && size !== SYSFS_SIZE) {
        throw job.error('FILE_CHANGED', `the file ended after ${bytes} of its ${size} bytes`, from);
      }
      advance(bytes);
    });
  } finally {
    // The data is safe whatever the answer, so the caller need not wait a round trip for it.
    file.close(context).catch(ignore);
  }
}
