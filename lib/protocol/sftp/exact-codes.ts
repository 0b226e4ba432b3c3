// SFTP version 3 reports most failures with one status. These functions find the code that node:fs
// would give, from an lstat of the path after the failure.
import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { SftpError } from '../../util/errors';
import type { SftpClient } from './client';
import type { Stats } from './stats';

const MEANINGS = {
  EEXIST: 'file already exists',
  EINVAL: 'not a symbolic link',
  EISDIR: 'is a directory',
  ENOTDIR: 'not a directory',
  ENOTEMPTY: 'directory not empty',
};

type Verdict = keyof typeof MEANINGS | false;

/**
 * Given what is at the path and the server's code, returns the exact code, or false to keep the
 * server's.
 */
export type Diagnosis = (found: Stats, code: string) => Verdict | Promise<Verdict>;

const isVague = (code: string): boolean => code === 'SFTP_FAILURE';

export const ifExists: Diagnosis = (_, code) => isVague(code) && 'EEXIST';
export const ifDirectory: Diagnosis = (found, code) =>
  isVague(code) && found.isDirectory() && 'EISDIR';
export const ifNotLink: Diagnosis = (found) => !found.isSymbolicLink() && 'EINVAL';
export const ifNotDirectory: Diagnosis = (found) =>
  !found.isDirectory() && !found.isSymbolicLink() && 'ENOTDIR';
export const ifNotEmpty: Diagnosis = (found, code) =>
  found.isDirectory() ? (isVague(code) || code === 'EEXIST') && 'ENOTEMPTY' : 'ENOTDIR';

/** Awaits a request. If the server refuses it, the error gets the code that `diagnose` finds. */
export async function withExactCode<Result>(
  request: Promise<Result>,
  client: SftpClient,
  path: Buffer,
  context: CallContext,
  diagnose: Diagnosis,
): Promise<Result> {
  try {
    return await request;
  } catch (error) {
    if (!(error instanceof SftpError) || error.code === 'EACCES') throw error;
    const found = await client.lstat(path, context).catch(ignore);
    const code = found && (await diagnose(found, error.code));
    if (!code) throw error;
    throw new SftpError(code, MEANINGS[code], error.status, { ...context, host: error.host });
  }
}
