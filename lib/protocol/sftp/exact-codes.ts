// SFTP version 3 reports most failures with one status. These functions find the code that node:fs
// would give, from an lstat of the path after the failure.
import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { SftpError } from '../../util/errors';
import { withoutFinalSlashes } from '../../util/paths';
import type { SftpClient } from './client';
import type { Stats } from './stats';

const VERDICTS = {
  EEXIST: 'file already exists',
  NOT_A_LINK: 'not a symbolic link',
  EINVAL: 'invalid argument',
  EISDIR: 'is a directory',
  ELOOP: 'too many symbolic links',
  ENAMETOOLONG: 'name too long',
  ENOTDIR: 'not a directory',
  ENOTEMPTY: 'directory not empty',
};

type Verdict = keyof typeof VERDICTS | false;

/**
 * Given what is at the path and the server's code, returns the exact code, or false to keep the
 * server's. With `follows`, it is given what a link leads to.
 */
export type Diagnosis = ((found: Stats, code: string) => Verdict | Promise<Verdict>) & {
  follows?: boolean;
};

const followingLinks = (diagnose: Diagnosis): Diagnosis =>
  Object.assign((found: Stats, code: string) => diagnose(found, code), { follows: true });

const isVague = (code: string): boolean => code === 'SFTP_FAILURE';

export const ifExists: Diagnosis = (_, code) => isVague(code) && 'EEXIST';
export const ifDirectory: Diagnosis = (found, code) =>
  isVague(code) && found.isDirectory() && 'EISDIR';
export const ifNotLink: Diagnosis = (found) => !found.isSymbolicLink() && 'NOT_A_LINK';
export const ifLeadsToDirectory = followingLinks(ifDirectory);
export const ifNotDirectory = followingLinks((found) => !found.isDirectory() && 'ENOTDIR');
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
    // lstat fails on `file/`, although making that path is EEXIST, so the slash is dropped.
    const at = diagnose === ifExists ? withoutFinalSlashes(path) : path;
    const found = await client[diagnose.follows ? 'stat' : 'lstat'](at, context).catch(ignore);
    const code = found && (await diagnose(found, error.code));
    if (!code) throw error;
    throw withCode(error, code, context);
  }
}

export function withCode(
  error: SftpError,
  verdict: keyof typeof VERDICTS,
  context: CallContext,
): SftpError {
  const code = verdict === 'NOT_A_LINK' ? 'EINVAL' : verdict;
  return new SftpError(code, VERDICTS[verdict], error.status, { ...context, host: error.host });
}
