import { posix } from 'node:path';

export interface FileEntry {
  /** In a name that is not UTF-8, each byte from 0x80 on is a lone surrogate from U+DC80 on. Paths take it back. */
  name: string;
  /** Absolute. */
  path: string;
  type: 'file' | 'directory' | 'symlink' | 'other';
  size: number;
  /** The permission bits. */
  mode: number;
  mtime: Date;
}

const TYPES: Record<number, FileEntry['type'] | undefined> = {
  0o10: 'file',
  0o04: 'directory',
  0o12: 'symlink',
};

/** From a mode with its type bits. */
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
