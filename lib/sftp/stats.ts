import { constants } from 'node:fs';
import type { NativeAttributes } from '../engine/addon';

/** The questions that fs.Stats and fs.Dirent answer about a type. */
export abstract class FileType {
  /** @internal The S_IFMT bits of the mode. */
  protected abstract get typeBits(): number;

  isFile(): boolean {
    return this.typeBits === constants.S_IFREG;
  }
  isDirectory(): boolean {
    return this.typeBits === constants.S_IFDIR;
  }
  isSymbolicLink(): boolean {
    return this.typeBits === constants.S_IFLNK;
  }
  isBlockDevice(): boolean {
    return this.typeBits === constants.S_IFBLK;
  }
  isCharacterDevice(): boolean {
    return this.typeBits === constants.S_IFCHR;
  }
  isFIFO(): boolean {
    return this.typeBits === constants.S_IFIFO;
  }
  isSocket(): boolean {
    return this.typeBits === constants.S_IFSOCK;
  }
}

/** Like fs.Stats. What the server did not send is 0, and times are whole seconds. */
export class Stats extends FileType {
  readonly size: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly atimeMs: number;
  readonly mtimeMs: number;

  /** @internal */
  constructor([size = 0, mode = 0, uid = 0, gid = 0, atime = 0, mtime = 0]: NativeAttributes) {
    super();
    this.size = Number(size);
    this.mode = mode;
    this.uid = uid;
    this.gid = gid;
    this.atimeMs = atime * 1000;
    this.mtimeMs = mtime * 1000;
  }

  /** @internal */
  protected get typeBits(): number {
    return this.mode & constants.S_IFMT;
  }

  get atime(): Date {
    return new Date(this.atimeMs);
  }

  get mtime(): Date {
    return new Date(this.mtimeMs);
  }
}
