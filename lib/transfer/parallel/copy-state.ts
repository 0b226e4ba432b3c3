import { createHash, type Hash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { hashRange } from '../../local/files';
import { ignore, startTimer } from '../../util/abort';
import { basename } from '../../util/paths';
import { tagOf } from '../../util/temporary-names';
import { steadyClock } from '../../util/timers';
import { type ByteRange, RangeSet } from '../engine/chunks';
import {
  restorePath,
  type StoredCopy,
  type StoredFile,
  type StoredRange,
  storePath,
  writeCheckpoint,
} from './checkpoint-file';

const SAVE_EVERY = 200;
/**
 * The pause between two saves is at least this many times as long as a save, so that saving takes
 * at most a tenth of the time.
 */
const REST_FACTOR = 9;

/** A file that is partly written at `path`, and the ranges of it that have arrived. */
export class PartialFile {
  readonly done = new RangeSet();
  /**
   * For a local file: the hashes of the ranges as they arrived. A resume compares them if the
   * server cannot hash the source.
   */
  #hashed?: { range: ByteRange; hash: Hash }[];
  /** The ranges that a checkpoint lists, until they have been compared with the file. */
  unchecked: StoredRange[] = [];

  constructor(
    readonly path: Buffer,
    recordsHashes: boolean,
  ) {
    if (recordsHashes) this.#hashed = [];
  }

  /** Whether `path` is the target itself, and not a temporary file. */
  get isInPlace(): boolean {
    return !/^[0-9a-f]{16}$/.test(tagOf(basename(this.path)) ?? '');
  }

  /** Returns a record of the same path with no ranges. */
  emptied(): PartialFile {
    return new PartialFile(this.path, false);
  }

  async toStored(): Promise<StoredFile['partial']> {
    const path = storePath(this.path);
    if (this.unchecked.length > 0) return { path, ranges: this.unchecked };
    if (!this.#hashed)
      return { path, ranges: this.done.ranges.map(([start, end]) => [start, end]) };
    // The temporary file may already have been renamed to the target.
    await this.#hashNew(this.#hashed).catch(ignore);
    return {
      path,
      ranges: this.#hashed.map(({ range, hash }) => [...range, hash.copy().digest('hex')]),
    };
  }

  async #hashNew(hashed: { range: ByteRange; hash: Hash }[]): Promise<void> {
    const known = new RangeSet();
    for (const { range } of hashed) known.add(range);
    for (const range of this.done.ranges.flatMap((each) => known.missingIn(each))) {
      const before = hashed.find((piece) => piece.range[1] === range[0]);
      const hash = await hashRange(this.path, range, before?.hash.copy() ?? createHash('sha256'));
      if (before) Object.assign(before, { hash, range: [before.range[0], range[1]] });
      else hashed.push({ range, hash });
    }
  }
}

export interface FileState {
  version: string;
  done?: true;
  partial?: PartialFile;
  /** This run has found the file's source. */
  seen?: boolean;
}

/** The state of each file of a copy. With a path, it keeps the checkpoint there up to date. */
export class CopyState {
  readonly entries = new Map<string, FileState>();
  #saving: Promise<unknown> = Promise.resolve();
  /** A save that has not started yet. Further calls of save() share it. */
  #nextSave?: Promise<void>;
  #stopTimer?: () => void;
  #rest = SAVE_EVERY;
  #isOver = false;

  constructor(
    readonly copy: StoredCopy,
    readonly path?: string,
    /** An earlier run may have left temporary files, also ones that it had not recorded. */
    readonly isResumed = false,
    private readonly onError: (error: unknown) => void = ignore,
  ) {
    for (const { target, version, done, partial } of copy.files.splice(0)) {
      const known =
        partial &&
        Object.assign(
          new PartialFile(
            restorePath(partial.path),
            !copy.target.server && partial.ranges.every(([, , hash]) => hash),
          ),
          {
            unchecked: partial.ranges,
          },
        );
      this.entries.set(target, { version, done, partial: known });
    }
  }

  changed(): void {
    if (!this.path || this.#isOver) return;
    this.#stopTimer ??= startTimer(this.#rest, () => {
      void this.#saving.then(() => (this.#isOver ? undefined : this.save())).catch(this.onError);
    });
  }

  save(): Promise<void> {
    this.#stopTimer?.();
    this.#stopTimer = undefined;
    this.#nextSave ??= this.#saving.then(() => {
      this.#nextSave = undefined;
      return this.#write();
    });
    this.#saving = this.#nextSave.catch(ignore);
    return this.#nextSave;
  }

  /** Saves a last time, or after a success removes the checkpoint. */
  async close(succeeded: boolean): Promise<void> {
    this.#isOver = true;
    if (!succeeded) return this.save();
    this.#stopTimer?.();
    await this.#saving;
    if (this.path) await rm(this.path, { force: true });
  }

  async #write(): Promise<void> {
    if (!this.path) return;
    const partials = new Map<PartialFile, StoredFile['partial']>();
    for (const { partial } of [...this.entries.values()])
      if (partial) partials.set(partial, await partial.toStored());
    const started = steadyClock();
    const files = Array.from(this.entries, ([target, { version, done, partial }]) => ({
      target,
      version,
      done,
      partial: partial && partials.get(partial),
    }));
    const writing = writeCheckpoint(this.path, { ...this.copy, files });
    this.#rest = Math.max(SAVE_EVERY, (steadyClock() - started) * REST_FACTOR);
    await writing;
  }
}
