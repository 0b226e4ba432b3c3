import { availableParallelism } from 'node:os';
import { formatTarget, type Target } from '../session/target';
import { MAX_BYTES_OPEN } from '../sftp/client';
import type { Stats } from '../sftp/stats';
import { type FileTask, weightOf } from '../transfer/file-copy';
import type { Job } from '../transfer/job';
import { TreeCopy, type TreeEnds } from '../transfer/tree';
import { abortError, briefly, ignore, onAbort } from '../util/abort';
import { hasWildcard } from '../util/glob';
import { basename, endsWithSlash, isNameless, join } from '../util/paths';
import { allFinished, Pool } from '../util/pool';
import { type StoredCopy, storePath } from './checkpoint-file';
import type { Dialer } from './dialer';
import { LanePool } from './lanes';
import type { Ledger } from './ledger';
import { formatOperand, type Operand } from './operands';
import type { CopyOptions } from './options';
import { LocalPlace, type Place, RemotePlace } from './places';
import { type CopyRun, lookAt, TrackedFile } from './tracked-file';

interface Root extends Operand {
  place: Place;
  stats: Stats;
}

/** A copy by SFTP: settles what goes where, and runs a transfer for each source over shared lanes. */
export class SftpCopy {
  readonly run: CopyRun;
  readonly #pools: LanePool[] = [];
  readonly #sources = new Map<string, Place>();
  #places = Infinity;
  #uploadBytes = 0;

  constructor(
    private readonly job: Job,
    private readonly dialer: Dialer,
    ledger: Ledger,
    options: CopyOptions,
    private readonly target: Operand,
  ) {
    const connections = options.connections ?? Math.floor(2 * Math.log(availableParallelism())) + 1;
    job.setsModes = true;
    this.run = {
      job,
      ledger,
      options: { ...options, connections },
      target: this.#newPlace(target.server, connections, options),
      isThrifty: options.connections === undefined,
      headway: 0,
      unchanged: 0,
    };
  }

  #newPlace(server: Target | undefined, connections: number, options: CopyOptions): Place {
    const { job } = this;
    if (!server) return new LocalPlace(job);
    const pool = new LanePool({
      connections,
      retries: options.retries ?? 5,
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
    await Promise.all(this.#pools.map((pool) => pool.close()));
  }

  async copy(sources: Operand[]): Promise<void> {
    const { job, run } = this;
    const { ledger, options } = run;
    const first =
      sources[0]!.server || options.concurrency || options.dryRun
        ? undefined
        : await lookAt(new LocalPlace(job), sources[0]!.path);
    this.#uploadBytes = (first?.size ?? 0) / (run.isThrifty ? 1 : options.connections);
    const path = await run.target.expand(this.target.path);
    const [there, isVacant, found] = await Promise.all([
      lookAt(run.target, path),
      run.target.isVacant(path),
      this.#findAll(sources),
    ]);
    const { into, existed } = (ledger.copy.placement ??= this.#settle(
      path,
      there,
      found,
      sources.length,
    ));
    await ledger.save();
    if (into && !there && !options.dryRun && found.length > 0) await run.target.makeFolders(path);

    const pool = new Pool(this.#places, MAX_BYTES_OPEN * options.connections);
    const isOnly = sources.length === 1 && found.length === 1;
    await allFinished(
      found.map(async (root) => {
        const to = into && !isNameless(root.path) ? join(path, basename(root.path)) : path;
        const copying = this.#copyRoot(
          root,
          { to, fresh: isVacant },
          to.equals(path) && existed,
          pool,
        );
        await (isOnly ? copying : copying.catch((error: unknown) => job.noteFailure(error)));
      }),
    );
    job.throwIfAborted();
  }

  /** After a success: the partial files of sources that have gone since the checkpoint. */
  async removeOrphans(): Promise<void> {
    const orphans = [...this.run.ledger.entries.values()].flatMap(({ seen, partial }) =>
      !seen && partial && /\/?\.[^/]*\.[0-9a-f]{16}\.part$/.test(partial.path.toString())
        ? partial.path
        : [],
    );
    await Promise.all(orphans.map((path) => briefly(this.run.target.remove(path))));
  }

  /** scp's rules. */
  #settle(
    path: Buffer,
    there: Stats | undefined,
    found: Root[],
    operands: number,
  ): NonNullable<StoredCopy['placement']> {
    if (there?.isDirectory()) return { into: true, existed: true };
    const isMany = Math.max(operands, found.length) > 1;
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
      if (!this.#sources.has(key))
        this.#sources.set(
          key,
          this.#newPlace(source.server, this.run.options.connections, this.run.options),
        );
      const place = this.#sources.get(key)!;
      // This connects, one server after another, so that their questions do not mix.
      const path = await place.expand(source.path);
      const roots = this.#find(place, { ...source, path });
      roots.catch(ignore);
      finding.push(
        sources.length === 1
          ? roots
          : roots.catch((error: unknown) => (this.job.noteFailure(error), [])),
      );
    }
    const all = (await allFinished(finding)).flat();
    return [
      ...new Map(
        all.map((root) => [JSON.stringify([root.server, storePath(root.path)]), root]),
      ).values(),
    ];
  }

  /** A name that exists is never taken for a pattern. */
  async #find(place: Place, { server, path }: Operand): Promise<Root[]> {
    const root = async (match: Buffer): Promise<Root> => ({
      server,
      place,
      path: match,
      stats: await place.stat(match),
    });
    const isPattern = hasWildcard(path.toString()) && !(await lookAt(place, path));
    if (!isPattern) return [await root(path)];
    const matches = await place.glob(path);
    if (matches.length === 0)
      throw this.job.error('ENOENT', 'no such file or directory, and nothing matches it', path);
    return (
      await Promise.all(
        matches.map((match) =>
          root(match).catch((error: unknown) => (this.job.noteFailure(error), [])),
        ),
      )
    ).flat();
  }

  async #copyRoot(
    root: Root,
    { to, fresh }: Pick<FileTask, 'to' | 'fresh'>,
    keepsMode: boolean,
    pool: Pool,
  ): Promise<void> {
    const { job, run } = this;
    const { place: source, path: from, stats } = root;
    const copyFile = (file: FileTask & { stats: Stats }): Promise<void> =>
      new TrackedFile(run, source, file).copy((about) =>
        job.tell(() =>
          run.options.onFile!({
            source: formatOperand({ ...root, path: file.from }),
            target: formatOperand({ ...this.target, path: file.to }),
            ...about,
          }),
        ),
      );
    if (!stats.isDirectory()) {
      job.expect(stats.size);
      return pool.run(() => copyFile({ from, to, stats, fresh }), weightOf(stats.size));
    }
    await this.#refuseCopyIntoItself(root);
    const nothing = async (): Promise<void> => {};
    const target: TreeEnds['target'] = run.options.dryRun
      ? { makeFolder: async () => false, finishFolder: nothing, makeLink: nothing }
      : {
          makeFolder: (path, isRoot) =>
            run.target.makeFolder(path, isRoot).finally(() => run.headway++),
          makeLink: (link, path) => run.target.makeLink(link, path),
          // Also those that an earlier run made. The folder that the user named as the target stays as it is.
          finishFolder: (path, own) =>
            keepsMode && path.equals(to) ? nothing() : run.target.finishFolder(path, own, true),
        };
    await new TreeCopy(job, { source, target, pool, copyFile }).run(from, to, stats);
  }

  /** The listing would never catch up with the copy. */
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
      throw this.job.error('EINVAL', 'a folder cannot be copied into itself', path);
  }
}
