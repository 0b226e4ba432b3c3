import type { Stats } from '../../protocol/sftp/stats';
import type { Abortable } from '../../util/abort';
import * as check from '../../util/validate';
import type { ByteRange } from './chunks';

export interface Progress {
  /** Bytes that have arrived at the far end. */
  bytes: number;
  /** The totals grow while a tree is being listed, and where a size is not known ahead. */
  totalBytes: number;
  /** Files that are complete. */
  files: number;
  totalFiles: number;
}

/** One file of a transfer, as it is about to be dealt with. */
export interface CopyFile {
  source: string;
  target: string;
  size: number;
  /** The target, or a checkpoint, makes copying it needless. */
  unchanged: boolean;
  /** What is still to be copied, as [start, end]. */
  chunks: ByteRange[];
}

export interface TransferOptions extends Abortable {
  /** Called up to ten times a second, and at the end. What it throws fails the transfer. */
  onProgress?: ((progress: Progress) => void) | undefined;
  /** Called for each file before it is copied or left alone, also in a dry run. */
  onFile?: ((file: CopyFile) => void) | undefined;
  /** Writes straight to the target, which keeps its inode; a failure leaves it partly written. */
  inPlace?: boolean | undefined;
  /** Gives the copies their sources' access and modification times. */
  preserveTimes?: boolean | undefined;
  /** Asked about each entry of a tree, with its path from the root. A folder that it refuses is not entered. */
  filter?: ((path: string, stats: Stats) => boolean | Promise<boolean>) | undefined;
  /** For links inside a tree: make the same link (the default), copy what it points to, or leave it out. */
  symlinks?: 'copy' | 'follow' | 'skip' | undefined;
  /** Leaves alone any file or link that is at the target. */
  skipExisting?: boolean | undefined;
  /** Leaves alone a target that is newer than its source, or as old and as large. */
  update?: boolean | undefined;
  /** Lists and plans, but writes nothing except a copy's checkpoint. `onFile` tells what would be copied. */
  dryRun?: boolean | undefined;
  /** Compares the SHA-256 of each whole file at both ends, before the file is renamed to its target. */
  verify?: boolean | undefined;
  /**
   * Says whether the server lets one file be opened several times and written in any order, which
   * makes large files faster and lets uploads resume. Default: true for OpenSSH's SFTP server and
   * ours. On a server that cannot, `true` may corrupt files without an error.
   */
  randomAccess?: boolean | undefined;
  /** Leaves holes in a copy where its source has whole pages of zeros. An upload does not send them. */
  sparse?: boolean | undefined;
  /** The most connections to use. The others log in as this session did, and close at the end. Default 1. */
  connections?: number | undefined;
  /** The most files, and the most requests of each, in flight. Default: as many as the link needs. */
  concurrency?: number | undefined;
  /** The most bytes in a request. Default: the server's limit, and 128 KiB for an upload on a short link. */
  requestSize?: number | undefined;
}

export interface TransferResult {
  bytes: number;
  files: number;
  /** Paths from the root of what a tree held and was not copied: pipes, sockets, devices, skipped links. */
  skipped: string[];
  /** With `skipExisting` or `update`: the number of files that were left alone. */
  unchanged?: number;
}

export const TRANSFER_CHECKS: check.Checks<Omit<TransferOptions, 'signal'>> = {
  onProgress: check.callback,
  onFile: check.callback,
  inPlace: check.flag,
  preserveTimes: check.flag,
  filter: check.callback,
  symlinks: check.oneOf('copy', 'follow', 'skip'),
  skipExisting: check.flag,
  update: check.flag,
  dryRun: check.flag,
  verify: check.flag,
  randomAccess: check.flag,
  sparse: check.flag,
  connections: check.integer(1, 1024),
  concurrency: check.count,
  requestSize: check.count,
};
