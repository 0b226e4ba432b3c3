import { isSafeName, whyUnsafe } from '../sftp/listing';
import type { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import { join } from '../util/paths';
import { allFinished, Pool } from '../util/pool';
import { type FileTask, weightOf } from './file-copy';
import type { Job } from './job';
import type { Source, Target } from './sides';

const LOOKAHEAD = 2000;
const MAX_LISTINGS = 64;

export interface TreeEnds {
  source: Source;
  target: Pick<Target, 'makeFolder' | 'finishFolder' | 'makeLink'>;
  /** Bounds what is open at once. */
  pool: Pool;
  copyFile(file: FileTask & { stats: Stats }): Promise<void>;
}

interface Place {
  from: Buffer;
  to: Buffer;
  relative: Buffer;
  stats: Stats;
  parent?: Folder;
}

interface Folder extends Place {
  /** Resolves when it is at the target: to whether we made it, or to undefined when that failed. */
  made?: Promise<boolean | undefined>;
  hasFailed?: boolean;
  /** Known only when links are followed. */
  real?: Buffer;
  depth: number;
}

/** Copies a tree with many files in flight. What fails is noted on the job, and the rest goes on. */
export class TreeCopy {
  readonly #pool: Pool;
  readonly #folders: (Place & { depth: number; made: boolean })[] = [];
  readonly #links: Place[] = [];
  readonly #unlisted: Folder[] = [];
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
    const making = this.#make(root);
    root.made = making.catch(ignore);
    this.#add(() => this.#list(root), 0, true);
    await root.made;
    await this.#idle();
    await making;

    // Last, so that nothing is written through a link that this copy made.
    for (const link of this.#links.filter(({ parent }) => !parent!.hasFailed)) {
      this.#add(async () => ends.target.makeLink(await ends.source.readlink(link.from), link.to));
    }
    await this.#idle();
    // Deepest first: a folder's own mode may lock us out of it.
    let depth = -1;
    for (const folder of this.#folders.sort((a, b) => b.depth - a.depth)) {
      const locksOut = (folder.stats.mode & 0o300) !== 0o300;
      if (locksOut && folder.depth !== depth) await this.#idle();
      if (locksOut) depth = folder.depth;
      this.#add(() => ends.target.finishFolder(folder.to, folder.stats, folder.made));
    }
    await this.#idle();
    job.throwIfAborted();
  }

  #add(step: () => Promise<void>, weight = 0, urgent = false): void {
    this.#unfinished++;
    const guarded = async (): Promise<void> => {
      if (!this.job.signal.aborted)
        await step().catch((error: unknown) => this.job.noteFailure(error));
      this.#unfinished--;
      this.#listMore();
      if (this.#unfinished === 0) this.#onIdle?.();
    };
    this.#pool.add(guarded, weight, urgent);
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
    folder.made = this.#make(folder).catch((error: unknown) => void this.job.noteFailure(error));
    await allFinished<unknown>([folder.made, this.#list(folder)]);
  }

  async #refuseLoop(folder: Folder): Promise<void> {
    if (this.job.options.symlinks !== 'follow') return;
    folder.real = await this.ends.source.realpath(folder.from);
    for (let above = folder.parent; above; above = above.parent) {
      if (above.real?.equals(folder.real)) {
        throw this.job.error('ELOOP', 'the link leads to a folder that contains it', folder.from);
      }
    }
  }

  async #make(folder: Folder): Promise<boolean | undefined> {
    const { to, stats, parent } = folder;
    const { target } = this.ends;
    let made: boolean | undefined;
    try {
      if (!parent || (await parent.made) !== undefined) made = await target.makeFolder(to, !parent);
    } finally {
      folder.hasFailed = made === undefined;
    }
    if (made === undefined) return undefined;
    // Where neither its times nor its mode have to wait for its contents, that saves a round trip at the end.
    if (this.job.options.preserveTimes || (stats.mode & 0o700) !== 0o700)
      this.#folders.push({ ...folder, made });
    else this.#add(() => target.finishFolder(to, stats, made), 0, true);
    return made;
  }

  #list(parent: Folder): Promise<void> {
    return this.ends.source.list(parent.from, async (entries) => {
      for (const { name, stats } of entries) {
        if (parent.hasFailed) return;
        if (!isSafeName(name)) {
          this.job.noteFailure(this.job.error('UNSAFE_NAME', whyUnsafe(name), parent.from));
          continue;
        }
        const place = {
          from: join(parent.from, name),
          to: join(parent.to, name),
          relative: join(parent.relative, name),
          stats,
          parent,
        };
        if (!this.job.options.filter || (await this.job.wants(place.relative, stats)))
          this.#visit(place, parent);
      }
    });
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
    } else if ((stats.isSymbolicLink() && policy === 'follow') || stats.mode === 0) {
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
}
