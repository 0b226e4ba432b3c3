import { SYMLINK_ORDER_EXTENSION, type SymlinkOrder } from '../../protocol/channel/server-profile';
import { FXP } from '../../protocol/sftp/packet-types';
import { nameFromBytes } from '../../util/name-encoding';
import { strings, uint32, uint64, type WireReader } from '../../util/wire';
import { isFolder, type PathUse, resolveClientPath } from './client-paths';
import {
  END,
  entriesReply,
  nameReply,
  OK,
  readChanges,
  readOffset,
  readOpenFlags,
  refusal,
  type Reply,
  writeAttributes,
} from './encoding';
import type { FolderEntry, SftpFileSystem, SftpServerFile } from './file-system';

export const MAX_PACKET = 256 * 1024;
const MAX_DATA = MAX_PACKET - 1024;
const MAX_PATH = 4096;
const ENTRIES_A_REPLY = 100;

/** Thrown for a malformed request, as opposed to a failure of the file system. */
export class BadMessage extends Error {}

type Listing = { entries: AsyncIterator<FolderEntry> | Iterator<FolderEntry> };
type Handle = { file: SftpServerFile } | Listing;
/** Reads a request's fields, and returns the function that carries it out. */
type Request = (fields: WireReader) => () => Promise<Reply>;

/** Calls a method that the file system may lack. */
async function call<Owner extends object, Name extends keyof Owner>(
  owner: Owner,
  name: Name,
  ...args: NonNullable<Owner[Name]> extends (...args: infer Args) => unknown ? Args : never
): Promise<
  NonNullable<Owner[Name]> extends (...args: never[]) => infer Result ? Awaited<Result> : never
> {
  const method = owner[name];
  if (typeof method !== 'function') throw refusal('ENOTSUP');
  return (await method.apply(owner, args)) as never;
}

/** Carries out one SFTP session's requests on a file system. */
export class SftpRequests {
  readonly #handles = new Map<string, Handle>();
  #lastHandle = 0;

  constructor(
    private readonly files: SftpFileSystem,
    private readonly maxHandles: number,
    private readonly symlinkOrder: SymlinkOrder,
  ) {}

  /** The encoded list of the extensions that this file system can serve, with their versions. */
  get extensions(): Buffer {
    const { files } = this;
    const offered = {
      'posix-rename': files.rename && '1',
      hardlink: files.link && '1',
      statvfs: files.statfs && '2',
      fsync: '1',
      limits: '1',
    };
    return strings(
      ...Object.entries(offered).flatMap(([name, version]) =>
        version ? [`${name}@openssh.com`, version] : [],
      ),
      SYMLINK_ORDER_EXTENSION,
      this.symlinkOrder,
    );
  }

  async run(type: number, fields: WireReader): Promise<Reply> {
    let work;
    try {
      const name = type === FXP.EXTENDED ? fields.text() : type;
      work = this.#requests.get(name)?.(fields);
    } catch (error) {
      throw error instanceof RangeError ? new BadMessage() : error;
    }
    if (!work) throw refusal('ENOTSUP');
    return work();
  }

  /** Closes the handles that the client left open. */
  closeAll(): Promise<unknown>[] {
    return [...this.#handles.keys()].map((id) => this.#close(id, true));
  }

  #text(fields: WireReader): string {
    const bytes = fields.bytes();
    if (bytes.length > MAX_PATH) throw refusal('ENAMETOOLONG');
    if (bytes.includes(0)) throw refusal('EINVAL');
    return nameFromBytes(bytes);
  }

  #resolve(path: string, use: PathUse = 'read'): Promise<string> {
    return resolveClientPath(this.files, path, use);
  }

  async #rename(from: string, to: string, overwrite: boolean): Promise<unknown> {
    const { files } = this;
    const source = await this.#resolve(from, 'remove');
    // Only a folder can take a name that ends in a slash.
    const stats = to.endsWith('/')
      ? await (files.lstat ?? files.stat)?.call(files, source)
      : undefined;
    const target = await this.#resolve(to, stats && isFolder(stats) ? 'new folder' : 'new file');
    return call(files, 'rename', source, target, { overwrite });
  }

  #file(fields: WireReader): SftpServerFile {
    const handle = this.#handles.get(fields.text());
    if (!handle || !('file' in handle)) throw refusal('EBADF');
    return handle.file;
  }

  async #open(open: () => Promise<Handle>): Promise<Reply> {
    if (this.#handles.size >= this.maxHandles) throw refusal('EMFILE');
    const id = String(++this.#lastHandle);
    this.#handles.set(id, await open());
    return [FXP.HANDLE, strings(id)];
  }

  async #close(id: string, abandoned: boolean): Promise<Reply> {
    const handle = this.#handles.get(id);
    if (!handle) throw refusal('EBADF');
    this.#handles.delete(id);
    await ('file' in handle ? handle.file.close?.({ abandoned }) : handle.entries.return?.());
    return OK;
  }

  async #list(id: string): Promise<Reply> {
    const handle = this.#handles.get(id);
    if (!handle || 'file' in handle) throw refusal('EBADF');
    const batch = [];
    for (let next; batch.length < ENTRIES_A_REPLY && !(next = await handle.entries.next()).done;)
      batch.push(next.value);
    return batch.length > 0 ? entriesReply(batch) : END;
  }

  async #read(file: SftpServerFile, position: number, length: number): Promise<Reply> {
    // Zeroed, so that a file system that claims too much cannot leak old memory.
    const buffer = Buffer.alloc(Math.min(length, MAX_DATA));
    const count = Math.min(await call(file, 'read', buffer, position), buffer.length);
    return count > 0 || length === 0 ? [FXP.DATA, uint32(count), buffer.subarray(0, count)] : END;
  }

  async #statfs(path: string): Promise<Reply> {
    const { bsize, blocks, bfree, bavail, files, ffree } = await call(this.files, 'statfs', path);
    return [
      FXP.EXTENDED_REPLY,
      ...[bsize, bsize, blocks, bfree, bavail, files, ffree, ffree, 0, 0, 255].map(uint64),
    ];
  }

  readonly #requests = ((): Map<number | string, Request> => {
    /** `read` takes the fields in their order on the wire. */
    const request =
      <Args extends unknown[]>(
        read: (fields: WireReader) => [...Args],
        run: (...args: Args) => Promise<Reply>,
      ): Request =>
      (fields) => {
        const args = read(fields);
        return () => run(...args);
      };
    const action = <Args extends unknown[]>(
      read: (fields: WireReader) => [...Args],
      act: (...args: Args) => Promise<unknown>,
    ): Request => request(read, (...args) => act(...args).then(() => OK));
    const path = (fields: WireReader): [string] => [this.#text(fields)];
    const paths = (fields: WireReader): [string, string] => [
      this.#text(fields),
      this.#text(fields),
    ];
    const file = (fields: WireReader): [SftpServerFile] => [this.#file(fields)];
    const id = (fields: WireReader): [string] => [fields.text()];
    const stat = (name: 'stat' | 'lstat'): Request =>
      request(path, async (at) => [
        FXP.ATTRS,
        writeAttributes(
          await call(this.files, this.files[name] ? name : 'stat', await this.#resolve(at)),
        ),
      ]);
    const rename = (overwrite: boolean): Request =>
      action(paths, (from, to) => this.#rename(from, to, overwrite));
    return new Map<number | string, Request>([
      [
        FXP.OPEN,
        request(
          (fields) => [
            this.#text(fields),
            readOpenFlags(fields),
            readChanges(fields).mode ?? 0o666,
          ],
          (at, ...args) =>
            this.#open(async () => ({
              file: await call(this.files, 'open', await this.#resolve(at), ...args),
            })),
        ),
      ],
      [FXP.CLOSE, request(id, (handle) => this.#close(handle, false))],
      [
        FXP.READ,
        request(
          (fields) => [this.#file(fields), readOffset(fields), fields.uint32()],
          (...args) => this.#read(...args),
        ),
      ],
      [
        FXP.WRITE,
        action(
          (fields) => [this.#file(fields), readOffset(fields), fields.bytes()],
          (open, position, data) => call(open, 'write', data, position),
        ),
      ],
      [FXP.LSTAT, stat('lstat')],
      [
        FXP.FSTAT,
        request(file, async (open) => [FXP.ATTRS, writeAttributes(await call(open, 'stat'))]),
      ],
      [
        FXP.SETSTAT,
        action(
          (fields) => [this.#text(fields), readChanges(fields)],
          async (at, changes) =>
            call(this.files, 'setAttributes', await this.#resolve(at), changes),
        ),
      ],
      [
        FXP.FSETSTAT,
        action(
          (fields) => [this.#file(fields), readChanges(fields)],
          (open, changes) => call(open, 'setAttributes', changes),
        ),
      ],
      [
        FXP.OPENDIR,
        request(path, (at) =>
          this.#open(async () => {
            const entries = await call(this.files, 'readdir', await this.#resolve(at));
            return {
              entries:
                Symbol.asyncIterator in entries
                  ? entries[Symbol.asyncIterator]()
                  : entries[Symbol.iterator](),
            };
          }),
        ),
      ],
      [FXP.READDIR, request(id, (handle) => this.#list(handle))],
      [
        FXP.REMOVE,
        action(path, async (at) => call(this.files, 'unlink', await this.#resolve(at, 'remove'))),
      ],
      [
        FXP.MKDIR,
        action(
          (fields) => [this.#text(fields), readChanges(fields).mode ?? 0o777],
          async (at, mode) =>
            call(this.files, 'mkdir', await this.#resolve(at, 'new folder'), mode),
        ),
      ],
      [
        FXP.RMDIR,
        action(path, async (at) => call(this.files, 'rmdir', await this.#resolve(at, 'remove'))),
      ],
      [
        FXP.REALPATH,
        request(path, async (given) => {
          const at = await this.#resolve(given || '.');
          return nameReply((await this.files.realpath?.(at)) ?? at);
        }),
      ],
      [FXP.STAT, stat('stat')],
      [FXP.RENAME, rename(false)],
      [
        FXP.READLINK,
        request(path, async (at) =>
          nameReply(await call(this.files, 'readlink', await this.#resolve(at))),
        ),
      ],
      [
        FXP.SYMLINK,
        action(paths, async (first, second) => {
          const [target, link] =
            this.symlinkOrder === 'targetpath-linkpath' ? [first, second] : [second, first];
          return call(this.files, 'symlink', target, await this.#resolve(link, 'new file'));
        }),
      ],
      ['posix-rename@openssh.com', rename(true)],
      [
        'hardlink@openssh.com',
        action(paths, async (from, to) =>
          call(this.files, 'link', await this.#resolve(from), await this.#resolve(to, 'new file')),
        ),
      ],
      ['fsync@openssh.com', action(file, (open) => call(open, 'sync'))],
      ['statvfs@openssh.com', request(path, async (at) => this.#statfs(await this.#resolve(at)))],
      [
        'limits@openssh.com',
        request(
          () => [],
          async () => [
            FXP.EXTENDED_REPLY,
            ...[MAX_PACKET, MAX_DATA, MAX_DATA, this.maxHandles].map(uint64),
          ],
        ),
      ],
    ]);
  })();
}
