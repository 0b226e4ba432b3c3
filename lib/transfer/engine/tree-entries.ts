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
    /** The entry is a symbolic link that is followed, and `stats` describe what it leads to. */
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

  /** The attributes of the existing target with this name, from the target folder's listing. */
  get listed(): Stats | undefined {
    return this.parent.listing?.get(asBinary(this.name));
  }

  /**
   * Drops this entry from the target's listing, to free memory: its folder may be kept until the
   * whole tree is copied.
   */
  forgetListed(): void {
    this.parent.listing?.delete(asBinary(this.name));
  }

  /** Whether the target is known to have nothing with this name. */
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
  /** Resolves when the folder exists at the target, or could not be made. */
  made?: Promise<void>;
  /** Resolves after `made`, once the target folder has been listed too. */
  ready?: Promise<void>;
  hasFailed = false;
  /** Whether this transfer made the folder. Undefined until `made` has resolved. */
  isNew?: boolean;
  /** The entries that the target folder had, by name. */
  listing?: Map<string, Stats>;
  /** The number of the source folder's entries that have been listed so far. */
  entryCount = 0;
  /** The files that wait for the folder to be ready. Undefined from then on. */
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
