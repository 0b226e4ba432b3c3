import { FAR } from '../../protocol/sftp/client';
import { type Entry, isSafeName, whyUnsafe } from '../../protocol/sftp/listing';
import type { Stats } from '../../protocol/sftp/stats';
import { ignore } from '../../util/abort';
import { S_IFMT } from '../../util/file-types';
import { asBinary, join } from '../../util/paths';
import { allFinished, type Need, Pool } from '../../util/pool';
import { isOwnTemporary } from '../../util/temporary-names';
import { setImmediate } from '../../util/timers';
import { type Batch, BatchMover } from './batches';
import { weightOf } from './file-copy';
import { intoItselfError, markerTest, refuseLoop, SelfCopyDetector } from './into-itself';
import type { Job } from './job';
import { keepsListedTarget, keepsTarget } from './keep-existing';
import { ListAhead } from './list-ahead';
import { LocalSide } from './local-side';
import type { FileTask, SourceSide, TargetSide } from './sides';
import { TargetFolder } from './target-folder';
import { TargetNames } from './target-names';
import { Folder, TreeEntry } from './tree-entries';

/**
 * How many files may wait to be copied, and how many folders are listed at once. A long link needs
 * many in flight. On a short one they would only give the garbage collector more to move.
 */
const LOOKAHEAD = { near: { files: 1500, listings: 16 }, far: { files: 4000, listings: 512 } };
/** The longest round trip of a short network path, in milliseconds. */
const NEAR = 2;

export interface TreeSetup {
  source: SourceSide;
  target: TargetSide;
  /** Limits the files and folders that are open at once. */
  pool: Pool;
  copyFile(file: FileTask & { stats: Stats }): Promise<void>;
  /**
   * Every file has to go through copyFile(), and none in a batch, because a checkpoint records
   * each.
   */
  tracksEachFile?: boolean;
  prefixes?: Pick<FileTask, 'sourcePrefix' | 'targetPrefix'>;
  /** What stands before each path in the result of a dry run. */
  prefix?: Buffer;
  /** The target's root is a folder of the user's, whose mode and times stay as they are. */
  keepsRoot?: boolean;
  /** Called when a folder has been made, or a batch has arrived. */
  countProgress?(): void;
}

/**
 * Copies a tree with many files in flight. A failure is recorded on the job, and the rest of the
 * tree goes on.
 */
export class TreeCopy {
  readonly #pool: Pool;
  /** The folders whose mode or times have to be set after their contents. */
  readonly #unfinishedFolders: { folder: Folder; atTarget: TargetFolder }[] = [];
  readonly #links: TreeEntry[] = [];
  readonly #unlisted: Folder[] = [];
  #root!: Folder;
  #selfCopy?: SelfCopyDetector;
  #mover?: BatchMover;
  #ahead?: ListAhead;
  #batch?: Batch<TreeEntry>;
  #isSourceKnown = false;
  #isTargetKnown = false;
  #lookahead = LOOKAHEAD.far;
  #listings = 0;
  #unfinished = 0;
  #onIdle?: () => void;

  constructor(
    private readonly job: Job,
    private readonly setup: TreeSetup,
  ) {
    const { concurrency } = job.options;
    this.#pool =
      concurrency && concurrency < setup.pool.maxJobs
        ? new Pool(concurrency, setup.pool.maxWeight)
        : setup.pool;
  }

  async run(from: Buffer, to: Buffer, stats: Stats): Promise<void> {
    await this.#copy(from, to, stats).finally(() => this.#ahead?.stop());
  }

  async #copy(from: Buffer, to: Buffer, stats: Stats): Promise<void> {
    const { job, setup } = this;
    const root = (this.#root = new Folder({ from, to, relative: Buffer.alloc(0), stats }));
    this.#isSourceKnown = await setup.source.isKnown();
    this.#isTargetKnown = await setup.target.isKnown();
    const [toSource, toTarget] = [await setup.source.roundTrip(), await setup.target.roundTrip()];
    if (Math.max(toSource, toTarget) < NEAR) this.#lookahead = LOOKAHEAD.near;
    if (!setup.tracksEachFile)
      this.#mover = await BatchMover.between(job, setup.source, setup.target);
    await this.#refuseLoop(root);
    if (!job.options.dryRun) {
      const areOne = markerTest(setup.target, (path) => setup.source.lstat(path));
      this.#selfCopy = new SelfCopyDetector(to, (path) => setup.target.realpath(path), areOne);
      void this.#selfCopy.rootName();
    }
    const making = this.#make(root);
    root.made = making.catch(ignore);
    this.#add(() => this.#fill(root), { urgent: true });
    const isFarDownload = toSource >= FAR && setup.target instanceof LocalSide;
    // Not with a filter, because folders that the filter excludes must not be listed.
    if (isFarDownload && job.mayKeepTargets && this.#isSourceKnown && !job.options.filter) {
      this.#ahead = new ListAhead(setup.source, this.#pool);
      void this.#ahead.start(from, to);
    }
    await root.made;
    await this.#idle();
    await making;

    // Links are made last, so that nothing is written through a link that this copy made.
    for (const link of this.#links)
      if (!link.parent.hasFailed) this.#add(() => this.#copyLink(link));
    await this.#idle();
    // The deepest folders are finished first, because a folder's final mode may deny us access to
    // its contents.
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

  /**
   * Wraps a step so that the tree counts as unfinished until the step has run, and its failure is
   * recorded.
   */
  #counted(
    step: () => Promise<void>,
    { files = 1, runsAfterAbort = false } = {},
  ): () => Promise<void> {
    this.#unfinished += files;
    return async () => {
      if (runsAfterAbort || !this.job.signal.aborted)
        await step().catch((error: unknown) => this.job.noteFailure(error));
      this.#unfinished -= files;
      this.#listMore();
      if (this.#unfinished === 0) this.#onIdle?.();
    };
  }

  #add(step: () => Promise<void>, need: Need = {}): void {
    this.#pool.add(this.#counted(step, { files: need.countsAs }), need);
  }

  /**
   * Starts to list more folders. Listing runs ahead of copying, but not so far that the whole tree
   * is held in memory.
   */
  #listMore(): void {
    while (
      this.#unlisted.length > 0 &&
      this.#listings < this.#lookahead.listings &&
      this.#unfinished < this.#lookahead.files &&
      !this.job.signal.aborted
    ) {
      const folder = this.#unlisted.pop()!;

      this.#listings++;
      this.#add(() => this.#enter(folder).finally(() => this.#listings--), { urgent: true });
    }
  }

  async #idle(): Promise<void> {
    if (this.#unfinished > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
  }

  async #enter(folder: Folder): Promise<void> {
    await this.#refuseLoop(folder);
    if (await this.#selfCopy?.isTarget(folder)) throw intoItselfError(this.job, folder.from);
    folder.made = this.#make(folder).catch((error: unknown) => void this.job.noteFailure(error));
    await this.#fill(folder);
  }

  /** Both ends are listed while the folder is being made, so that the round trips overlap. */
  async #fill(folder: Folder): Promise<void> {
    folder.ready = allFinished<unknown>([folder.made!, this.#listTarget(folder)]).then(() =>
      folder.takeWaiting().forEach((file) => this.#copyFile(file)),
    );
    await allFinished([folder.ready, this.#list(folder)]);
  }

  async #refuseLoop(folder: Folder): Promise<void> {
    if (this.job.options.symlinks !== 'follow') return;
    const { parent, entry } = folder;
    folder.real =
      parent && this.#isSourceKnown && !entry!.isLink
        ? join(parent.real!, entry!.name)
        : await this.setup.source.realpath(folder.from);
    refuseLoop(this.job, folder);
  }

  async #make(folder: Folder): Promise<void> {
    const { job, setup } = this;
    const { to, stats, parent } = folder;
    if (job.options.dryRun) return void (folder.isNew = false);
    const keepsMode = !parent && setup.keepsRoot;
    const ifThere = keepsMode
      ? 'keep'
      : job.setsModes && !job.options.skipExisting
        ? 'set'
        : 'repair';
    let atTarget: TargetFolder | undefined;
    try {
      await parent?.ready;
      if (!parent?.hasFailed)
        atTarget = await TargetFolder.enter(job, setup.target, to, stats, {
          isRoot: !parent,
          ifThere,
          listed: this.#isTargetKnown ? folder.entry?.listed : undefined,
        });
    } finally {
      folder.hasFailed = atTarget === undefined;
    }
    if (!atTarget) return;
    folder.isNew = atTarget.isNew;
    setup.countProgress?.();
    const correctMode = async (): Promise<void> => {
      await atTarget.correctMode();
      if (atTarget.needsFinish) this.#unfinishedFolders.push({ folder, atTarget });
    };
    // This bypasses the pool. There it could wait behind files, and an abort would leave the
    // umask's mode.
    if (!keepsMode) void this.#counted(correctMode, { runsAfterAbort: true })();
  }

  /** One listing shows which files can be left alone, and which names are free for a batch. */
  async #listTarget(folder: Folder): Promise<void> {
    const { job, setup } = this;
    if (!job.mayKeepTargets && !this.#mover) return;
    if (!job.mayKeepTargets) await this.#root.made;
    if (!folder.mayExist) return;
    const listed = new Map<string, Stats>();
    const take = (entries: Entry[]): void => {
      for (const { name, stats } of entries) listed.set(asBinary(name), stats);
      job.throwIfAborted();
      if (!job.mayKeepTargets && folder.isTooLargeToList(listed.size))
        throw new Error('not worth it');
    };
    // If the listing fails, each file checks its own target, and reports any error itself.
    await setup.target.list(folder.to, take, ignore).then(() => (folder.listing = listed), ignore);
  }

  async #list(parent: Folder): Promise<void> {
    const { job } = this;
    const seen = new Set<string>();
    // A listing may name an entry again, after a reconnection or because the folder has changed.
    const isNew = ({ name, stats }: Entry): boolean =>
      seen.size < seen.add(`${stats.mode & S_IFMT} ${asBinary(name)}`).size;
    const names = new TargetNames(job, this.setup.target.paths, parent.from);
    const visit = (entry: TreeEntry): void => {
      try {
        names.add(entry.name);
      } catch (error) {
        return job.noteFailure(error);
      }
      this.#visit(entry);
    };
    let filtering = Promise.resolve();
    const take = (listed: Entry[]): void => {
      const entries = listed
        .filter((entry) => isNew(entry) && this.#isToCopy(entry, parent))
        .map(({ name, stats }) => new TreeEntry(parent, name, stats));
      parent.entryCount += entries.length;
      if (!job.options.filter) return entries.forEach(visit);
      // The filter may call the same Sftp, so it runs outside the pool, and no open handle waits
      // for it.
      const filter = async (): Promise<void> => {
        for (const entry of entries)
          if (!parent.hasFailed && (await job.passesFilter(entry.relative, entry.stats)))
            visit(entry);
      };
      filtering = filtering.then(this.#counted(filter));
    };
    const listed = this.#ahead && (await this.#ahead.take(parent.from));
    if (listed) take(listed);
    else await this.setup.source.list(parent.from, take, (error) => job.noteFailure(error));
  }

  #isToCopy({ name }: Entry, parent: Folder): boolean {
    const { job } = this;
    if (parent.hasFailed || isOwnTemporary(name, job.temporaryTags)) return false;
    if (!isSafeName(name)) job.noteFailure(job.error('UNSAFE_NAME', whyUnsafe(name), parent.from));
    return isSafeName(name);
  }

  #visit(entry: TreeEntry): void {
    const { job, setup } = this;
    const { stats, parent } = entry;
    const policy = job.options.symlinks ?? 'copy';
    if (stats.isFile()) {
      job.addToTotal(stats.size);
      if (parent.waiting) parent.waiting.push(entry);
      else this.#copyFile(entry);
    } else if (stats.isDirectory()) {
      this.#unlisted.push(new Folder(entry, entry));
      this.#listMore();
    } else if (stats.isSymbolicLink() && policy === 'copy') {
      this.#links.push(entry);
    } else if (stats.isSymbolicLink() && policy === 'follow') {
      this.#add(async () => {
        const target = await setup.source.stat(entry.from);
        if (target.isFile() || target.isDirectory())
          this.#visit(new TreeEntry(parent, entry.name, target, true));
        else job.skip(entry.relative);
      });
    } else {
      job.skip(entry.relative);
    }
  }

  /** Skips a file, adds it to a batch, or copies it alone. Its folder must exist at the target. */
  #copyFile(file: TreeEntry): void {
    const { job, setup } = this;
    if (file.parent.hasFailed) return;
    const { size } = file.stats;
    const isKept = !setup.tracksEachFile && keepsListedTarget(job, file.stats, file.listed);
    const fitsBatch = this.#mover && size < this.#mover.sizeLimit && file.isAbsent;
    if (!isKept && !fitsBatch) return this.#copyAlone(file);
    try {
      if (job.guard?.hasSeveralRoots) job.guard.reserve(file.to);
    } catch (error) {
      return job.noteFailure(error);
    }
    if (job.options.onFile) job.reportFile(file.toTask(setup.prefixes), isKept);
    if (isKept) {
      file.forgetListed();
      return job.fileUnchanged(size);
    }
    // The batch is sent at the end of this turn of the event loop, so that files of other folders
    // can join it.
    if (!this.#batch) setImmediate(this.#counted(async () => this.#sendBatch()) as () => void);
    (this.#batch ??= this.#mover!.newBatch()).add(file);
    if (this.#batch.isFull) this.#sendBatch();
  }

  #copyAlone(file: TreeEntry, more?: Pick<FileTask, 'fresh' | 'isReported'>): void {
    const copy = (): Promise<void> => {
      const task = { ...file.toTask(this.setup.prefixes), ...more };
      if (this.job.options.dryRun) task.relative = this.#shownPath(file);
      file.forgetListed();
      return this.setup.copyFile(task);
    };
    this.#add(copy, { weight: weightOf(file.stats.size) });
  }

  #sendBatch(): void {
    const batch = this.#batch;
    this.#batch = undefined;
    if (!batch) return;
    const move = async (): Promise<void> => {
      const left = await this.#mover!.move(batch);
      if (left.length < batch.files.length) this.setup.countProgress?.();
      for (const file of left) this.#copyAlone(file, { fresh: false, isReported: true });
    };
    this.#add(move, { weight: batch.weight, countsAs: batch.files.length });
  }

  async #copyLink(link: TreeEntry): Promise<void> {
    const { job } = this;
    const { source, target } = this.setup;
    job.guard?.reserve(link.to);
    if (job.mayKeepTargets && (await keepsTarget(job, target, link.toTask()))) return;
    if (job.options.dryRun) return job.notePlanned(this.#shownPath(link));
    await target.makeLink(await source.readlink(link.from), link.to);
  }

  #shownPath({ relative }: TreeEntry): Buffer {
    return join(this.setup.prefix ?? Buffer.alloc(0), relative);
  }
}
