import type { Abortable } from '../../util/abort';
import * as check from '../../util/validate';
import type { NameEncoding } from './dir';
import { type OpenFlags, openFlags } from './flags';
import type { PipelineOptions } from './pipeline';

export interface StatOptions extends Abortable {
  bigint?: boolean | undefined;
}

export interface ReadFileOptions extends Abortable, PipelineOptions {
  encoding?: BufferEncoding | null | undefined;
}

export interface WriteFileOptions extends ReadFileOptions {
  /** For a file that this creates, less the server's umask. */
  mode?: number | undefined;
  flag?: OpenFlags | undefined;
}

export interface ReaddirOptions extends Abortable {
  encoding?: NameEncoding | undefined;
  withFileTypes?: boolean | undefined;
  recursive?: boolean | undefined;
}

/** Each option of the calls above and their kin; a name means the same in all of them. */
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
  mode: check.mode,
  recursive: check.flag,
  withFileTypes: check.flag,
};
