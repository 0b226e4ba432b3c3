import type { StatsFs } from '../../addon/operations';
import type { MaybePromise } from '../../util/maybe-promise';

/**
 * A file's attributes, as a file system reports them to an SFTP client. An `fs.Stats` has this
 * shape.
 */
export interface FileAttributes {
  /** The file's type and permission bits, such as `fs.constants.S_IFREG | 0o644`. */
  mode: number;
  /** The file's size in bytes. */
  size?: number | undefined;
  /** The number of the user who owns the file. */
  uid?: number | undefined;
  /** The number of the file's group. */
  gid?: number | undefined;
  /** When the file was last read, in milliseconds since 1970. */
  atimeMs?: number | undefined;
  /** When the file was last written, in milliseconds since 1970. */
  mtimeMs?: number | undefined;
}

/** The attributes that a client wants to change. The others are left out. */
export type AttributeChanges = Partial<FileAttributes>;

/** One entry of a folder that a file system lists. */
export interface FolderEntry {
  /** The entry's name, without its folder. */
  name: string;
  /** The attributes of the entry itself, not of what a symbolic link points to. */
  attributes: FileAttributes;
}

/**
 * A file that a file system has opened for a client. A request whose method is missing is refused.
 */
export interface SftpServerFile {
  /**
   * Fills the start of `buffer` from `position`, and returns the number of bytes: 0 at the end of
   * the file. Reads may overlap.
   */
  read?(buffer: Buffer, position: number): MaybePromise<number>;
  /** Writes all of `data` at `position`. */
  write?(data: Buffer, position: number): MaybePromise<unknown>;
  /** Returns the open file's attributes. */
  stat?(): MaybePromise<FileAttributes>;
  /** Changes the open file's attributes. */
  setAttributes?(changes: AttributeChanges): MaybePromise<unknown>;
  /** Writes the file to its disk. */
  sync?(): MaybePromise<unknown>;
  /** Closes the file. `abandoned` is true where the client went away without closing it. */
  close?(how: { abandoned: boolean }): MaybePromise<unknown>;
}

/**
 * The files that an SFTP client sees. A request whose method is missing is refused. Paths are
 * absolute, without `.` or `..`. To refuse a request, throw an error with one of Node.js's codes,
 * such as `ENOENT` or `EACCES`.
 */
export interface SftpFileSystem {
  /** The folder at which a client's relative paths start. Default `/`. */
  readonly home?: string | undefined;
  /** Returns the attributes of a file, following symbolic links. */
  stat?(path: string): MaybePromise<FileAttributes>;
  /** Returns the attributes of a file or of a symbolic link itself. Default: `stat()`. */
  lstat?(path: string): MaybePromise<FileAttributes>;
  /**
   * Opens a file. `flags` are bits of `fs.constants.O_*`, and `mode` is for a file that is created.
   */
  open?(path: string, flags: number, mode: number): MaybePromise<SftpServerFile>;
  /** Lists a folder. */
  readdir?(path: string): MaybePromise<Iterable<FolderEntry> | AsyncIterable<FolderEntry>>;
  /** Makes a folder. */
  mkdir?(path: string, mode: number): MaybePromise<unknown>;
  /** Removes an empty folder. */
  rmdir?(path: string): MaybePromise<unknown>;
  /** Removes a file or a symbolic link. */
  unlink?(path: string): MaybePromise<unknown>;
  /**
   * Renames a file or a folder. Without `overwrite`, it must throw `EEXIST` where something has the
   * new name.
   */
  rename?(from: string, to: string, how: { overwrite: boolean }): MaybePromise<unknown>;
  /** Changes a file's attributes. */
  setAttributes?(path: string, changes: AttributeChanges): MaybePromise<unknown>;
  /** Returns the text of a symbolic link. */
  readlink?(path: string): MaybePromise<string>;
  /** Makes `path` a symbolic link. `target` is its text, as the client sent it. */
  symlink?(target: string, path: string): MaybePromise<unknown>;
  /** Makes `path` a hard link to the file `existing`. */
  link?(existing: string, path: string): MaybePromise<unknown>;
  /** Returns a path without its symbolic links. Default: the path as it is. */
  realpath?(path: string): MaybePromise<string>;
  /** Returns the size and the free space of the file system that holds `path`. */
  statfs?(path: string): MaybePromise<StatsFs>;
}
