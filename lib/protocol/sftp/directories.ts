import type { CallContext } from '../../addon/session-thread';
import { hasCode, SftpError, unless } from '../../util/errors';
import { asBinary, dirname, endsWithSlash, join, withoutFinalSlashes } from '../../util/paths';
import { allFinished } from '../../util/pool';
import { strings } from '../../util/wire';
import { encodeAttributes } from './attributes';
import type { SftpClient } from './client';
import { ifDirectory, ifExists, ifNotEmpty, withCode, withExactCode } from './exact-codes';
import { listAll, withType } from './listing';
import { FXP } from './packet-types';
import { explainPathError } from './path-errors';

/**
 * Makes one directory. libssh's sftp_mkdir is not used: after a failure it calls lstat, and reports
 * that call's error instead.
 */
export async function makeDirectory(
  client: SftpClient,
  path: Buffer,
  mode: number,
  context: CallContext,
): Promise<void> {
  const fields = Buffer.concat([strings(path), encodeAttributes({ mode })]);
  await withExactCode(
    client.call('sftp.request', { type: FXP.MKDIR, fields }, context),
    client,
    path,
    context,
    ifExists,
  );
}

/** Makes a directory. Returns false if a directory, or a link to one, exists already. */
async function ensureDirectory(
  client: SftpClient,
  path: Buffer,
  mode: number,
  context: CallContext,
): Promise<boolean> {
  try {
    await makeDirectory(client, path, mode, context);
    return true;
  } catch (error) {
    const found = hasCode(error, 'ENOENT')
      ? undefined
      : await client.stat(path, context).catch((why: unknown) => {
          // A dangling link is at the path, for which node:fs gives ENOENT.
          if (hasCode(error, 'EEXIST') && hasCode(why, 'ENOENT')) throw why;
        });
    if (found && (await withType(client, path, found, context)).isDirectory()) return false;
    throw error;
  }
}

/** Makes a directory and its missing parents, and returns the first one that it made. */
export async function makeDirectories(
  client: SftpClient,
  path: Buffer,
  mode: number,
  context: CallContext,
): Promise<Buffer | undefined> {
  try {
    return (await ensureDirectory(client, path, mode, context)) ? path : undefined;
  } catch (error) {
    const parent = dirname(path);
    if (!hasCode(error, 'ENOENT') || parent.equals(path)) throw error;
    const first = await makeDirectories(client, parent, mode, context).catch((why: unknown) => {
      throw why instanceof SftpError && why.code === 'EEXIST'
        ? withCode(why, 'ENOTDIR', context)
        : why;
    });
    const made = await ensureDirectory(client, path, mode, context);
    return first ?? (made ? path : undefined);
  }
}

export function removeFile(client: SftpClient, path: Buffer, context: CallContext): Promise<void> {
  return withExactCode(
    client.call('sftp.unlink', { path }, context),
    client,
    path,
    context,
    ifDirectory,
  );
}

export function removeDirectory(
  client: SftpClient,
  path: Buffer,
  context: CallContext,
): Promise<void> {
  return withExactCode(
    client.call('sftp.rmdir', { path }, context),
    client,
    path,
    context,
    ifNotEmpty,
  );
}

async function removeTree(client: SftpClient, path: Buffer, context: CallContext): Promise<void> {
  const entries = await listAll(client, path, { ...context, path });
  const removals = entries.map(async ({ name, stats }) => {
    const child = join(path, name);
    const remove = stats.isDirectory() ? removeTree : removeFile;
    await remove(client, child, { ...context, path: child }).catch(unless('ENOENT'));
  });
  await allFinished(removals);
  await removeDirectory(client, path, { ...context, path });
}

/** As fs.rm(). A link is removed, never what it points to. */
export async function remove(
  client: SftpClient,
  given: Buffer,
  { recursive, force }: { recursive?: boolean; force?: boolean },
  context: CallContext,
): Promise<void> {
  // With a slash at its end, a link would count as its directory.
  const path = withoutFinalSlashes(given);
  if (/^\/$|(^|\/)\.\.?$/.test(asBinary(path))) {
    throw client.thread.fail('EINVAL', "refusing to remove '/', '~', '.' or '..'", context);
  }
  try {
    const isDirectory = (
      await withType(client, path, await client.lstat(path, context), context)
    ).isDirectory();
    if (endsWithSlash(given) && !isDirectory && !(await client.stat(path, context)).isDirectory())
      throw client.thread.fail('ENOTDIR', 'not a directory', context);
    if (isDirectory && !recursive)
      throw client.thread.fail('EISDIR', 'is a directory; pass recursive: true', context);
    await (isDirectory ? removeTree : removeFile)(client, path, context);
  } catch (error) {
    if (!force || !hasCode(await explainPathError(error, client, [path], context), 'ENOENT'))
      throw error;
  }
}
