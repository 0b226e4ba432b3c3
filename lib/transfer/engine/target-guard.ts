import { MAX_LINKS } from '../../protocol/sftp/path-errors';
import { hasCode, unless, unlessRefused } from '../../util/errors';
import {
  asBinary,
  basename,
  dirname,
  fromBinary,
  isNameless,
  join,
  resolve,
} from '../../util/paths';
import type { Job } from './job';
import type { Side } from './sides';

/** One source of a transfer, and where it goes. */
interface Root {
  source: { lstat(path: Buffer): Promise<unknown> };
  from: Buffer;
  to: Buffer;
}

/**
 * Returns `path` relative to `folder`: empty for the folder itself, and undefined for a path
 * outside it.
 */
function relativeTo(folder: string, path: string): string | undefined {
  const prefix = folder.endsWith('/') ? folder : `${folder}/`;
  return `${path}/`.startsWith(prefix) ? path.slice(prefix.length) : undefined;
}

const overlap = (a: string, b: string): boolean =>
  relativeTo(a, b) !== undefined || relativeTo(b, a) !== undefined;

/** Keeps one file of a transfer from overwriting another, by its name or through a link at the target. */
export class TargetGuard {
  readonly #verdicts = new Map<string, Promise<boolean>>();
  /** The real paths that the links followed so far lead to. */
  readonly #followed: string[] = [];
  #rootPaths?: Promise<string[][]>;

  constructor(
    private readonly job: Job,
    private readonly target: Pick<Side, 'readlink' | 'realpath' | 'paths'>,
    private readonly roots: Root[],
  ) {}

  get hasSeveralRoots(): boolean {
    return this.roots.length > 1;
  }

  /** Throws where another source has the same target. */
  reserve(to: Buffer): void {
    if (this.hasSeveralRoots) this.job.reserveTarget(to, this.target.paths);
  }

  /**
   * Tells whether a link at the target may be written through. It may not if it leads to where
   * another part of this transfer is written.
   */
  mayFollow(link: Buffer): Promise<boolean> {
    const key = asBinary(link);
    if (!this.#verdicts.has(key)) this.#verdicts.set(key, this.#judge(link));
    return this.#verdicts.get(key)!;
  }

  /** The error for a folder whose link mayFollow() refuses. */
  static refusalOf(job: Job, link: Buffer): Error {
    const reason = 'a symbolic link is in the way, and leads to another part of this transfer';
    return job.error('UNSAFE_NAME', reason, link);
  }

  async #judge(link: Buffer): Promise<boolean> {
    const [[, ...steps], rootPaths] = await Promise.all([
      this.#stepsOf(link),
      (this.#rootPaths ??= Promise.all(this.roots.map(({ to }) => this.#stepsOf(to)))),
    ]);
    for (const [index, root] of this.roots.entries()) {
      if (root.to.equals(link)) continue;
      for (const rootPath of rootPaths[index]!)
        for (const step of steps) if (await this.#isWritten(step, root, rootPath)) return false;
    }
    const end = steps.at(-1);
    if (end === undefined || this.roots.some(({ to }) => to.equals(link))) return true;
    if (this.#followed.some((other) => overlap(other, end))) return false;
    this.#followed.push(end);
    return true;
  }

  /** Whether copying `root` to `rootPath` writes at `path`, or below it. */
  async #isWritten(path: string, { source, from }: Root, rootPath: string): Promise<boolean> {
    if (relativeTo(path, rootPath) !== undefined) return true;
    const relative = relativeTo(rootPath, path);
    if (relative === undefined) return false;
    return source.lstat(join(from, fromBinary(relative))).then(
      () => true,
      (error: unknown) => !hasCode(error, 'ENOENT', 'ENOTDIR'),
    );
  }

  /** The real path of `start` itself, and of each step of the chain of links that starts there. */
  async #stepsOf(start: Buffer): Promise<string[]> {
    const { target } = this;
    const real = (path: Buffer): Promise<Buffer> =>
      target
        .realpath(path)
        .catch(unless('ENOENT', 'ENOTDIR'))
        .catch(unlessRefused)
        .then((found) => found ?? path);
    const steps: string[] = [];
    for (let path: Buffer | undefined = start; path && steps.length < MAX_LINKS;) {
      const local: Buffer = isNameless(path)
        ? await real(path)
        : join(await real(dirname(path)), basename(path));
      steps.push(asBinary(local));
      const next: Buffer | undefined = await target
        .readlink(local)
        .catch(unless('ENOENT', 'ENOTDIR', 'EINVAL'))
        .catch(unlessRefused);
      path = next && resolve(dirname(local), next, target.paths);
    }
    return steps;
  }
}
