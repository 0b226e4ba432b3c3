// Keeps a source's names from meaning something else at the target, as they may on Windows and macOS.
import { join, type PathSyntax } from '../../util/paths';
import { Job } from './job';

/** Throws UNSAFE_NAME if the target cannot have this name, which is in the source's `folder`. */
export function refuseUnfitName(job: Job, paths: PathSyntax, name: Buffer, folder: Buffer): void {
  const problem = paths.nameProblem?.(name);
  if (problem) throw job.error('UNSAFE_NAME', problem, join(folder, name));
}

/** The names that one folder of the source has given to its target so far. */
export class TargetNames {
  readonly #byFoldedName = new Map<string, Buffer>();

  constructor(
    private readonly job: Job,
    private readonly paths: PathSyntax,
    /** The source's folder. */
    private readonly from: Buffer,
  ) {}

  /** Throws if the name is unfit, or would overwrite what an earlier name has written. */
  add(name: Buffer): void {
    const { job, paths, from } = this;
    refuseUnfitName(job, paths, name, from);
    const key = paths.foldName?.(name);
    if (key === undefined) return;
    const earlier = this.#byFoldedName.get(key) ?? name;
    this.#byFoldedName.set(key, earlier);
    if (earlier.equals(name)) return;
    const reason = `this system takes the name for ${JSON.stringify(earlier.toString())}, which is copied in its place`;
    throw job.error('EEXIST', reason, join(from, name));
  }
}
