// File names are bytes, on both ends, so paths are Buffers inside lib/.

import { homedir } from 'node:os';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SshError } from './errors';
import { invalidType, invalidValue } from './validate';

/** A path on the server. Use a Buffer for a name that is not UTF-8. */
export type RemotePath = string | Buffer;
/** A path on this machine, or a `file:` URL. Use a Buffer for a name that is not UTF-8. */
export type LocalPath = string | Buffer | URL;

/** sftp-server ends the whole session on a request of 256 KiB. */
const MAX_PATH_LENGTH = 32 * 1024;

export function remotePath(path: RemotePath, name = 'path'): Buffer {
  if (typeof path !== 'string' && !(path instanceof Uint8Array)) {
    throw invalidType(name, 'a string or a Buffer', path);
  }
  const bytes = Buffer.from(path);
  if (bytes.length === 0) throw invalidValue(name, 'must not be empty');
  if (bytes.includes(0)) throw invalidValue(name, 'must not contain a NUL byte');
  if (bytes.length > MAX_PATH_LENGTH) throw invalidValue(name, 'must not be longer than 32 KiB');
  return bytes;
}

/**
 * Checks a user's local path, and makes it absolute, so that a later process.chdir() changes
 * nothing.
 */
export function localPath(path: LocalPath, name = 'localPath'): Buffer {
  const bytes = remotePath(path instanceof URL ? fileURLToPath(path) : path, name);
  return resolve(Buffer.from(process.cwd()), bytes);
}

/**
 * Converts a path to a string with one character for each byte, so that string functions can work
 * on it without loss.
 */
export const asBinary = (path: Buffer): string => path.toString('latin1');
export const fromBinary = (path: string): Buffer => Buffer.from(path, 'latin1');

export const dirname = (path: Buffer): Buffer => fromBinary(posix.dirname(asBinary(path)));
export const basename = (path: Buffer): Buffer => fromBinary(posix.basename(asBinary(path)));

const SLASH = Buffer.from('/');

export const endsWithSlash = (path: Buffer): boolean => path.at(-1) === SLASH[0];

/** Leaves `..` in place: after a symbolic link only the file system knows where it leads. */
export function join(folder: Buffer, name: Buffer): Buffer {
  if (folder.length === 0) return name;
  return Buffer.concat(endsWithSlash(folder) ? [folder, name] : [folder, SLASH, name]);
}

export function resolve(folder: Buffer, path: Buffer): Buffer {
  return path[0] === SLASH[0] ? path : join(folder, path);
}

/** The user's home folder. A process with neither HOME nor a passwd entry has none. */
export function homeFolder(): string | undefined {
  try {
    return homedir() || undefined;
  } catch {
    return undefined;
  }
}

/** The home folder, for a path that cannot do without it. */
export function neededHome(path: string): string {
  const home = homeFolder();
  if (home) return home;
  throw new SshError('ENOENT', 'this process has no home folder: HOME is not set', { path });
}

export function expandHome(path: string): string {
  return path.replace(/^~(?=\/|$)/, () => neededHome(path));
}

/** Whether a path has no last name of its own: `/`, `~`, or one that ends in `.` or `..`. */
export const isNameless = (path: Buffer): boolean =>
  /^~\/*$|^\/+$|(^|\/)\.\.?\/*$/.test(asBinary(path));
