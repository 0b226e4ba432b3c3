import type { Stats } from '../../protocol/sftp/stats';
import type { Abortable } from '../../util/abort';
import * as check from '../../util/validate';
import type { ByteRange } from './chunks';

/** How far a transfer has come. */
export interface Progress {
  /** The bytes that have arrived at the target. */
  bytes: number;
  /**
   * The bytes to copy in all. It grows while a tree is being listed, and where a size is not known
   * ahead.
   */
  totalBytes: number;
  /** The number of files that are complete. */
  files: number;
  /** The number of files to copy in all. It grows while a tree is being listed. */
  totalFiles: number;
}

/** One file of a transfer, as `onFile` is told of it. */
export interface CopyFile {
  /** The source's path. In `copy()`, a remote one starts with `user@host:`. */
  source: string;
  /** The target's path. In `copy()`, a remote one starts with `user@host:`. */
  target: string;
  /** The source's size in bytes. */
  size: number;
  /** True if the file is not copied, because of `update`, `skipExisting` or a checkpoint. */
  unchanged: boolean;
  /** The byte ranges that are still to be copied. */
  chunks: ByteRange[];
}

/** The options of `sftp.download()` and `sftp.upload()`, which `copy()` takes too. */
export interface TransferOptions extends Abortable {
  /**
   * Called with the progress up to ten times a second, and once at the end. If it throws, the
   * transfer fails.
   */
  onProgress?: ((progress: Progress) => void) | undefined;
  /** Called for each file before it is copied or left alone, also in a dry run. */
  onFile?: ((file: CopyFile) => void) | undefined;
  /**
   * Writes each target itself, without a temporary file. The target keeps its inode, and a failure
   * leaves it partly written.
   */
  inPlace?: boolean | undefined;
  /** Gives the copies their sources' access and modification times. */
  preserveTimes?: boolean | undefined;
  /**
   * Decides which entries of a tree are copied. It gets each one's path from the tree's root. A
   * folder that it refuses is not entered.
   */
  filter?: ((path: string, stats: Stats) => boolean | Promise<boolean>) | undefined;
  /**
   * What to do with a symbolic link inside a tree: make the same link, copy what it points to, or
   * leave it out. Default `'copy'`, but `'follow'` in `copy()`.
   */
  symlinks?: 'copy' | 'follow' | 'skip' | undefined;
  /** Leaves alone every file or link that exists at the target. */
  skipExisting?: boolean | undefined;
  /** Leaves alone a target that is newer than its source, or that has the same time and size. */
  update?: boolean | undefined;
  /** Makes the missing folders above the target. */
  parents?: boolean | undefined;
  /**
   * Also removes from a target folder what its source lacks, once all else has arrived. What
   * `filter` refuses stays, no link is followed, and after a failure nothing is removed.
   */
  mirror?: boolean | undefined;
  /**
   * Writes nothing, except the checkpoint of a `copy()`. The result's `copied` and `deleted` tell what
   * would be done.
   */
  dryRun?: boolean | undefined;
  /**
   * Compares the SHA-256 of each whole file at both ends, before the copy is renamed to its target.
   */
  verify?: boolean | undefined;
  /**
   * Says whether the server lets one file be opened several times and written in any order, which
   * makes large files faster and lets uploads resume. Default: true for OpenSSH's SFTP server and
   * ours. On a server that cannot, `true` may corrupt files without an error.
   */
  randomAccess?: boolean | undefined;
  /**
   * Leaves holes in a copy where its source has whole pages of zeros. An upload does not send those
   * pages.
   */
  sparse?: boolean | undefined;
  /**
   * The most connections to use. The additional ones log in as this session did, and close at the
   * end. Default 1.
   */
  connections?: number | undefined;
  /**
   * The most files in flight, and the most requests for each. Default: as many as the network
   * needs.
   */
  concurrency?: number | undefined;
  /**
   * The most bytes in one SFTP request. Default: the server's limit, but for an upload at most
   * 128 KiB to a nearby server, and 64 KiB to a distant one.
   */
  requestSize?: number | undefined;
}

/** What a transfer has done. */
export interface TransferResult {
  /** The number of bytes that were copied. */
  bytes: number;
  /** The number of files that were copied. */
  files: number;
  /**
   * The entries of a tree that were not copied, as paths from its root: pipes, sockets, devices,
   * and links under `symlinks: 'skip'`.
   */
  skipped: string[];
  /** The number of files that were left alone. It is present with `skipExisting` or `update`. */
  unchanged?: number;
  /** With `dryRun`, the files and links that would be copied, as sorted paths from the tree's root. */
  copied?: string[];
  /**
   * With `mirror`, the files, links and folders that were removed, or with `dryRun` would be, as
   * sorted paths from the tree's root.
   */
  deleted?: string[];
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
  parents: check.flag,
  mirror: check.flag,
  dryRun: check.flag,
  verify: check.flag,
  randomAccess: check.flag,
  sparse: check.flag,
  connections: check.integer(1, 1024),
  concurrency: check.count,
  requestSize: check.count,
};
