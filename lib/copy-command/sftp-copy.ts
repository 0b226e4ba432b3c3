import { type Destination, formatDestination } from '../login/config/destination';
import type { Stats } from '../protocol/sftp/stats';
import { system } from '../system/system';
import { weightOf } from '../transfer/engine/file-copy';
import { intoItselfError } from '../transfer/engine/into-itself';
import type { Job } from '../transfer/engine/job';
import { removeSurplus } from '../transfer/engine/mirror';
import { makeParents } from '../transfer/engine/parents';
import { readTargetOperand } from '../transfer/engine/shell-syntax';
import type { FileTask } from '../transfer/engine/sides';
import { TargetGuard } from '../transfer/engine/target-guard';
import { refuseUnfitName } from '../transfer/engine/target-names';
import { TreeCopy, type TreeSetup } from '../transfer/engine/tree';
import { type StoredCopy, storePath } from '../transfer/parallel/checkpoint-file';
import { ConnectionScaler, MOST_CONNECTIONS } from '../transfer/parallel/connection-scaler';
import {
  type CopySide,
  isAbsent,
  LocalCopySide,
  RemoteCopySide,
  statIfVisible,
} from '../transfer/parallel/copy-sides';
import type { CopyState } from '../transfer/parallel/copy-state';
import { DEFAULT_RETRIES, LANE_LOAD, LanePool } from '../transfer/parallel/lanes';
import { type CopyRun, TrackedFile } from '../transfer/parallel/tracked-file';
import { abortError, AbortScope, ignore, onAbort, waitBriefly } from '../util/abort';
import { basename, dirname, endsWithSlash, isNameless, join, keyOf } from '../util/paths';
import { allFinished, Pool } from '../util/pool';
import type { Dialer } from './dialer';
import { formatOperand, type Operand } from './operands';
import type { CopyOptions } from './options';
import { findSources } from './source-wildcards';

interface Root extends Operand {
  side: CopySide;
  stats: Stats;
}

/**
 * A copy() by SFTP. It decides where each source goes, and runs their transfers over shared lanes.
 */
export class SftpCopy {
  readonly run: CopyRun;
  readonly #pools: LanePool[] = [];
  readonly #sources = new Map<string, CopySide>();
  readonly #lifetime = new AbortScope();
  #maxJobs = Infinity;
  #uploadBytes = 0;
  /** How many names the user gave. Each alternative in braces counts as one. */
  #names = 0;

  constructor(
    private readonly job: Job,
    private readonly dialer: Dialer,
    state: CopyState,
    private readonly options: CopyOptions,
    private readonly target: Operand,
  ) {
    const connections = options.connections ?? MOST_CONNECTIONS;
    this.run = {
      job,
      state,
      options: { ...options, connections },
      target: this.#newSide(target.server),
      hasAutoConnections: options.connections === undefined,
      progressCount: 0,
    };
  }

  #newSide(server: Destination | undefined): CopySide {
    const { job, options } = this;
    if (!server) return new LocalCopySide(job);
    const pool = new LanePool({
      connections: options.connections ?? 1,
      retries: options.retries ?? DEFAULT_RETRIES,
      open: async (signal) => {
        const lane = await this.dialer.openLane(server, this.#uploadBytes, signal);
        this.#maxJobs = Math.min(this.#maxJobs, lane.client.handles.maxJobs);
        return lane;
      },
      progressCount: () => this.run.progressCount,
      onLoss: (error) => job.callUser(() => options.onConnectionError?.(error)),
      onFailure: (error) => job.fail(error),
    });
    onAbort(job.signal, () => pool.stopOpening(abortError(job.signal)));
    this.#pools.push(pool);
    return new RemoteCopySide(job, pool.run);
  }

  async close(): Promise<void> {
    this.#lifetime.fail(new Error('the copy is over'));
    await Promise.all(this.#pools.map((pool) => pool.close()));
  }

  async copy(sources: Operand[]): Promise<void> {
    const { job, run } = this;
    const { state, options } = run;
    // A source without modes must not take away those that the target has.
    job.setsModes = system.hasModes || sources.every(({ server }) => server);
    const first =
      sources[0]!.server || options.concurrency || options.dryRun || options.randomAccess === false
        ? undefined
        : await statIfVisible(new LocalCopySide(job), sources[0]!.path);
    this.#uploadBytes = (first?.size ?? 0) / (run.hasAutoConnections ? 1 : options.connections);
    const { path, check } = await readTargetOperand(
      job,
      await run.target.expand(this.target.path),
      (start) => statIfVisible(run.target, start, 'lstat'),
    );
    const [there, fresh, found] = await Promise.all([
      statIfVisible(run.target, path),
      isAbsent(run.target, path),
      this.#findAll(sources),
    ]);
    const { into, existed } = state.copy.placement ?? this.#settle(path, there, found);
    check(into || Boolean(found[0]?.stats.isDirectory()), into ? undefined : found[0]?.path);
    state.copy.placement = { into, existed };
    await state.save();
    if (found.length > 0) await makeParents(job, run.target, path);
    if (into && !there && !options.dryRun && found.length > 0) await run.target.makeFolders(path);

    const targetOf = ({ path: from }: Root): Buffer =>
      into && !isNameless(from) ? join(path, basename(from)) : path;
    const isOnly = this.#names === 1 && found.length === 1;
    const isOneFile = isOnly && !found[0]!.stats.isDirectory();
    const roots = found.map((root) => ({
      source: root.side,
      from: root.path,
      to: targetOf(root),
      stats: root.stats,
      prefix: isOnly || isNameless(root.path) ? undefined : basename(root.path),
    }));
    if (!isOneFile) job.guard = new TargetGuard(job, run.target, roots);
    if (options.mirror && found.length > 1 && roots.some(({ to }) => to.equals(path)))
      throw job.error(
        'EINVAL',
        "with `folder/.` among several sources, a mirror would remove the others' copies",
        path,
      );
    if (
      options.mirror &&
      new Set(roots.map(({ to }) => keyOf(run.target.paths, to))).size < roots.length
    )
      throw job.error(
        'EINVAL',
        "two sources have one name, and a mirror of each would remove the other's copy",
        path,
      );
    const pool = new Pool(this.#maxJobs, LANE_LOAD * options.connections);
    if (run.hasAutoConnections)
      new ConnectionScaler(job, this.#pools, this.#lifetime.signal).run().catch(ignore);
    await allFinished(
      found.map(async (root, index) => {
        const { to, prefix } = roots[index]!;
        const copying = this.#copyRoot(
          root,
          { to, fresh, prefix },
          to.equals(path) && existed,
          pool,
        );
        await (isOnly ? copying : copying.catch((error: unknown) => job.noteFailure(error)));
      }),
    );
    // One file that has replaced its target is a success, even if an abort came just then.
    if (!isOneFile) job.throwIfAborted();
    await removeSurplus(job, run.target, roots);
  }

  /** After a successful resume, removes the partial files whose sources no longer exist. */
  async removeOrphans(): Promise<void> {
    const orphans = [...this.run.state.entries.values()].flatMap(({ seen, partial }) =>
      !seen && partial && !partial.isInPlace ? partial.path : [],
    );
    await Promise.all(orphans.map((path) => waitBriefly(this.run.target.remove(path))));
  }

  /** Decides by scp's rules whether the sources go into the target, or become it. */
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
      const key = source.server ? formatDestination(source.server) : '';
      if (!this.#sources.has(key)) this.#sources.set(key, this.#newSide(source.server));
      const side = this.#sources.get(key)!;
      // This connects, one server after another, so that their questions do not mix.
      const path = await side.expand(source.path);
      const roots = this.#find(side, { ...source, path }, sources.length === 1);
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

  /**
   * Expands one operand to its sources. A failure is recorded, and the copy goes on, unless this is
   * the only name that the user gave.
   */
  async #find(side: CopySide, { server, path }: Operand, isOnlyOperand: boolean): Promise<Root[]> {
    const { job } = this;
    const names = await findSources(job, side, path).catch((error: Error) => [error]);
    this.#names += names.length;
    const paths = names.flat();
    const root = async (match: Buffer | Error): Promise<Root[]> => {
      try {
        if (!Buffer.isBuffer(match)) throw match;
        return [{ server, side, path: match, stats: await side.stat(match) }];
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
    { to, fresh, prefix }: Pick<FileTask, 'to' | 'fresh'> & Pick<TreeSetup, 'prefix'>,
    keepsRoot: boolean,
    pool: Pool,
  ): Promise<void> {
    const { job, run } = this;
    const { side: source, path: from, stats } = root;
    if (!keepsRoot && basename(to).equals(basename(from)))
      refuseUnfitName(job, run.target.paths, basename(from), dirname(from));
    const [sourcePrefix, targetPrefix] = [root, this.target].map(({ server }) =>
      formatOperand({ server, path: Buffer.alloc(0) }),
    );
    const prefixes = { sourcePrefix, targetPrefix };
    const copyFile = (file: FileTask & { stats: Stats }): Promise<void> =>
      new TrackedFile(run, source, file).copy();
    if (!stats.isDirectory()) {
      job.addToTotal(stats.size);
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
      prefix,
      tracksEachFile: run.state.path !== undefined,
      countProgress: () => void run.progressCount++,
    }).run(from, to, stats);
  }

  /**
   * Refuses a folder that would be copied into itself on one server, where comparing real paths
   * shows that in advance.
   */
  async #refuseCopyIntoItself({ server, side, path }: Root): Promise<void> {
    if (
      !server ||
      !this.target.server ||
      formatDestination(server) !== formatDestination(this.target.server)
    )
      return;
    const [from, to] = await Promise.all([
      side.realpath(path),
      side
        .expand(this.target.path)
        .then((real) => side.realpath(real))
        .catch(() => this.target.path),
    ]);
    if (`${to.toString('latin1')}/`.startsWith(`${from.toString('latin1').replace(/\/$/, '')}/`))
      throw intoItselfError(this.job, path);
  }
}
