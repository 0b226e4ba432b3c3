// File names are bytes, on both ends, so paths are Buffers inside lib/.

import { posix } from 'node:path';
import { types } from 'node:util';
import { invalidType, invalidValue } from './validate';

/** A path on the server. Use a Buffer for a name that is not UTF-8. */
export type RemotePath = string | Buffer;
/** sftp-server ends the whole session on a request of 256 KiB. */
const MAX_PATH_LENGTH = 32 * 1024;

export function remotePath(path: RemotePath, name = 'path'): Buffer {
  if (typeof path !== 'string' && !types.isUint8Array(path)) {
    throw invalidType(name, 'a string or a Buffer', path);
  }
  const bytes = Buffer.from(path);
  if (bytes.length === 0) throw invalidValue(name, 'must not be empty');
  if (bytes.includes(0)) throw invalidValue(name, 'must not contain a NUL byte');
  if (bytes.length > MAX_PATH_LENGTH) throw invalidValue(name, 'must not be longer than 32 KiB');
  return bytes;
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

/** The root keeps its slash. */
export function withoutFinalSlashes(path: Buffer): Buffer {
  let end = path.length;
  while (end > 1 && path[end - 1] === SLASH[0]) end--;
  return path.subarray(0, end);
}

/** Leaves `..` in place: after a symbolic link only the file system knows where it leads. */
export function join(folder: Buffer, name: Buffer): Buffer {
  if (folder.length === 0) return name;
  return Buffer.concat(endsWithSlash(folder) ? [folder, name] : [folder, SLASH, name]);
}

/** The rules in which the paths of one machine differ from another's. Slashes separate names in all. */
export interface PathSyntax {
  /** The start of an absolute path, such as `/` or `C:/`. Empty for a relative one. */
  rootOf(path: Buffer): Buffer;
  /** Why a name from another machine must not be used here, beyond being `..` or having a slash. */
  nameProblem?(name: Buffer): string | undefined;
  /** Why a symbolic link with this text must not be made here. */
  linkProblem?(text: Buffer): string | undefined;
  /** Gives equal text for names or paths that mean the same file. Missing where only equal ones do. */
  foldName?(name: Buffer): string;
}

/** The paths of Linux, and of every server, because SFTP and SCP have no others. */
export const POSIX_PATHS: PathSyntax = {
  rootOf: (path) => path.subarray(0, path[0] === SLASH[0] ? 1 : 0),
};

/** Text that is equal for two names or paths exactly if they mean the same file. */
export const keyOf = (paths: PathSyntax, name: Buffer): string =>
  paths.foldName?.(name) ?? asBinary(name);

export function resolve(folder: Buffer, path: Buffer, paths = POSIX_PATHS): Buffer {
  return paths.rootOf(path).length > 0 ? path : join(folder, path);
}

/** Whether a path has no last name of its own: `/`, `~`, or one that ends in `.` or `..`. */
export const isNameless = (path: Buffer): boolean =>
  /^~\/*$|^\/+$|(^|\/)\.\.?\/*$/.test(asBinary(path));
