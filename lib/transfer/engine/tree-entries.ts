// What a tree's copy knows of each folder and file.
import type { Stats } from '../../protocol/sftp/stats';
import { asBinary, join } from '../../util/paths';
import type { FolderPair } from './into-itself';
import type { FileTask } from './sides';

/** Listing this many entries costs about as much as copying one file alone. */
const ENTRIES_PER_FILE = 20;
const ALWAYS_LISTED = 1000;

/** An entry of a source folder. Its paths are made on demand, because a batch needs none. */
export class TreeEntry {
  constructor(
    readonly parent: Folder,
    readonly name: Buffer,
    readonly stats: Stats,
    /** It is a link that is followed, and `stats` are of what that leads to. */
    readonly isLink = false,
  ) {}

  get from(): Buffer {
    return join(this.parent.from, this.name);
  }

  get to(): Buffer {
    return join(this.parent.to, this.name);
  }

  get relative(): Buffer {
    return join(this.parent.relative, this.name);
  }

  /** What had its name when the target folder was listed. */
  get listed(): Stats | undefined {
    return this.parent.listing?.get(asBinary(this.name));
  }

  /** Its folder may be kept until the end, and a large tree's listings would add up. */
  forgetListed(): void {
    this.parent.listing?.delete(asBinary(this.name));
  }

  /** Nothing has its name at the target, as far as is known. */
  get isAbsent(): boolean {
    return Boolean(this.parent.isNew) || (this.parent.listing !== undefined && !this.listed);
  }

  toTask(prefixes?: Pick<FileTask, 'sourcePrefix' | 'targetPrefix'>): FileTask & { stats: Stats } {
    const { from, to, stats, listed, parent } = this;
    return { from, to, stats, listed, inTree: true, fresh: parent.isNew, ...prefixes };
  }
}

export class Folder implements FolderPair {
  readonly from: Buffer;
  readonly to: Buffer;
  readonly relative: Buffer;
  readonly stats: Stats;
  readonly parent?: Folder;
  readonly depth: number;
  real?: Buffer;
  /** Resolves when it is at the target, or has failed to get there. */
  made?: Promise<void>;
  /** As `made`, once the target has been listed too. */
  ready?: Promise<void>;
  hasFailed = false;
  /** This transfer has made it. Undefined until `made` has resolved. */
  isNew?: boolean;
  /** What the target held, by name. */
  listing?: Map<string, Stats>;
  /** Of the source, so far. */
  entryCount = 0;
  /** Its files, until it is ready. */
  waiting?: TreeEntry[] = [];

  /** The root has no `entry`. */
  constructor(
    { from, to, relative, stats }: Pick<TreeEntry, 'from' | 'to' | 'relative' | 'stats'>,
    readonly entry?: TreeEntry,
  ) {
    [this.from, this.to, this.relative, this.stats] = [from, to, relative, stats];
    this.parent = entry?.parent;
    this.depth = this.parent ? this.parent.depth + 1 : 0;
  }

  /** False once it is known that the target did not have it. */
  get mayExist(): boolean {
    if (this.isNew || this.hasFailed || this.entry?.isAbsent) return false;
    return this.parent?.mayExist ?? true;
  }

  /** Whether listing a target with this many entries takes longer than batches would save. */
  isTooLargeToList(targetEntries: number): boolean {
    return targetEntries > ALWAYS_LISTED + this.entryCount * ENTRIES_PER_FILE;
  }

  takeWaiting(): TreeEntry[] {
    const files = this.waiting ?? [];
    this.waiting = undefined;
    return files;
  }
}
