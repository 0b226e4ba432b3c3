// Putting a new file in the place of an old one, on servers that each allow something else.
import { constants } from 'node:fs';
import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { hasCode, SftpError, unlessRefused } from '../../util/errors';
import { temporaryName } from '../../util/temporary-names';
import { strings } from '../../util/wire';
import type { SftpClient } from './client';
import type { OpenFile } from './open-file';
import { FX, FXP } from './packet-types';
import type { Stats } from './stats';

/**
 * Renames `from` over `to`. Plain SFTP does not rename over a file, so there the old one is renamed
 * aside until the new one is in. After an SftpError both files are as they were.
 */
export async function renameOver(
  client: SftpClient,
  from: Buffer,
  to: Buffer,
  context: CallContext,
  beforeSecondTry?: () => Promise<void>,
): Promise<void> {
  const refusal = await client
    .call('sftp.rename', { from, to }, context)
    .catch((error: unknown) => {
      if (error instanceof SftpError && error.code !== 'ENOENT') return error;
      throw error;
    });
  if (!refusal) return;
  await beforeSecondTry?.();
  const aside = temporaryName(to, 'old');
  // libssh's own call would ask for posix-rename again.
  const rename = (a: Buffer, b: Buffer): Promise<unknown> =>
    client.call('sftp.request', { type: FXP.RENAME, fields: strings(a, b) }, context);
  try {
    await rename(to, aside);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error instanceof SftpError ? refusal : error;
    if (!client.supports('posix-rename@openssh.com')) throw refusal;
    return void (await rename(from, to));
  }
  let isIn = false;
  try {
    await rename(from, to);
    isIn = true;
    // This fails if the old target was a folder, which a server that refuses stat did not let us
    // see before.
    await client.call('sftp.unlink', { path: aside }, context);
  } catch (error) {
    if (isIn && !(error instanceof SftpError)) return;
    try {
      if (isIn) await rename(to, from);
      await rename(aside, to);
    } catch (cause) {
      const code = cause instanceof SftpError ? 'SFTP_FAILURE' : (cause as SftpError).code;
      throw client.thread.fail(code, `the old file is now ${aside.toString()}`, {
        ...context,
        cause,
      });
    }
    throw error;
  }
}

/** The error for a file that inheritOwner() has found write-protected, as the server would give it. */
export const writeProtected = (client: SftpClient, context: CallContext): Error =>
  client.thread.error({ code: 'SFTP_STATUS', message: '', status: FX.PERMISSION_DENIED }, context);

/**
 * Gives a new file the owner and group of the one that it will replace, as far as the server
 * permits. Returns false if the old file is write-protected, because renaming over it would bypass
 * that.
 */
export async function inheritOwner(
  file: OpenFile,
  old: { path: Buffer; existing: Stats },
  context: CallContext,
): Promise<boolean> {
  const { client } = file;
  const { uid, gid, mode } = old.existing;
  const chown = (owner: number): Promise<boolean | undefined> =>
    file.setAttributes({ owner: { uid: owner, gid } }, context).then(() => true, unlessRefused);
  if (client.profile.isKnown) {
    const owns = await chown(uid);
    if (owns && mode & 0o200) return true;
    const own = owns ? undefined : await file.stat(context).catch(unlessRefused);
    if (own) await chown(own.uid);
    return client.open(old.path, constants.O_WRONLY, 0, context).then(
      (probe) => (probe.closeInBackground(), true),
      (error: unknown) => unlessRefused(error) ?? !hasCode(error, 'EACCES'),
    );
  }
  // On an unknown server, opening the old file for writing might truncate it, so its mode bits
  // decide.
  const own = await file.stat(context).catch(unlessRefused);
  if (own && (own.uid !== uid || own.gid !== gid) && !(await chown(uid))) await chown(own.uid);
  const writeBits = !own?.mode ? 0o222 : own.uid === uid ? 0o200 : 0o022;
  return (mode & writeBits) !== 0 || (mode & 0o777) === 0 || (own?.uid === 0 && own.mode !== 0);
}

/**
 * Tests on a scratch file whether the server keeps a file's bytes when it is opened again, and
 * writes where it is told to.
 */
export async function testRandomAccess(
  client: SftpClient,
  scratch: Buffer,
  context: CallContext,
): Promise<boolean> {
  const { O_CREAT, O_EXCL, O_WRONLY } = constants;
  const files: OpenFile[] = [];
  const openAndWrite = async (flags: number, position: number): Promise<number> => {
    const file = await client.open(scratch, flags, 0o600, context);
    files.push(file);
    const writing = file.call('file.write', { position, data: Buffer.of(0) }, context);
    return (await Promise.all([writing, file.stat(context)]))[1].size;
  };
  try {
    return (
      (await openAndWrite(O_WRONLY | O_CREAT | O_EXCL, 2)) === 3 &&
      (await openAndWrite(O_WRONLY, 0)) === 3
    );
  } catch (error) {
    return hasCode(error, 'AMBIGUOUS_HANDLE') ? false : (unlessRefused(error) ?? false);
  } finally {
    const closing = Promise.allSettled(files.map((file) => file.close(context)));
    if (files.length > 0)
      await closing
        .then(() => client.call('sftp.unlink', { path: scratch }, context))
        .catch(ignore);
  }
}
