// SFTP version 3 has one status for a missing name, a file in place of a folder and a loop of links,
// and another for a name that is too long. These functions tell them apart after a failure.
import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { SftpError } from '../../util/errors';
import {
  asBinary,
  basename,
  dirname,
  endsWithSlash,
  resolve,
  withoutFinalSlashes,
} from '../../util/paths';
import { SftpClient } from './client';
import { withCode } from './exact-codes';

export const MAX_LINKS = 40;
const [MAX_NAME, MAX_PATH] = [255, 4095];
const VAGUE_CODES = ['ENOENT', 'EBADMSG', 'SFTP_FAILURE'];

const isTooLong = (path: Buffer): boolean =>
  path.length > MAX_PATH ||
  asBinary(path)
    .split('/')
    .some((name) => name.length > MAX_NAME);

/** Finds what keeps a path from leading anywhere, other than a missing name. */
async function obstacleOf(
  client: SftpClient,
  start: Buffer,
  context: CallContext,
): Promise<'ENOTDIR' | 'ELOOP' | undefined> {
  let path = withoutFinalSlashes(start);
  let mustBeFolder = endsWithSlash(start);
  for (let links = 0; links <= MAX_LINKS;) {
    const parent = dirname(path);
    if (parent.equals(path) || basename(path).length === 0) return undefined;
    // Both at once, so that the usual case, a missing file, costs one round trip.
    const [own, above] = await Promise.all([
      client.lstat(path, context).catch(ignore),
      client.stat(parent, context).catch(ignore),
    ]);
    if (own?.isSymbolicLink()) {
      path = resolve(parent, await client.readlink(path, context));
      links++;
    } else if (own)
      return mustBeFolder && own.has('type') && !own.isDirectory() ? 'ENOTDIR' : undefined;
    else if (above) return above.has('type') && !above.isDirectory() ? 'ENOTDIR' : undefined;
    else [path, mustBeFolder] = [parent, true];
  }
  return 'ELOOP';
}

/** Returns the error that node:fs would give for a call on these paths, or else `error` itself. */
export async function explainPathError(
  error: unknown,
  client: SftpClient,
  paths: Buffer[],
  context: CallContext,
): Promise<unknown> {
  if (!(error instanceof SftpError) || !VAGUE_CODES.includes(error.code)) return error;
  for (const path of paths) {
    const obstacle =
      error.code !== 'ENOENT' && isTooLong(path)
        ? 'ENAMETOOLONG'
        : error.code !== 'EBADMSG' && (await obstacleOf(client, path, context).catch(ignore));
    if (obstacle) return withCode(error, obstacle, context);
  }
  // OpenSSH sends "bad message" only for ENAMETOOLONG and EINVAL.
  return error.code === 'EBADMSG' && client.profile.isKnown
    ? withCode(error, 'EINVAL', context)
    : error;
}
