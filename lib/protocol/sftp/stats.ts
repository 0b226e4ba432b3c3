import { type Stats as LocalStats } from 'node:fs';
import type { NativeAttributes } from '../../addon/operations';
import {
  S_IFBLK,
  S_IFCHR,
  S_IFDIR,
  S_IFIFO,
  S_IFLNK,
  S_IFMT,
  S_IFREG,
  S_IFSOCK,
} from '../../util/file-types';
import * as check from '../../util/validate';

/** The base class of Stats and Dirent, which tells what kind of file something is. */
export abstract class FileType {
  /** @internal */
  protected abstract get typeMode(): number;

  #is(type: number): boolean {
    return (this.typeMode & S_IFMT) === type;
  }

  /** Tells whether this is a regular file. */
  isFile(): boolean {
    return this.#is(S_IFREG);
  }
  /** Tells whether this is a directory. */
  isDirectory(): boolean {
    return this.#is(S_IFDIR);
  }
  /** Tells whether this is a symbolic link. Only `lstat()` and listings report links. */
  isSymbolicLink(): boolean {
    return this.#is(S_IFLNK);
  }
  /** Tells whether this is a block device. */
  isBlockDevice(): boolean {
    return this.#is(S_IFBLK);
  }
  /** Tells whether this is a character device. */
  isCharacterDevice(): boolean {
    return this.#is(S_IFCHR);
  }
  /** Tells whether this is a named pipe. */
  isFIFO(): boolean {
    return this.#is(S_IFIFO);
  }
  /** Tells whether this is a Unix socket. */
  isSocket(): boolean {
    return this.#is(S_IFSOCK);
  }
}

/**
 * A file's attributes, like Node.js's `fs.Stats`. An attribute that the server did not send is 0,
 * and times have whole seconds.
 */
export class Stats<Value extends number | bigint = number> extends FileType {
  /** The file's size in bytes. */
  readonly size: Value;
  /** The file's type and permission bits. */
  readonly mode: Value;
  /** The number of the user who owns the file. */
  readonly uid: Value;
  /** The number of the file's group. */
  readonly gid: Value;
  /** When the file was last read, in milliseconds since 1970. */
  readonly atimeMs: Value;
  /** When the file was last written, in milliseconds since 1970. */
  readonly mtimeMs: Value;
  /**
   * The name of the user who owns the file, where the server tells it: most do in listings, and
   * OpenSSH from 9.1 on does in `stat()` too.
   */
  declare readonly owner?: string;
  /** The name of the file's group, where the server tells it. */
  declare readonly group?: string;
  /** The attributes as they came, or for a local file as Node gave them. */
  #source: NativeAttributes | LocalStats;

  /** @internal */
  constructor(attributes: NativeAttributes, bigint = false) {
    check.ownConstruction(
      Array.isArray(attributes) && attributes[0] !== null,
      new.target.name,
      'sftp.stat()',
    );
    super();
    this.#source = attributes;
    const [size = 0, mode = 0, uid = 0, gid = 0, atime = 0, mtime = 0] = attributes;
    const convert = (bigint ? BigInt : Number) as unknown as (value: number | string) => Value;
    this.size = convert(size);
    this.mode = convert(mode);
    this.uid = convert(uid);
    this.gid = convert(gid);
    this.atimeMs = convert(atime * 1000);
    this.mtimeMs = convert(mtime * 1000);
  }

  /** @internal */
  static fromLocal(local: LocalStats): Stats {
    const { size, mode, uid, gid, atimeMs, mtimeMs } = local;
    const stats = new Stats([
      size,
      mode,
      uid,
      gid,
      Math.floor(atimeMs / 1000),
      Math.floor(mtimeMs / 1000),
    ]);
    stats.#source = local;
    return stats;
  }

  /** @internal The same file with this mode, for a server that does not tell the type. */
  withMode(mode: number): Stats {
    const [size, , ...rest] = this.#source as NativeAttributes;
    return new Stats([size, mode, ...rest]);
  }

  /** @internal A server may leave out any of these. */
  has(attribute: 'size' | 'type' | 'owner' | 'times'): boolean {
    if (!Array.isArray(this.#source)) return true;
    if (attribute === 'type') return (this.typeMode & S_IFMT) !== 0;
    return this.#source[attribute === 'size' ? 0 : attribute === 'owner' ? 2 : 5] !== undefined;
  }

  /** @internal The times are whole seconds, as SFTP and some local file systems have them. */
  hasCoarseTimes(): boolean {
    return Array.isArray(this.#source) || this.#source.ctimeMs % 1000 === 0;
  }

  /** @internal False when the two show that the file was changed or replaced in between. */
  isSameVersion(other: Stats): boolean {
    const [a, b] = [this.#source, other.#source];
    if (!Array.isArray(a) && !Array.isArray(b))
      return (
        a.size === b.size && a.mtimeMs === b.mtimeMs && a.ctimeMs === b.ctimeMs && a.ino === b.ino
      );
    const bothHave = (attribute: 'size' | 'times'): boolean =>
      this.has(attribute) && other.has(attribute);
    return (
      (!bothHave('size') || this.size === other.size) &&
      (!bothHave('times') || this.mtimeMs === other.mtimeMs)
    );
  }

  /** @internal */
  protected get typeMode(): number {
    return Number(this.mode);
  }

  /** When the file was last read. */
  get atime(): Date {
    return new Date(Number(this.atimeMs));
  }

  /** When the file was last written. */
  get mtime(): Date {
    return new Date(Number(this.mtimeMs));
  }
}
