import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { endsWithSlash } from '../../util/paths';
import { SftpClient } from './client';
import { type Diagnosis, ifDirectory, ifExists, ifNotEmpty, withExactCode } from './exact-codes';

/** Renames, with the codes of `fs.rename()`. */
export function rename(
  client: SftpClient,
  from: Buffer,
  to: Buffer,
  context: CallContext,
): Promise<void> {
  const replaces = client.supports('posix-rename@openssh.com');
  const diagnose: Diagnosis = async (found, code) => {
    if (!replaces) return ifExists(found, code);
    const source = await client.lstat(from, context).catch(ignore);
    if (!source) return false;
    if (code === 'ENOENT' && found.isDirectory()) return endsWithSlash(to) && 'ENOTDIR';
    return (source.isDirectory() ? ifNotEmpty : ifDirectory)(found, code);
  };
  return withExactCode(
    client.call('sftp.rename', { from, to }, context),
    client,
    to,
    context,
    diagnose,
  );
}
