// Reading and writing small local files safely.
import { type Hash, randomBytes } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { devNull } from 'node:os';
import { throwIfAborted } from '../util/abort';
import { SshError } from '../util/errors';
import * as local from './fs';
import { runFileJob } from './jobs';
import { localPath } from './paths';

/** Reads a whole file or pipe, and fails with EFBIG if it has more than `maxBytes`. */
export async function readLimited(path: string, maxBytes: number): Promise<Buffer> {
  if (path === devNull) return Buffer.alloc(0);
  const file = await open(path);
  try {
    // The buffer starts small, because each connection reads several files and most are tiny.
    let buffer = Buffer.alloc(4096);
    for (let total = 0; total <= maxBytes;) {
      if (total === buffer.length)
        buffer = Buffer.concat([buffer], Math.min(total * 4, maxBytes + 1));
      const { bytesRead } = await file.read(buffer, total, buffer.length - total);
      if (bytesRead === 0) return buffer.subarray(0, total);
      total += bytesRead;
    }
    const reason = `the file is larger than the limit of ${maxBytes / 2 ** 20} MiB`;
    throw new SshError('EFBIG', reason, { operation: 'read', path });
  } finally {
    await file.close();
  }
}

/**
 * Writes a new file and syncs it to the disk. On failure no file is left. An existing path is
 * EEXIST.
 */
export async function createFile(path: string, content: string, mode: number): Promise<void> {
  const file = await open(path, 'wx', mode);
  try {
    if (!(mode & 0o077))
      await runFileJob('file.restrictToOwner', { file: { descriptor: file.fd } }, { path });
    await file.writeFile(content);
    await file.sync();
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}

/**
 * Replaces a file atomically: after a crash, the path has all of the old content or all of the new.
 */
export async function replaceFile(
  path: string,
  content: string,
  mode: number,
  temporary = `${path}.${randomBytes(4).toString('hex')}.tmp`,
): Promise<void> {
  await createFile(temporary, content, mode);
  await local.rename(localPath(temporary), localPath(path)).catch(async (error: unknown) => {
    await rm(temporary, { force: true });
    throw error;
  });
}

/** Feeds part of a file to `hash`, or as much of that part as there is. */
export async function hashRange(
  pathOrFile: Buffer | FileHandle,
  [start, end]: readonly [number, number],
  hash: Hash,
  signal?: AbortSignal,
): Promise<Hash> {
  const file = Buffer.isBuffer(pathOrFile) ? await local.open(pathOrFile) : pathOrFile;
  try {
    const block = Buffer.allocUnsafe(Math.min(1 << 20, end - start));
    for (let count = 1; start < end && count > 0; start += count) {
      throwIfAborted(signal);
      count = (await file.read(block, 0, Math.min(block.length, end - start), start)).bytesRead;
      hash.update(block.subarray(0, count));
    }
    return hash;
  } finally {
    if (file !== pathOrFile) await file.close();
  }
}
