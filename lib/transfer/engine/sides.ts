// The two sides of a transfer. Each is this machine or a server.
import type { LocalEnd } from '../../addon/operations';
import type { Connection } from '../../protocol/channel/connection';
import type { Attributes } from '../../protocol/sftp/attributes';
import type { SftpClient } from '../../protocol/sftp/client';
import type { Entry } from '../../protocol/sftp/listing';
import type { OpenFile } from '../../protocol/sftp/open-file';
import type { Stats } from '../../protocol/sftp/stats';
import type { PathSyntax } from '../../util/paths';
import type { ByteRange } from './chunks';
import type { StripePool, UploadStripes } from './stripes';

/** One SFTP connection that a transfer uses to reach a server's files. */
export interface Lane {
  client: SftpClient;
  /**
   * The SSH connection. It and `stripes` are missing if the lane is a local SFTP server program.
   */
  connection?: Connection;
  stripes?: StripePool;
}

/** What a piece of work asks of the pool of lanes. */
export interface LaneRequest {
  /** About how many bytes the work keeps in flight. Work of weight 0 never waits for room. */
  weight: number;
  signal?: AbortSignal;
  /** The lanes that are copying the same file already, and must not be picked again. */
  lanesInUse?: Set<Lane>;
  /**
   * Set once the work cannot be repeated after a lost connection, as when it has written to a pipe.
   */
  isUnrepeatable?: boolean;
}

/**
 * Runs work on a lane. An Sftp has one lane. A copy has a pool of them, which repeats work whose
 * lane is lost.
 */
export type OnLane = <Result>(
  work: (lane: Lane) => Promise<Result>,
  laneRequest?: LaneRequest,
) => Promise<Result>;

interface Remote {
  lane: Lane;
  file: OpenFile;
}

/** An open source file. */
export type Input = (LocalEnd | Remote) & {
  /**
   * A local file's attributes when it was opened. A remote file's come from the pump, which saves a
   * round trip.
   */
  opened?: Stats;
  /** Returns the open file's current attributes, or undefined if the server refuses. */
  stat(): Promise<Stats | undefined>;
  digest(range: ByteRange): Promise<string>;
};

export interface RemoteOutput extends Remote {
  stripes?: UploadStripes;
  /**
   * Adds a step that must succeed before the file counts as written, such as the close of another
   * handle.
   */
  alsoAwait(step: Promise<void>): void;
}

/**
 * An open target file. `path` is missing for a pipe or a device, which must be written in order.
 */
export type Output = (LocalEnd | RemoteOutput) & {
  path?: Buffer;
  /**
   * The file is written in place and was not truncated, so a part that is skipped does not read as
   * zeros.
   */
  hasOldBytes?: boolean;
  /** Extends the file with a hole to at least this length. No write may be under way. */
  extend(length: number): Promise<void>;
};

/**
 * Keeps track of a file's partial copy across attempts. With it, the writer leaves a failed
 * temporary file alone, and the Staging removes it or resumes it.
 */
export interface Staging {
  /**
   * Checks the partial file before another attempt. Returns false if the last attempt turns out to
   * have finished.
   */
  prepare(): Promise<boolean>;
  /** The tag in the temporary file's name, which is the same in each attempt. */
  readonly tag: string;
  noteTemporary(path: Buffer): void;
  /** Called before the target itself is opened for writing. */
  noteInPlace(path: Buffer): Promise<void>;
  /** Whether an earlier attempt has begun to write this target itself. */
  isInPlace(path: Buffer): boolean;
  /** Whether this attempt continues the file that an earlier one wrote at `path`. */
  continues(path: Buffer): boolean;
  /** An earlier attempt may have left its temporary file. */
  readonly isRepeat: boolean;
  /** Forgets what has been written so far. */
  startOver(): void;
  /** There is a checkpoint, so the partial file is kept after a failure. */
  durable: boolean;
}

/** How to write one target file. `mode` and `times` may change until its data has been written. */
export interface FilePlan {
  /** The permission bits for a new file. */
  mode: number;
  times?: { atime: number; mtime: number };
  /**
   * The file is part of a tree, so a server may have chosen its name. A local link or device with
   * that name is replaced, not written through.
   */
  inTree?: boolean;
  /** The target is known not to exist, as in a folder that the transfer has just made. */
  fresh?: boolean;
  staging?: Staging;
  /** The target is write-protected only because an earlier run of this copy made it so. */
  overridesProtection?: boolean;
  checks?: TargetChecks;
}

/**
 * Checks that the writer of a target calls at each step. Any of them may stop the writing by
 * rejecting.
 */
export interface TargetChecks {
  /**
   * Called before an existing file, which might be the source, is truncated. False means that it
   * must be overwritten without truncating.
   */
  beforeTruncating(path: Buffer, existing: Stats): Promise<boolean>;
  /**
   * Called when all data is written and can be read back at `path`, which is missing for a pipe or
   * a device.
   */
  afterWriting(path: Buffer | undefined): Promise<void>;
  /** Called just before the temporary file is renamed to the target. */
  beforeRenaming(): Promise<void>;
}

/** The file that a target's path leads to, through the links that are followed. */
export interface Location {
  path: Buffer;
  existing?: Stats;
}

export interface Side {
  readonly paths: PathSyntax;
  /** Returns a file's attributes, following symbolic links. */
  stat(path: Buffer): Promise<Stats>;
  lstat(path: Buffer): Promise<Stats>;
  realpath(path: Buffer): Promise<Buffer>;
  readlink(path: Buffer): Promise<Buffer>;
  /** SHA-256 in hex, of as much of the range as the file has. */
  digest(path: Buffer, range: ByteRange): Promise<string>;
  /**
   * Passes a folder's entries to `take`, which must not wait for the server. `onFailure` is called
   * for each entry that cannot be read.
   */
  list(
    folder: Buffer,
    take: (entries: Entry[]) => void,
    onFailure: (error: unknown) => void,
  ): Promise<void>;
  /**
   * True for this machine and for a known server, whose listings tell a link from what it leads to.
   */
  isKnown(): Promise<boolean>;
  /** The round-trip time in milliseconds, which is 0 for this machine. */
  roundTrip(): Promise<number>;
}

export interface SourceSide extends Side {
  read(
    from: Buffer,
    stats: Stats | undefined,
    laneRequest: LaneRequest,
    use: (input: Input) => Promise<void>,
  ): Promise<void>;
}

/** Writes the data, and returns the file's length. */
export type Fill = (output: Output) => Promise<number>;

export interface TargetSide extends Side {
  /**
   * Makes a folder. Returns the attributes of the folder that exists already, or undefined if it
   * has made one.
   */
  makeFolder(to: Buffer, mode: number, isRoot: boolean): Promise<Stats | undefined>;
  /** Makes a folder and those above it, as `mkdir -p` does. */
  makeFolders(path: Buffer): Promise<unknown>;
  removeFolder(path: Buffer): Promise<void>;
  remove(path: Buffer): Promise<void>;
  /** Sets a mode and times. It is no error if the file system refuses the mode. */
  setAttributes(path: Buffer, attributes: Pick<Attributes, 'mode' | 'times'>): Promise<void>;
  makeLink(target: Buffer, to: Buffer): Promise<void>;
  locate(to: Buffer, inTree?: boolean): Promise<Location>;
  /**
   * Tells whether the file at `path` may be opened again, and written in any order. A server that
   * probably allows it is tested, unless `tests` is false.
   */
  takesRandomAccess(path: Buffer, tests?: boolean): Promise<boolean>;
  /**
   * Opens the target, lets `fill` write it, and finishes it. `stripeBytes` is how much one lane may
   * have to carry, or 0 if the source cannot be read twice.
   */
  write(
    to: Buffer,
    plan: FilePlan & { stripeBytes: number; canRepeat: boolean },
    laneRequest: LaneRequest,
    fill: Fill,
  ): Promise<void>;
  /** Lets `fill` write to the same file as `first`, by another lane. */
  join(
    first: Output,
    stripeBytes: number,
    laneRequest: LaneRequest,
    fill: (output: Output) => Promise<void>,
  ): Promise<void>;
}

export interface FileTask {
  from: Buffer;
  to: Buffer;
  /** In a dry run of a tree, the path that the result lists. */
  relative?: Buffer;
  /** The source's attributes when it was listed. Missing if the server refuses stat. */
  stats?: Stats;
  inTree?: boolean;
  fresh?: boolean;
  /** The attributes of the existing target, from its folder's listing. */
  listed?: Stats;
  /**
   * The target has been reserved and `onFile` called already, for a batch that then failed to copy
   * the file.
   */
  isReported?: boolean;
  /** What stands before each path for the user, such as `user@host:`. */
  sourcePrefix?: string;
  targetPrefix?: string;
}
