import { posix } from 'node:path';

/** A file, a directory or a link, as a FileTransfer lists it. */
export interface FileEntry {
  /**
   * The entry's name. If it is not UTF-8, each byte from 0x80 on appears as a lone surrogate from
   * U+DC80 on, and every method takes such a name back.
   */
  name: string;
  /** The entry's absolute path. */
  path: string;
  /** What kind of entry it is. `'other'` covers pipes, sockets and devices. */
  type: 'file' | 'directory' | 'symlink' | 'other';
  /** The entry's size in bytes. */
  size: number;
  /** The entry's permission bits. */
  mode: number;
  /** When the entry was last written. */
  mtime: Date;
}

const TYPES: Record<number, FileEntry['type'] | undefined> = {
  0o10: 'file',
  0o04: 'directory',
  0o12: 'symlink',
};

/** Makes a FileEntry from attributes whose mode includes the type bits. */
export function toEntry(
  path: string,
  { size, mode, mtime }: Pick<FileEntry, 'size' | 'mode' | 'mtime'>,
): FileEntry {
  return {
    name: posix.basename(path),
    path,
    type: TYPES[mode >> 12] ?? 'other',
    size,
    mode: mode & 0o7777,
    mtime,
  };
}
