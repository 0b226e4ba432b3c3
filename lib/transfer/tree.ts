import { constants } from 'node:fs';
import { type Entry, isSafeName, whyUnsafe } from '../sftp/listing';
import type { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import { asBinary, join } from '../util/paths';
import { allFinished, Pool } from '../util/pool';
import { isOwnTemporary } from '../util/temporary-names';
import { weightOf } from './file-copy';
import {
  type FolderPair,
  intoItselfError,
  markerTest,
  refuseLoop,
  SelfCopyDetector,
} from './into-itself';
import type { Job } from './job';
import type { FileTask, Source, Target } from './sides';
import { isSpared } from './sparing';
import { TargetFolder } from './target-folder';

const LOOKAHEAD = 2000;
const MAX_LISTINGS = 64;

export interface TreeEnds {
  source: Source;
  target: Target;
  /** Bounds what is open at once. */
  pool: Pool;
  copyFile(file: FileTask & { stats: Stats }): Promise<void>;
  /** The target's root is a folder of the user's, whose mode and times stay as they are. */
  keepsRoot?: boolean;
  onFolder?(): void;
}

interface Place extends FolderPair {
  stats: Stats;
  parent?: Folder;
}

interface Folder extends Place {
  /** Resolves when it is at the target: to whether we made it, or to undefined when that failed. */
  made?: Promise<boolean | undefined>;
  hasFailed?: boolean;
  depth: number;
}

/** Copies a tree with many files in flight. What fails is noted on the job, and the rest goes on. */
export class TreeCopy {
  readonly #pool: Pool;
  /** Those whose mode or times wait for their contents. */
  readonly #unfinishedFolders: { folder: Folder; atTarget: TargetFolder }[] = [];
  readonly #links: Place[] = [];
  readonly #unlisted: Folder[] = [];
  #selfCopy?: SelfCopyDetector;
  #listings = 0;
  #unfinished = 0;
  #onIdle?: () => void;

  constructor(
    private readonly job: Job,
    private readonly ends: TreeEnds,
  ) {
    const { concurrency } = job.options;
    this.#pool =
      concurrency && concurrency < ends.pool.places
        ? new Pool(concurrency, ends.pool.maxWeight)
        : ends.pool;
  }

  async run(from: Buffer, to: Buffer, stats: Stats): Promise<void> {
    const { job, ends } = this;
    const root: Folder = { from, to, relative: Buffer.alloc(0), stats, depth: 0 };
    await this.#refuseLoop(root);
    if (!job.options.dryRun) {
      const areOne = markerTest(ends.target, (path) => ends.source.lstat(path));
      this.#selfCopy = new SelfCopyDetector(to, (path) => ends.target.realpath(path), areOne);
      void this.#selfCopy.rootName();
    }
    const making = this.#make(root);
    root.made = making.catch(ignore);
    this.#add(() => this.#list(root), 0, true);
    await root.made;
    await this.#idle();
    await making;

    // Last, so that nothing is written through a link that this copy made.
    for (const link of this.#links)
      if (!link.parent!.hasFailed && !job.options.dryRun) this.#add(() => this.#copyLink(link));
    await this.#idle();
    // Deepest first: a folder's own mode may lock us out of it.
    let depth = -1;
    for (const { folder, atTarget } of this.#unfinishedFolders.sort(
      (a, b) => b.folder.depth - a.folder.depth,
    )) {
      const locksOut = (folder.stats.mode & 0o300) !== 0o300;
      if (locksOut && folder.depth !== depth) await this.#idle();
      if (locksOut) depth = folder.depth;
      this.#add(() => atTarget.finish());
    }
    await this.#idle();
    job.throwIfAborted();
  }

  /** Gives the function that runs `step`. Until that has ended, the tree is unfinished. */
  #counted(step: () => Promise<void>, runsAfterAbort = false): () => Promise<void> {
    this.#unfinished++;
    return async () => {
      if (runsAfterAbort || !this.job.signal.aborted)
        await step().catch((error: unknown) => this.job.noteFailure(error));
      this.#unfinished--;
      this.#listMore();
      if (this.#unfinished === 0) this.#onIdle?.();
    };
  }

  #add(step: () => Promise<void>, weight = 0, urgent = false): void {
    this.#pool.add(this.#counted(step), weight, urgent);
  }

  /** Listing goes ahead of copying, but not so far that the whole tree is held in memory. */
  #listMore(): void {
    while (
      this.#unlisted.length > 0 &&
      this.#listings < MAX_LISTINGS &&
      this.#unfinished < LOOKAHEAD &&
      !this.job.signal.aborted
    ) {
      const folder = this.#unlisted.pop()!;

      this.#listings++;
      this.#add(() => this.#enter(folder).finally(() => this.#listings--), 0, true);
    }
  }

  async #idle(): Promise<void> {
    if (this.#unfinished > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
  }

  /** A folder is listed while it is being made, so that the round trips of the two overlap. */
  async #enter(folder: Folder): Promise<void> {
    await this.#refuseLoop(folder);
    if (await this.#selfCopy?.isTarget(folder)) throw intoItselfError(this.job, folder.from);
    folder.made = this.#make(folder).catch((error: unknown) => void this.job.noteFailure(error));
    await allFinished<unknown>([folder.made, this.#list(folder)]);
  }

  async #refuseLoop(folder: Folder): Promise<void> {
    if (this.job.options.symlinks !== 'follow') return;
    folder.real = await this.ends.source.realpath(folder.from);
    refuseLoop(this.job, folder);
  }

  async #make(folder: Folder): Promise<boolean | undefined> {
    const { job, ends } = this;
    const { to, stats, parent } = folder;
    if (job.options.dryRun) return false;
    const isKept = !parent && ends.keepsRoot;
    const ifThere = isKept ? 'keep' : job.setsModes && !job.options.skipExisting ? 'set' : 'repair';
    let atTarget: TargetFolder | undefined;
    try {
      if (!parent || (await parent.made) !== undefined)
        atTarget = await TargetFolder.enter(job, ends.target, to, stats, {
          isRoot: !parent,
          ifThere,
        });
    } finally {
      folder.hasFailed = atTarget === undefined;
    }
    if (!atTarget) return undefined;
    ends.onFolder?.();
    const correctMode = async (): Promise<void> => {
      await atTarget.correctMode();
      if (atTarget.needsFinish) this.#unfinishedFolders.push({ folder, atTarget });
    };
    // Not in the pool, where it could wait behind files until an abort leaves the mode cut.
    if (!isKept) void this.#counted(correctMode, true)();
    return atTarget.isNew;
  }

  #list(parent: Folder): Promise<void> {
    const { job } = this;
    const seen = new Set<string>();
    // A listing may name an entry again, after a reconnection or because the folder has changed.
    const isNew = ({ name, stats }: Entry): boolean =>
      seen.size < seen.add(`${stats.mode & constants.S_IFMT} ${asBinary(name)}`).size;
    let filtering = Promise.resolve();
    return this.ends.source.list(parent.from, (entries) => {
      const places = entries.filter(isNew).flatMap((entry) => this.#placeOf(entry, parent) ?? []);
      if (!job.options.filter) return places.forEach((place) => this.#visit(place, parent));
      // The filter may call the same Sftp, so neither a handle nor a place of the pool waits for it.
      const filter = async (): Promise<void> => {
        for (const place of places)
          if (!parent.hasFailed && (await job.wants(place.relative, place.stats)))
            this.#visit(place, parent);
      };
      filtering = filtering.then(this.#counted(filter));
    });
  }

  #placeOf({ name, stats }: Entry, parent: Folder): Place | undefined {
    const { job } = this;
    if (parent.hasFailed || isOwnTemporary(name, job.temporaryTags)) return undefined;
    if (!isSafeName(name))
      return void job.noteFailure(job.error('UNSAFE_NAME', whyUnsafe(name), parent.from));
    return {
      from: join(parent.from, name),
      to: join(parent.to, name),
      relative: join(parent.relative, name),
      stats,
      parent,
    };
  }

  #visit(place: Place, parent: Folder): void {
    const { job, ends } = this;
    const { stats } = place;
    const policy = job.options.symlinks ?? 'copy';
    if (stats.isFile()) {
      job.expect(stats.size);
      const copy = async (): Promise<void> => {
        const fresh = await parent.made;
        if (fresh !== undefined)
          await ends.copyFile({ from: place.from, to: place.to, stats, inTree: true, fresh });
      };
      this.#add(copy, weightOf(stats.size));
    } else if (stats.isDirectory()) {
      this.#unlisted.push({ ...place, depth: parent.depth + 1 });
      this.#listMore();
    } else if (stats.isSymbolicLink() && policy === 'copy') {
      this.#links.push(place);
    } else if (stats.isSymbolicLink() && policy === 'follow') {
      this.#add(async () => {
        const target = await ends.source.stat(place.from);
        if (target.isFile() || target.isDirectory())
          this.#visit({ ...place, stats: target }, parent);
        else job.skip(place.relative);
      });
    } else {
      job.skip(place.relative);
    }
  }

  async #copyLink(link: Place): Promise<void> {
    const { job } = this;
    const { source, target } = this.ends;
    job.guard?.reserve(link.to);
    if (job.sparesTargets && (await isSpared(job, target, { ...link, inTree: true }))) return;
    await target.makeLink(await source.readlink(link.from), link.to);
  }
}
