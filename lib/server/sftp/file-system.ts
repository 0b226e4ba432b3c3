import type { StatsFs } from '../../addon/operations';
import type { MaybePromise } from '../../util/maybe-promise';

/** An fs.Stats will do. `mode` has the type's bits too, as `fs.constants.S_IFREG`. */
export interface FileAttributes {
  mode: number;
  size?: number | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
  atimeMs?: number | undefined;
  mtimeMs?: number | undefined;
}

/** Only what the client wants changed is set. */
export type AttributeChanges = Partial<FileAttributes>;

export interface FolderEntry {
  name: string;
  /** Of the entry itself, not of what a link points to. */
  attributes: FileAttributes;
}

export interface SftpServerFile {
  /** Fills the start of `buffer`, and gives the count: 0 at the end of the file. Reads may overlap. */
  read?(buffer: Buffer, position: number): MaybePromise<number>;
  /** Writes all of `data`. */
  write?(data: Buffer, position: number): MaybePromise<unknown>;
  stat?(): MaybePromise<FileAttributes>;
  setAttributes?(changes: AttributeChanges): MaybePromise<unknown>;
  sync?(): MaybePromise<unknown>;
  /** Also called when the client goes away, and then with `abandoned`. */
  close?(how: { abandoned: boolean }): MaybePromise<unknown>;
}

/**
 * What an SFTP client sees. A missing method is refused. Paths are absolute, without `.` or `..`.
 * To refuse, throw an error with one of Node's codes, such as `ENOENT` or `EACCES`.
 */
export interface SftpFileSystem {
  /** Where relative paths start. Default `/`. */
  readonly home?: string | undefined;
  stat?(path: string): MaybePromise<FileAttributes>;
  /** Default: stat(). */
  lstat?(path: string): MaybePromise<FileAttributes>;
  /** `flags` are bits of `fs.constants.O_*`. */
  open?(path: string, flags: number, mode: number): MaybePromise<SftpServerFile>;
  readdir?(path: string): MaybePromise<Iterable<FolderEntry> | AsyncIterable<FolderEntry>>;
  mkdir?(path: string, mode: number): MaybePromise<unknown>;
  rmdir?(path: string): MaybePromise<unknown>;
  unlink?(path: string): MaybePromise<unknown>;
  /** Without `overwrite`, something at `to` is EEXIST. */
  rename?(from: string, to: string, how: { overwrite: boolean }): MaybePromise<unknown>;
  setAttributes?(path: string, changes: AttributeChanges): MaybePromise<unknown>;
  readlink?(path: string): MaybePromise<string>;
  /** `target` is as the client gave it. */
  symlink?(target: string, path: string): MaybePromise<unknown>;
  link?(existing: string, path: string): MaybePromise<unknown>;
  /** Default: the path as it is. */
  realpath?(path: string): MaybePromise<string>;
  statfs?(path: string): MaybePromise<StatsFs>;
}
