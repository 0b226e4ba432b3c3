// SCP has no stat. These ask the server's scp for a path, and read its first answer.
import type { ScpRecord } from '../../addon/operations';
import type { Connection } from '../../protocol/channel/connection';
import { ignore } from '../../util/abort';
import { join } from '../../util/paths';
import { quoteOperand } from '../../util/shell-quoting';
import type { Job } from '../engine/job';
import { ScpClient } from './client';

/** Matches the messages with which an scp refuses to send a folder without -r. */
export const IS_FOLDER = /not a regular file|is a directory/i;

async function probe(
  job: Job,
  connection: Connection,
  path: Buffer,
): Promise<'file' | 'folder' | undefined> {
  if (connection.profile.scpStyle !== 'probes') return undefined;
  let client: ScpClient | undefined;
  let record: ScpRecord;
  try {
    client = await ScpClient.start(
      connection,
      { writing: false, operand: quoteOperand(path) },
      job.context(path),
    );
    // The account's forced command may be a receiving scp, which would wait for ever without this
    // EOF.
    client.channel.sendEof().catch(ignore);
    record = await client.call('scp.pull', {}, job.context(path));
  } catch (error) {
    job.throwIfAborted();
    record = { type: 'warning', message: (error as Error).message };
  } finally {
    client?.abandon();
  }
  if (record.type === 'file') return 'file';
  return record.type === 'warning' && IS_FOLDER.test(record.message) ? 'folder' : undefined;
}

/** Tells whether the path exists on the server. False if the server cannot be asked. */
export async function exists(job: Job, connection: Connection, path: Buffer): Promise<boolean> {
  return (await probe(job, connection, path)) !== undefined;
}

/**
 * Tells whether the path is a folder. It asks for `path/.`, because scp refuses a device with the
 * same message. False if the server cannot be asked.
 */
export async function isFolder(job: Job, connection: Connection, path: Buffer): Promise<boolean> {
  return (await probe(job, connection, join(path, Buffer.from('.')))) === 'folder';
}
