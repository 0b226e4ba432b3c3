// `mirror`: removes from a target folder what its source lacks. Both are listed whole before anything
// is removed, so that an error of listing removes nothing.
import { isSafeName, whyUnsafe } from '../../protocol/sftp/listing';
import type { Stats } from '../../protocol/sftp/stats';
import { unless, unlessRefused } from '../../util/errors';
import { S_IFLNK } from '../../util/file-types';
import { asBinary, basename, fromBinary, join } from '../../util/paths';
import { allFinished, Pool } from '../../util/pool';
import { isOwnTemporary } from '../../util/temporary-names';
import { markerTest } from './into-itself';
import type { Job } from './job';
import type { Side, TargetSide } from './sides';

const REQUESTS_AT_ONCE = 32;
const OWNER_MAY_REMOVE = 0o300;

/** An entry of the target that is to be removed, or a folder that holds one. */
interface Finding {
  /** The path from the root. */
  relative: Buffer;
  stats: Stats;
  isSurplus: boolean;
  inside: Finding[];
  /** The attributes of the source's folder with this path. */
  source?: Stats;
}

export interface MirrorRoot {
  source: Side;
  from: Buffer;
  to: Buffer;
  stats: Stats;
  /** What stands before each path in the result. */
  prefix?: Buffer;
}

/** Equal for names that any file system might take for the same. */
const loosely = (name: string): string =>
  fromBinary(name)
    .toString()
    .normalize('NFD')
    .toUpperCase()
    .replace(/[. ]+$/, '');

const below = (root: Buffer, relative: Buffer): Buffer =>
  relative.length > 0 ? join(root, relative) : root;

class Mirror {
  readonly #pool = new Pool(REQUESTS_AT_ONCE);
  #sourceName?: Promise<Buffer>;

  constructor(
    private readonly job: Job,
    private readonly target: TargetSide,
    private readonly root: MirrorRoot,
  ) {}

  #ask<Result>(request: () => Promise<Result>): Promise<Result> {
    return this.#pool.run(async () => (this.job.throwIfAborted(), request()));
  }

  async #list(side: Side, folder: Buffer): Promise<Map<string, Stats>> {
    const [entries, failures] = [new Map<string, Stats>(), [] as unknown[]];
    await this.#ask(() =>
      side.list(
        folder,
        (listed) => {
          for (const { name, stats } of listed) {
            if (!isSafeName(name)) throw this.job.error('UNSAFE_NAME', whyUnsafe(name), folder);
            entries.set(asBinary(name), stats);
          }
        },
        (error) => failures.push(error),
      ),
    );
    this.job.throwIfAborted();
    if (failures.length > 0) throw failures[0];
    return entries;
  }

  /** Whether a path that was listed as a folder is one itself. Some servers list a link as what it leads to. */
  async #isRealFolder(path: Buffer): Promise<boolean> {
    const { target } = this;
    if (!(await this.#ask(() => target.lstat(path))).isDirectory()) return false;
    return (
      (await target.isKnown()) ||
      !(await this.#ask(() => target.readlink(path).catch(unlessRefused)))
    );
  }

  /** Undefined in a dry run whose target does not exist yet. */
  async plan(): Promise<Finding | undefined> {
    const { to, stats: source } = this.root;
    const stats = await this.target.stat(to).catch(unless('ENOENT'));
    return stats && this.#compare(Buffer.alloc(0), stats, source);
  }

  async #compare(relative: Buffer, stats: Stats, source?: Stats): Promise<Finding> {
    const { target, root } = this;
    const to = below(root.to, relative);
    if (!source) await this.#refuseSource(to);
    const [there, wanted] = (await allFinished([
      this.#list(target, to),
      source
        ? this.#list(root.source, below(root.from, relative))
        : Promise.resolve(new Map<string, Stats>()),
    ])) as [Map<string, Stats>, Map<string, Stats>];

    // A target that ignores case has written the source's `Readme` into its own `README`.
    const otherSpellings = new Map(
      [...wanted.keys()].filter((name) => !there.has(name)).map((name) => [loosely(name), name]),
    );
    const sourceNameOf = async (name: string): Promise<string | undefined> => {
      const other = wanted.has(name) ? name : otherSpellings.get(loosely(name));
      if (other === undefined || other === name) return other;
      const found = this.#ask(() => target.lstat(join(to, fromBinary(other))));
      return (await found.catch(unless('ENOENT'))) && other;
    };
    const findings = await allFinished(
      [...there].map(async ([name, own]) => {
        if (isOwnTemporary(fromBinary(name), this.job.temporaryTags)) return undefined;
        const sourceName = await sourceNameOf(name);
        const path = join(relative, fromBinary(sourceName ?? name));
        return this.#judge(
          path,
          own,
          sourceName === undefined ? undefined : wanted.get(sourceName),
        );
      }),
    );
    const isSurplus = !source && findings.every((finding) => finding?.isSurplus);
    const inside = findings.flatMap((finding) => finding ?? []);
    return { relative, stats, source, isSurplus, inside };
  }

  /** Undefined for an entry that stays, with all that is in it. */
  async #judge(relative: Buffer, stats: Stats, listed?: Stats): Promise<Finding | undefined> {
    const { job, target, root } = this;
    if (listed && !stats.isDirectory()) return undefined;
    if (!(await job.passesFilter(relative, listed ?? stats))) return undefined;
    const isFolder =
      stats.isDirectory() &&
      ((await target.isKnown()) || (await this.#isRealFolder(join(root.to, relative))));
    if (!isFolder)
      return listed
        ? undefined
        : {
            relative,
            stats: stats.isDirectory() ? stats.withMode(S_IFLNK) : stats,
            isSurplus: true,
            inside: [],
          };
    const isFollowed = listed?.isSymbolicLink() && job.options.symlinks === 'follow';
    const source = isFollowed
      ? await this.#ask(() => root.source.stat(join(root.from, relative)))
      : listed;
    if (source && !source.isDirectory()) return undefined;
    const finding = await this.#compare(relative, stats, source);
    return finding.isSurplus || finding.inside.length > 0 ? finding : undefined;
  }

  /** On localhost or a shared disk, a folder that the source lacks may be the source itself. */
  async #refuseSource(folder: Buffer): Promise<void> {
    const { job, target, root } = this;
    this.#sourceName ??= root.source.realpath(root.from).then(basename);
    if (job.options.dryRun || !basename(folder).equals(await this.#sourceName)) return;
    if (await markerTest(target, (path) => root.source.lstat(path))(root.from, folder))
      throw job.error(
        'EINVAL',
        'the source is inside the target, and a mirror would remove it',
        folder,
      );
  }

  /** Returns false if anything had to stay, which is recorded on the job. */
  async remove(finding: Finding): Promise<boolean> {
    const { job, target, root } = this;
    const { relative, stats, isSurplus } = finding;
    const path = below(root.to, relative);
    try {
      if (finding.inside.length > 0 && !(await this.#removeInside(finding, path))) return false;
      if (!isSurplus) return true;
      if (!job.options.dryRun)
        await this.#ask(() =>
          job.runLocally(path, () => target[stats.isDirectory() ? 'removeFolder' : 'remove'](path)),
        ).catch(unless('ENOENT'));
      job.noteDeleted(join(root.prefix ?? Buffer.alloc(0), relative));
      return true;
    } catch (error) {
      job.noteFailure(error);
      return false;
    }
  }

  async #removeInside(
    { relative, stats, source, inside }: Finding,
    path: Buffer,
  ): Promise<boolean> {
    const { job, target } = this;
    const removeAll = async (): Promise<boolean> =>
      (await Promise.all(inside.map((finding) => this.remove(finding)))).every(Boolean);
    if (job.options.dryRun) return removeAll();
    if (relative.length > 0 && !(await this.#isRealFolder(path)))
      throw job.error('UNSAFE_NAME', 'the folder has been replaced, and is not entered', path);
    // The copy of a read-only folder is read-only too.
    const mode = ~stats.mode & OWNER_MAY_REMOVE ? stats.mode & 0o7777 : undefined;
    if (mode !== undefined) await target.setAttributes(path, { mode: mode | OWNER_MAY_REMOVE });
    const isEmptied = await removeAll();
    await target.setAttributes(path, { mode, times: job.timesOf(source) });
    return isEmptied;
  }
}

/** Call this when all else has been copied. It does nothing without `mirror`, or after a failure. */
export async function removeSurplus(
  job: Job,
  target: TargetSide,
  roots: MirrorRoot[],
): Promise<void> {
  if (!job.options.mirror || job.hasFailures) return;
  const mirrors = roots
    .filter(({ stats }) => stats.isDirectory())
    .map((root) => new Mirror(job, target, root));
  const plans = await allFinished(mirrors.map((mirror) => mirror.plan()));
  job.throwIfAborted();
  await Promise.all(plans.map(async (plan, index) => plan && mirrors[index]!.remove(plan)));
  job.throwIfAborted();
}
