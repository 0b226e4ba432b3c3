// The two sides of a transfer. Each is this machine or a server.
import type { LocalEnd } from '../../addon/operations';
import type { Connection } from '../../protocol/channel/connection';
import type { Attributes } from '../../protocol/sftp/attributes';
import type { SftpClient } from '../../protocol/sftp/client';
import type { Entry } from '../../protocol/sftp/listing';
import type { OpenFile } from '../../protocol/sftp/open-file';
import type { Stats } from '../../protocol/sftp/stats';
import type { ByteRange } from './chunks';
import type { StripePool, UploadStripes } from './stripes';

/** One way to a server's files. */
export interface Lane {
  client: SftpClient;
  /** Both are missing for a local SFTP server program. */
  connection?: Connection;
  stripes?: StripePool;
}

/** What a piece of work needs of a lane. */
export interface LaneRequest {
  /** About how many bytes it keeps in flight. Work without weight never waits for room. */
  weight: number;
  signal?: AbortSignal;
  /** The lanes that work on the same file already. */
  lanesInUse?: Set<Lane>;
  /** Set once the work cannot be repeated, as when it has written to a pipe. */
  isUnrepeatable?: boolean;
}

/** An Sftp has one lane. A copy has several, and repeats work whose lane is lost. */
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
  /** Of a local file, as it was opened. A remote file's come from the pump, which saves a round trip. */
  opened?: Stats;
  /** Undefined where the server refuses. */
  stat(): Promise<Stats | undefined>;
  digest(range: ByteRange): Promise<string>;
};

export interface RemoteOutput extends Remote {
  stripes?: UploadStripes;
  /** Makes success depend on this too, such as the close of another handle. */
  alsoAwait(step: Promise<void>): void;
}

/** An open target file. Its path is missing where writes must come in order. */
export type Output = (LocalEnd | RemoteOutput) & {
  path?: Buffer;
  /** It is written in place and was not emptied, so a part that is skipped does not read as zeros. */
  hasOldBytes?: boolean;
  /** Makes it at least this long, with a hole. No write may be under way. */
  extend(length: number): Promise<void>;
};

/** For a copy that can go on with a partial file. It then removes what a failure leaves, not the writer. */
export interface Staging {
  /** Before another attempt. False when the last one turns out to have finished. */
  prepare(): Promise<boolean>;
  /** The tag in the temporary file's name, which is the same in each attempt. */
  readonly tag: string;
  noteTemporary(path: Buffer): void;
  /** Before the target itself is opened for writing. */
  noteInPlace(path: Buffer): Promise<void>;
  /** An earlier attempt has begun to write the target itself. */
  isInPlace(path: Buffer): boolean;
  /** Whether what an earlier attempt wrote there is to be kept. */
  continues(path: Buffer): boolean;
  /** An earlier attempt may have left its temporary file. */
  readonly isRepeat: boolean;
  /** What has been written so far is not kept. */
  startOver(): void;
  /** The partial file outlives this process. */
  durable: boolean;
}

/** How to write one target file. `mode` and `times` may change until its data has been written. */
export interface FilePlan {
  /** For a file that was not there. */
  mode: number;
  times?: { atime: number; mtime: number };
  /** A server may have chosen the name, so a local link or device that has it is replaced, not written through. */
  inTree?: boolean;
  /** Its folder is new, so nothing is in the way. */
  fresh?: boolean;
  staging?: Staging;
  /** The target is write-protected only because an earlier run of this copy made it so. */
  overridesProtection?: boolean;
  checks?: TargetChecks;
}

/** Each of these may stop the writing of a file, by rejecting. */
export interface TargetChecks {
  /** Before a file is emptied, which might be the source. False where it must be overwritten without that. */
  beforeTruncating(path: Buffer, existing: Stats): Promise<boolean>;
  /** When all data is written and can be read back at `path`, which is missing for a pipe or a device. */
  afterWriting(path: Buffer | undefined): Promise<void>;
  /** Just before the temporary file is renamed to the target. */
  beforeRenaming(): Promise<void>;
}

/** The file that a target's path leads to, through the links that are followed. */
export interface Location {
  path: Buffer;
  existing?: Stats;
}

export interface Side {
  /** Follows links. */
  stat(path: Buffer): Promise<Stats>;
  lstat(path: Buffer): Promise<Stats>;
  realpath(path: Buffer): Promise<Buffer>;
  readlink(path: Buffer): Promise<Buffer>;
  /** SHA-256 in hex, of as much of the range as the file has. */
  digest(path: Buffer, range: ByteRange): Promise<string>;
  /** `take` must not wait for the server. `onFailure` hears of entries that have to be left out. */
  list(
    folder: Buffer,
    take: (entries: Entry[]) => void,
    onFailure: (error: unknown) => void,
  ): Promise<void>;
  /** This machine or a known server, whose listings tell a link from what it leads to. */
  isKnown(): Promise<boolean>;
  /** In milliseconds. 0 for this machine. */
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

/** Writes the data, and gives the file's length. */
export type Fill = (output: Output) => Promise<number>;

export interface TargetSide extends Side {
  /** Gives the folder that was there already, or undefined when it has made one. */
  makeFolder(to: Buffer, mode: number, isRoot: boolean): Promise<Stats | undefined>;
  removeFolder(path: Buffer): Promise<void>;
  remove(path: Buffer): Promise<void>;
  /** A mode that the file system refuses is no error. */
  setAttributes(path: Buffer, attributes: Pick<Attributes, 'mode' | 'times'>): Promise<void>;
  makeLink(target: Buffer, to: Buffer): Promise<void>;
  locate(to: Buffer, inTree?: boolean): Promise<Location>;
  /** Whether the file at `path` may be opened again, and written in any order. Unless it
   * `tests` a server that probably allows that, it takes that for a yes. */
  takesRandomAccess(path: Buffer, tests?: boolean): Promise<boolean>;
  /** `stripeBytes` is how much one lane may have to carry; 0 where the source can be read only once. */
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
  /** As the source was listed. Missing where the server refuses stat. */
  stats?: Stats;
  inTree?: boolean;
  fresh?: boolean;
  /** What had the target's name when its folder was listed. */
  listed?: Stats;
  /** A batch has reserved its target and told onFile, and has then given it back. */
  isReported?: boolean;
  /** What stands before each path for the user, such as `user@host:`. */
  sourcePrefix?: string;
  targetPrefix?: string;
}
