import type { Abortable } from '../../util/abort';
import * as check from '../../util/validate';
import { type Mode, toMode } from './attributes';
import type { NameEncoding } from './dir';
import { type OpenFlags, openFlags } from './flags';
import type { PipelineOptions } from './pipeline';

/** The options of `stat()` and `lstat()`. */
export interface StatOptions extends Abortable {
  /** Gives the numbers as bigints. */
  bigint?: boolean | undefined;
}

/** The options of `sftp.readFile()`. */
export interface ReadFileOptions extends Abortable, PipelineOptions {
  /**
   * The encoding of the file's text. Without one, `readFile()` gives a Buffer and `writeFile()`
   * uses UTF-8.
   */
  encoding?: BufferEncoding | null | undefined;
  /** How to open the file. Default `'r'`, `'w'` for `writeFile()`, and `'a'` for `appendFile()`. */
  flag?: OpenFlags | undefined;
}

/** The options of `sftp.writeFile()` and `sftp.appendFile()`. */
export interface WriteFileOptions extends ReadFileOptions {
  /** The permission bits of a file that is created, less the server's umask. Default 0o666. */
  mode?: Mode | undefined;
  /** Makes the server write the file to its disk before the call resolves. */
  flush?: boolean | undefined;
}

/** The options of `sftp.readdir()`. */
export interface ReaddirOptions extends Abortable {
  /** The encoding of the names. With `'buffer'` they stay bytes. Default `'utf8'`. */
  encoding?: NameEncoding | undefined;
  /** Gives Dirent objects in place of names. */
  withFileTypes?: boolean | undefined;
  /** Lists all directories below too. Symbolic links are not followed. */
  recursive?: boolean | undefined;
}

/** The options of `sftp.opendir()`. */
export interface OpendirOptions extends Abortable {
  /** Reads all directories below too. Symbolic links are not followed. */
  recursive?: boolean | undefined;
}

/**
 * All the options of Sftp's file calls together. A name means the same in every call, so one table
 * checks them.
 */
export interface CallOptions
  extends StatOptions, Omit<WriteFileOptions, 'encoding'>, Omit<ReaddirOptions, 'encoding'> {
  encoding?: NameEncoding | null;
  force?: boolean;
}

export const CALL_CHECKS: check.Checks<Omit<CallOptions, 'signal'>> = {
  bigint: check.flag,
  concurrency: check.count,
  encoding: check.encoding,
  flag: (value) => void openFlags(value as OpenFlags),
  force: check.flag,
  flush: check.flag,
  mode: toMode,
  recursive: check.flag,
  withFileTypes: check.flag,
};
