// Whole files: reading, writing and copying them.

import { constants as bufferLimits } from 'node:buffer';
import { constants } from 'node:fs';
import type { CallContext } from '../../addon/session-thread';
import { abortable, ignore } from '../../util/abort';
import { unless } from '../../util/errors';
import { endsWithSlash } from '../../util/paths';
import * as check from '../../util/validate';
import { strings, uint64 } from '../../util/wire';
import { type Mode, toMode } from './attributes';
import type { SftpClient } from './client';
import { ifExists, ifLeadsToDirectory, withExactCode } from './exact-codes';
import type { OpenFile } from './open-file';
import { type PipelineOptions, readAhead, WriteBehind } from './pipeline';

const { COPYFILE_EXCL, O_CREAT, O_DIRECTORY, O_EXCL, O_NOFOLLOW, O_RDONLY, O_WRONLY } = constants;
/** As fs.readFile(). */
const MAX_WHOLE_FILE = Math.min(2 ** 31 - 1, bufferLimits.MAX_LENGTH);

/** The contents to write to a file: text, bytes, or an iterable or a stream of them. */
export type FileData =
  string | Uint8Array | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

/** SFTP has neither O_NOFOLLOW nor O_DIRECTORY, so the path is looked at just before it is opened. */
async function checkKind(
  client: SftpClient,
  path: Buffer,
  flags: number,
  context: CallContext,
): Promise<void> {
  const found = await client[flags & O_NOFOLLOW ? 'lstat' : 'stat'](path, context).catch(
    unless('ENOENT'),
  );
  if (!found || flags & O_EXCL) return;
  if (flags & O_DIRECTORY && !found.isDirectory())
    throw client.thread.fail('ENOTDIR', 'not a directory', context);
  if (found.isSymbolicLink())
    throw client.thread.fail('ELOOP', 'a symbolic link, which O_NOFOLLOW refuses', context);
}

/**
 * Opens a file, with exact error codes. With `waitsForRoom` it waits while the server's limit of
 * handles is reached.
 */
export async function openFile(
  client: SftpClient,
  path: Buffer,
  flags: number,
  mode: number,
  context: CallContext,
  waitsForRoom = false,
): Promise<OpenFile> {
  if (flags & O_CREAT && endsWithSlash(path))
    throw client.thread.fail('EISDIR', 'a path that ends in a slash names a directory', context);
  if (flags & (O_NOFOLLOW | O_DIRECTORY)) await checkKind(client, path, flags, context);
  return withExactCode(
    client[waitsForRoom ? 'openWhenRoom' : 'open'](path, flags, mode, context),
    client,
    path,
    context,
    flags & O_EXCL ? ifExists : ifLeadsToDirectory,
  );
}

/**
 * Runs `use`, and closes the file. If the file was opened for writing, a failed close is an error.
 */
async function useAndClose<Result>(
  file: OpenFile,
  path: Buffer,
  flags: number,
  context: CallContext,
  use: (file: OpenFile) => Promise<Result>,
): Promise<Result> {
  try {
    const result = await withExactCode(use(file), file.client, path, context, ifLeadsToDirectory);
    if (flags !== O_RDONLY) await abortable(file.close(context), context.signal);
    return result;
  } finally {
    file.closeInBackground();
  }
}

/**
 * Opens a file within the limit of handles, runs `use`, and closes the file. `use` must not wait
 * for the user's code.
 */
export function withFile<Result>(
  client: SftpClient,
  path: Buffer,
  flags: number,
  mode: number,
  context: CallContext,
  use: (file: OpenFile) => Promise<Result>,
): Promise<Result> {
  const job = async (): Promise<Result> =>
    useAndClose(
      await openFile(client, path, flags, mode, context, true),
      path,
      flags,
      context,
      use,
    );
  return abortable(client.handles.run(job), context.signal);
}

/** Writes a whole file. `data` is the result of asChunks(). */
export async function writeFile(
  client: SftpClient,
  path: Buffer,
  flags: number,
  data: ReturnType<typeof asChunks>,
  options: PipelineOptions & { encoding?: BufferEncoding | null; mode?: Mode; flush?: boolean },
  context: CallContext,
): Promise<void> {
  const mode = toMode(options.mode ?? 0o666);
  if (options.flush) client.require('fsync@openssh.com', context);
  const write =
    (chunks: FileData) =>
    async (file: OpenFile): Promise<void> => {
      await writeAll(file, await file.firstWriteAt(0, context), chunks, options, context);
      if (options.flush) await file.call('file.sync', {}, context);
    };
  if (!(Symbol.asyncIterator in data))
    return withFile(client, path, flags, mode, context, write(data));
  // A queued write has no request open, and still has to keep the process alive.
  const token = client.thread.trackWork();
  const writing = client.streamedWrites.run(data, async (chunks) =>
    useAndClose(
      await openFile(client, path, flags, mode, context),
      path,
      flags,
      context,
      write(chunks),
    ),
  );
  await abortable(writing, context.signal).finally(() => token.release());
}

export async function readAll(
  file: OpenFile,
  start: number,
  end: number,
  options: PipelineOptions,
  context: CallContext,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of readAhead(file, start, end, options, context)) {
    chunks.push(chunk);
    total += chunk.length;
    if (total > MAX_WHOLE_FILE) {
      throw file.client.thread.fail(
        'LIMIT_EXCEEDED',
        'the file is over 2 GiB; use a stream',
        context,
      );
    }
  }
  return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
}

/**
 * Checks the user's data, and returns it as an iterable. It is called before the file is opened, so
 * that bad data truncates nothing.
 */
export function asChunks(data: FileData): Exclude<FileData, string | Uint8Array> {
  if (typeof data === 'string' || ArrayBuffer.isView(data)) return [data];
  if (Symbol.iterator in Object(data) || Symbol.asyncIterator in Object(data)) return data;
  throw check.invalidType('data', 'a string, a Buffer or an iterable of them', data);
}

/** Writes all of `data` from `position` on, and returns the number of bytes. */
export async function writeAll(
  file: OpenFile,
  position: number,
  data: FileData,
  options: PipelineOptions & { encoding?: BufferEncoding | null },
  context: CallContext,
): Promise<number> {
  const writer = new WriteBehind(file, position, options, context);
  for await (const chunk of asChunks(data)) {
    await writer.write(check.toBytes(chunk, 'data', options.encoding ?? undefined));
  }
  await writer.flush();
  return writer.written;
}

/**
 * Copies a file on the server. Without the copy-data extension, the bytes are downloaded and
 * uploaded again.
 */
export async function copyFile(
  client: SftpClient,
  from: Buffer,
  to: Buffer,
  mode: number,
  context: CallContext,
): Promise<void> {
  const [source, real, realTarget] = await Promise.all([
    client.stat(from, context),
    client.call('sftp.realpath', { path: from }, context),
    client.call('sftp.realpath', { path: to }, context).catch(ignore),
  ]);
  if (source.isDirectory()) throw client.thread.fail('EISDIR', 'is a directory', context);
  const exclusive = mode & COPYFILE_EXCL ? O_EXCL : 0;
  if (!exclusive && realTarget?.equals(real)) return;

  await withFile(client, from, O_RDONLY, 0, context, async (reading) => {
    const at = { ...context, path: to };
    // The target is truncated after the copy, not when it is opened, because it may be a hard link
    // to the source.
    const writing = await openFile(
      client,
      to,
      O_WRONLY | O_CREAT | exclusive,
      source.mode & 0o777,
      at,
    );
    try {
      const before = await writing.stat(at);
      if (client.supports('copy-data')) {
        const fields = [
          strings(reading.handle),
          uint64(0),
          uint64(0),
          strings(writing.handle),
          uint64(0),
        ];
        await client.extension('copy-data', Buffer.concat(fields), at);
      } else {
        await writeAll(writing, 0, readAhead(reading, 0, Infinity, {}, context), {}, at);
      }
      const [{ size }, copy] = await Promise.all([reading.stat(context), writing.stat(at)]);
      if (before.size > size && copy.size === before.size)
        await writing.setAttributes({ size }, at);
      await writing.setAttributes({ mode: source.mode & 0o777 }, at).catch(ignore);
      await writing.close(at);
    } finally {
      writing.close(at).catch(ignore);
    }
  });
}
