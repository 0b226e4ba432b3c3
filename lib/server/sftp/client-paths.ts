// Turns a client's path into one without `.` or `..`, with the meaning that the kernel gives it
// behind sshd: `link/..` is the folder above the link's target, and `name/` has to be a folder.
import { posix } from 'node:path';
import { unless } from '../../util/errors';
import { refusal } from './encoding';
import type { FileAttributes, SftpFileSystem } from './file-system';

/**
 * What a request does with the path's last name. It may `read` what is there or `remove` it, or
 * give the name to a `new folder` or a `new file`.
 */
export type PathUse = 'read' | 'remove' | 'new folder' | 'new file';

export const isFolder = ({ mode = 0 }: FileAttributes): boolean => (mode & 0o170000) === 0o040000;

export async function resolveClientPath(
  files: SftpFileSystem,
  given: string,
  use: PathUse,
): Promise<string> {
  const whole = given.startsWith('/') ? given : `/${files.home ?? ''}/${given}`;
  // A file system without links needs no more than this.
  if (!files.realpath || !files.stat) return posix.resolve(whole);
  if (given === '') throw refusal('ENOENT');
  const enter = async (path: string): Promise<string> => {
    if (path === '/') return path;
    if (!isFolder(await files.stat!(path))) throw refusal('ENOTDIR');
    return files.realpath!(path);
  };

  const names = whole.split('/').filter(Boolean);
  let path = '/';
  for (const name of names)
    path = name === '..' ? posix.dirname(await enter(path)) : posix.join(path, name);
  const endsInDot = /^\.\.?$/.test(names.at(-1) ?? '');
  if (!endsInDot && !whole.endsWith('/')) return path;
  if (use === 'read') return enter(path);
  if (endsInDot) throw refusal((await enter(path)) && use === 'remove' ? 'EINVAL' : 'EEXIST');
  const there = await (async () => (files.lstat ?? files.stat!).call(files, path))().catch(
    unless('ENOENT'),
  );
  if (there ? use !== 'new folder' && !isFolder(there) : use === 'new file')
    throw refusal('ENOTDIR');
  return path;
}
