import { constants, type Stats as LocalStats } from 'node:fs';
import type { NativeAttributes } from '../engine/addon';

/** The questions that fs.Stats and fs.Dirent answer about a type. */
export abstract class FileType {
  /** @internal */
  protected abstract get typeMode(): number;

  #is(type: number): boolean {
    return (this.typeMode & constants.S_IFMT) === type;
  }

  isFile(): boolean {
    return this.#is(constants.S_IFREG);
  }
  isDirectory(): boolean {
    return this.#is(constants.S_IFDIR);
  }
  isSymbolicLink(): boolean {
    return this.#is(constants.S_IFLNK);
  }
  isBlockDevice(): boolean {
    return this.#is(constants.S_IFBLK);
  }
  isCharacterDevice(): boolean {
    return this.#is(constants.S_IFCHR);
  }
  isFIFO(): boolean {
    return this.#is(constants.S_IFIFO);
  }
  isSocket(): boolean {
    return this.#is(constants.S_IFSOCK);
  }
}

/** Like fs.Stats. What the server did not send is 0, and times are whole seconds. */
export class Stats<Value extends number | bigint = number> extends FileType {
  readonly size: Value;
  readonly mode: Value;
  readonly uid: Value;
  readonly gid: Value;
  readonly atimeMs: Value;
  readonly mtimeMs: Value;
  /** The names of uid and gid, where the server can tell (OpenSSH from 9.1). */
  declare readonly owner?: string;
  declare readonly group?: string;

  /** @internal */
  constructor(attributes: NativeAttributes, bigint = false) {
    super();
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
  static fromLocal({ size, mode, uid, gid, atimeMs, mtimeMs }: LocalStats): Stats {
    return new Stats([
      size,
      mode,
      uid,
      gid,
      Math.floor(atimeMs / 1000),
      Math.floor(mtimeMs / 1000),
    ]);
  }

  /** @internal */
  protected get typeMode(): number {
    return Number(this.mode);
  }

  get atime(): Date {
    return new Date(Number(this.atimeMs));
  }

  get mtime(): Date {
    return new Date(Number(this.mtimeMs));
  }
}
