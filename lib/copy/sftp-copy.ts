import { formatTarget, type Target } from '../session/target';
import type { Stats } from '../sftp/stats';
import { weightOf } from '../transfer/file-copy';
import { intoItselfError } from '../transfer/into-itself';
import type { Job } from '../transfer/job';
import { readTargetOperand } from '../transfer/shell-syntax';
import type { FileTask } from '../transfer/sides';
import { TargetGuard } from '../transfer/target-guard';
import { TreeCopy } from '../transfer/tree';
import { abortError, briefly, ignore, onAbort, Scope } from '../util/abort';
import { basename, endsWithSlash, isNameless, join } from '../util/paths';
import { allFinished, Pool } from '../util/pool';
import { type StoredCopy, storePath } from './checkpoint-file';
import type { Dialer } from './dialer';
import { Growth, MOST_CONNECTIONS } from './growth';
import { DEFAULT_RETRIES, LANE_LOAD, LanePool } from './lanes';
import type { Ledger } from './ledger';
import { formatOperand, type Operand } from './operands';
import type { CopyOptions } from './options';
import { findSources } from './patterns';
import { isVacant, LocalPlace, lookAt, type Place, RemotePlace } from './places';
import { type CopyRun, TrackedFile } from './tracked-file';

interface Root extends Operand {
  place: Place;
  stats: Stats;
}

/** A copy by SFTP: settles what goes where, and runs a transfer for each source over shared lanes. */
export class SftpCopy {
  readonly run: CopyRun;
  readonly #pools: LanePool[] = [];
  readonly #sources = new Map<string, Place>();
  readonly #life = new Scope();
  #places = Infinity;
  #uploadBytes = 0;
  /** The names that the user gave, with each choice in braces as one. */
  #names = 0;

  constructor(
    private readonly job: Job,
    private readonly dialer: Dialer,
    ledger: Ledger,
    private readonly options: CopyOptions,
    private readonly target: Operand,
  ) {
    const connections = options.connections ?? MOST_CONNECTIONS;
    job.setsModes = true;
    this.run = {
      job,
      ledger,
      options: { ...options, connections },
      target: this.#newPlace(target.server),
      isThrifty: options.connections === undefined,
      headway: 0,
    };
  }

  #newPlace(server: Target | undefined): Place {
    const { job, options } = this;
    if (!server) return new LocalPlace(job);
    const pool = new LanePool({
      connections: options.connections ?? 1,
      retries: options.retries ?? DEFAULT_RETRIES,
      open: async (signal) => {
        const lane = await this.dialer.openLane(server, this.#uploadBytes, signal);
        this.#places = Math.min(this.#places, lane.client.handles.places);
        return lane;
      },
      headway: () => this.run.headway,
      onLoss: (error) => job.tell(() => options.onConnectionError?.(error)),
      onFailure: (error) => job.fail(error),
    });
    onAbort(job.signal, () => pool.stopOpening(abortError(job.signal)));
    this.#pools.push(pool);
    return new RemotePlace(job, pool.run);
  }

  async close(): Promise<void> {
    this.#life.fail(new Error('the copy is over'));
    await Promise.all(this.#pools.map((pool) => pool.close()));
  }

  async copy(sources: Operand[]): Promise<void> {
    const { job, run } = this;
    const { ledger, options } = run;
    const first =
      sources[0]!.server || options.concurrency || options.dryRun || options.randomAccess === false
        ? undefined
        : await lookAt(new LocalPlace(job), sources[0]!.path);
    this.#uploadBytes = (first?.size ?? 0) / (run.isThrifty ? 1 : options.connections);
    const { path, check } = await readTargetOperand(
      job,
      await run.target.expand(this.target.path),
      (start) => lookAt(run.target, start, 'lstat'),
    );
    const [there, fresh, found] = await Promise.all([
      lookAt(run.target, path),
      isVacant(run.target, path),
      this.#findAll(sources),
    ]);
    const { into, existed } = ledger.copy.placement ?? this.#settle(path, there, found);
    check(into || Boolean(found[0]?.stats.isDirectory()), into ? undefined : found[0]?.path);
    ledger.copy.placement = { into, existed };
    await ledger.save();
    if (into && !there && !options.dryRun && found.length > 0) await run.target.makeFolders(path);

    const targetOf = ({ path: from }: Root): Buffer =>
      into && !isNameless(from) ? join(path, basename(from)) : path;
    const isOnly = this.#names === 1 && found.length === 1;
    const isOneFile = isOnly && !found[0]!.stats.isDirectory();
    if (!isOneFile) {
      const roots = found.map((root) => ({
        source: root.place,
        from: root.path,
        to: targetOf(root),
      }));
      job.guard = new TargetGuard(job, run.target, roots);
    }
    const pool = new Pool(this.#places, LANE_LOAD * options.connections);
    if (run.isThrifty) new Growth(job, this.#pools, this.#life.signal).run().catch(ignore);
    await allFinished(
      found.map(async (root) => {
        const to = targetOf(root);
        const copying = this.#copyRoot(root, { to, fresh }, to.equals(path) && existed, pool);
        await (isOnly ? copying : copying.catch((error: unknown) => job.noteFailure(error)));
      }),
    );
    // One file that has replaced its target is a success, even if an abort came just then.
    if (!isOneFile) job.throwIfAborted();
  }

  /** After a success: the partial files of sources that have gone since the checkpoint. */
  async removeOrphans(): Promise<void> {
    const orphans = [...this.run.ledger.entries.values()].flatMap(({ seen, partial }) =>
      !seen && partial && !partial.isInPlace ? partial.path : [],
    );
    await Promise.all(orphans.map((path) => briefly(this.run.target.remove(path))));
  }

  /** scp's rules. */
  #settle(
    path: Buffer,
    there: Stats | undefined,
    found: Root[],
  ): NonNullable<StoredCopy['placement']> {
    if (there?.isDirectory()) return { into: true, existed: true };
    const isMany = Math.max(this.#names, found.length) > 1;
    if (there && (isMany || endsWithSlash(path)))
      throw this.job.error('ENOTDIR', 'the target must be a folder', path);
    return {
      into: isMany || (endsWithSlash(path) && !found[0]?.stats.isDirectory()),
      existed: false,
    };
  }

  async #findAll(sources: Operand[]): Promise<Root[]> {
    const finding: Promise<Root[]>[] = [];
    for (const source of sources) {
      const key = source.server ? formatTarget(source.server) : '';
      if (!this.#sources.has(key)) this.#sources.set(key, this.#newPlace(source.server));
      const place = this.#sources.get(key)!;
      // This connects, one server after another, so that their questions do not mix.
      const path = await place.expand(source.path);
      const roots = this.#find(place, { ...source, path }, sources.length === 1);
      roots.catch(ignore);
      finding.push(roots);
    }
    const all = (await allFinished(finding)).flat();
    return [
      ...new Map(
        all.map((root) => [JSON.stringify([root.server, storePath(root.path)]), root]),
      ).values(),
    ];
  }

  /** Where the operand is the only name that the user gave, its failure is the copy's. */
  async #find(place: Place, { server, path }: Operand, isOnlyOperand: boolean): Promise<Root[]> {
    const { job } = this;
    const names = await findSources(job, place, path).catch((error: Error) => [error]);
    this.#names += names.length;
    const paths = names.flat();
    const root = async (match: Buffer | Error): Promise<Root[]> => {
      try {
        if (!Buffer.isBuffer(match)) throw match;
        return [{ server, place, path: match, stats: await place.stat(match) }];
      } catch (error) {
        if (isOnlyOperand && paths.length === 1) throw error;
        job.noteFailure(error);
        return [];
      }
    };
    return (await Promise.all(paths.map(root))).flat();
  }

  async #copyRoot(
    root: Root,
    { to, fresh }: Pick<FileTask, 'to' | 'fresh'>,
    keepsRoot: boolean,
    pool: Pool,
  ): Promise<void> {
    const { job, run } = this;
    const { place: source, path: from, stats } = root;
    const [sourcePrefix, targetPrefix] = [root, this.target].map(({ server }) =>
      formatOperand({ server, path: Buffer.alloc(0) }),
    );
    const prefixes = { sourcePrefix, targetPrefix };
    const copyFile = (file: FileTask & { stats: Stats }): Promise<void> =>
      new TrackedFile(run, source, file).copy();
    if (!stats.isDirectory()) {
      job.expect(stats.size);
      return pool.run(
        () => copyFile({ from, to, stats, fresh, ...prefixes }),
        weightOf(stats.size),
      );
    }
    await this.#refuseCopyIntoItself(root);
    await new TreeCopy(job, {
      source,
      target: run.target,
      pool,
      copyFile,
      keepsRoot,
      prefixes,
      tracksEachFile: run.ledger.path !== undefined,
      onHeadway: () => void run.headway++,
    }).run(from, to, stats);
  }

  /** On one server the paths tell, before anything is copied. */
  async #refuseCopyIntoItself({ server, place, path }: Root): Promise<void> {
    if (!server || !this.target.server || formatTarget(server) !== formatTarget(this.target.server))
      return;
    const [from, to] = await Promise.all([
      place.realpath(path),
      place
        .expand(this.target.path)
        .then((real) => place.realpath(real))
        .catch(() => this.target.path),
    ]);
    if (`${to.toString('latin1')}/`.startsWith(`${from.toString('latin1').replace(/\/$/, '')}/`))
      throw intoItselfError(this.job, path);
  }
}
