// The calls of node:fs/promises, for paths in the form that localPath() gives.
import type { Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { system } from '../system/system';
import { pause } from '../util/abort';
import { hasCode } from '../util/errors';

export type { FileHandle } from 'node:fs/promises';

/** The milliseconds between the attempts to rename a file that another program has open. */
const BUSY_PAUSES = [10, 30, 100, 300, 600];

const at = (path: Buffer): string | Buffer => system.toSystemPath(path);
/** Deno returns text, whatever encoding is asked for. */
const fromSystem = (path: Buffer | string): Buffer => system.fromSystemPath(Buffer.from(path));

function withPortableMode(stats: Stats): Stats {
  if (!system.hasModes) stats.mode = system.portableMode(stats);
  return stats;
}

export const stat = (path: Buffer): Promise<Stats> => fs.stat(at(path)).then(withPortableMode);
export const lstat = (path: Buffer): Promise<Stats> => fs.lstat(at(path)).then(withPortableMode);
export const fstat = (file: fs.FileHandle): Promise<Stats> => file.stat().then(withPortableMode);

/** The size and the times of a file, in nanoseconds, as text that differs once the file has changed. */
export async function version(path: Buffer): Promise<string> {
  const { size, mtimeNs, ctimeNs } = await fs.stat(at(path), { bigint: true });
  return `${size} ${mtimeNs} ${ctimeNs}`;
}

export const open = (
  path: Buffer,
  flags?: string | number,
  mode?: number,
): Promise<fs.FileHandle> => fs.open(at(path), flags, mode);
export const openUnlessLink = (path: Buffer, flags: number): Promise<fs.FileHandle> =>
  system.openUnlessLink(at(path), flags);

export const realpath = (path: Buffer): Promise<Buffer> =>
  fs.realpath(at(path), 'buffer').then(fromSystem);
export const readlink = (path: Buffer): Promise<Buffer> =>
  fs.readlink(at(path), 'buffer').then(fromSystem);
export const readdir = (path: Buffer): Promise<Buffer[]> =>
  fs.readdir(at(path), 'buffer').then((names) => names.map((name) => Buffer.from(name)));

/** The names of the folders in a folder. */
export async function subfolders(path: Buffer): Promise<Buffer[]> {
  const entries = await fs.readdir(at(path), { withFileTypes: true });
  return entries.flatMap((entry) => (entry.isDirectory() ? Buffer.from(entry.name) : []));
}

export const access = (path: Buffer, mode: number): Promise<void> => fs.access(at(path), mode);
export const mkdir = (path: Buffer, mode?: number): Promise<void> => fs.mkdir(at(path), mode);
export const mkdirWithParents = (path: Buffer): Promise<unknown> =>
  fs.mkdir(at(path), { recursive: true });
export const rmdir = (path: Buffer): Promise<void> => fs.rmdir(at(path));
export const unlink = (path: Buffer): Promise<void> => fs.unlink(at(path));
export const removeTree = (path: Buffer): Promise<void> => fs.rm(at(path), { recursive: true });
export const chmod = (path: Buffer, mode: number): Promise<void> => fs.chmod(at(path), mode);
export const utimes = (path: Buffer, atime: number, mtime: number): Promise<void> =>
  fs.utimes(at(path), atime, mtime);
export const symlink = (text: Buffer, path: Buffer): Promise<void> =>
  fs.symlink(at(text), at(path));

export async function rename(from: Buffer, to: Buffer): Promise<void> {
  for (const milliseconds of BUSY_PAUSES) {
    try {
      return await fs.rename(at(from), at(to));
    } catch (error) {
      if (!hasCode(error, ...system.busyCodes)) throw error;
      await pause(milliseconds);
    }
  }
  return fs.rename(at(from), at(to));
}
