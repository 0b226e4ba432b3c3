// The two sides of a transfer. Each is this machine or a server.
import type { LocalEnd } from '../engine/addon';
import type { Connection } from '../session/connection';
import type { SftpClient } from '../sftp/client';
import type { Entry } from '../sftp/listing';
import type { OpenFile } from '../sftp/open-file';
import type { Stats } from '../sftp/stats';
import type { StripeLease, StripePool } from './stripes';

/** One way to a server's files. */
export interface Lane {
  client: SftpClient;
  /** Both are missing for a local SFTP server program. */
  connection?: Connection;
  stripes?: StripePool;
}

/** What a piece of work needs of a lane. */
export interface Claim {
  /** About how many bytes it keeps in flight. Work without weight never waits for room. */
  weight: number;
  signal?: AbortSignal;
  /** The lanes that work on the same file already. */
  taken?: Set<Lane>;
  /** Set once the work cannot be repeated, as when it has written to a pipe. */
  once?: boolean;
}

/** An Sftp has one lane. A copy has several, and repeats work whose lane is lost. */
export type OnLane = <Result>(
  work: (lane: Lane) => Promise<Result>,
  claim?: Claim,
) => Promise<Result>;

interface Remote {
  lane: Lane;
  file: OpenFile;
}

/** An open source file. */
export type Input = (LocalEnd | Remote) & { stat(): Promise<Stats | undefined> };

export interface RemoteOutput extends Remote {
  stripes?: StripeLease;
  /** Makes success depend on this too, such as the close of another handle. */
  alsoAwait(step: Promise<void>): void;
}

/** An open target file. Its path is missing where writes must come in order. */
export type Output = (LocalEnd | RemoteOutput) & { path?: Buffer };

/** For a copy that can go on with a partial file. It then removes what a failure leaves, not the writer. */
export interface Staging {
  /** Before another attempt. False when the last one turns out to have finished. */
  prepare(): Promise<boolean>;
  /** The same in each attempt. */
  temporary(path: Buffer): Buffer;
  /** Whether what an earlier attempt wrote there is to be kept. */
  continues(path: Buffer): boolean;
  /** The partial file outlives this process. */
  durable: boolean;
}

export interface FilePlan {
  /** For a file that was not there. */
  mode: number;
  times?: { atime: number; mtime: number };
  /** A server may have chosen the name, so a local link or device that has it is replaced, not written through. */
  inTree?: boolean;
  /** Its folder is new, so nothing is in the way. */
  fresh?: boolean;
  staging?: Staging;
}

export interface Source {
  list(from: Buffer, take: (entries: Entry[]) => Promise<void>): Promise<void>;
  /** Follows links. */
  stat(from: Buffer): Promise<Stats>;
  realpath(from: Buffer): Promise<Buffer>;
  readlink(from: Buffer): Promise<Buffer>;
  read(
    from: Buffer,
    stats: Stats | undefined,
    claim: Claim,
    use: (input: Input) => Promise<void>,
  ): Promise<void>;
}

export type Fill = (output: Output) => Promise<void>;

export interface Target {
  /** False when it was there already. */
  makeFolder(to: Buffer, isRoot: boolean): Promise<boolean>;
  /** After its contents, which need it writable and change its times. */
  finishFolder(to: Buffer, stats: Stats, setsMode: boolean): Promise<void>;
  makeLink(target: Buffer, to: Buffer): Promise<void>;
  /** `stripeBytes` is how much one lane may have to carry; 0 where the source can be read only once. */
  write(
    to: Buffer,
    plan: FilePlan & { stripeBytes: number; canRepeat: boolean },
    claim: Claim,
    fill: Fill,
  ): Promise<void>;
  /** Lets `fill` write to the same file as `first`, by another lane. */
  join(first: Output, stripeBytes: number, claim: Claim, fill: Fill): Promise<void>;
}
