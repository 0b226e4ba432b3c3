// The server's scp writes through every link at the target, even one that leads to another file of
// the same upload. Where the server has a shell, the upload looks for such links first.
import { posix } from 'node:path';
import type { Connection } from '../../protocol/channel/connection';
import { ignore } from '../../util/abort';
import { asBinary, fromBinary, join, POSIX_PATHS } from '../../util/paths';
import type { Job } from '../engine/job';
import { LocalSide } from '../engine/local-side';
import { runScript } from '../engine/remote-shell';
import { TargetGuard } from '../engine/target-guard';

const FIND_LINKS =
  'for root; do find "$root" -prune -type l -print0; find "$root/" -type l -print0; done 2>/dev/null; true';

/**
 * Normalises a remote path, so that equal paths compare equal and none starts with a dash. `~`
 * becomes `.`, because commands start in the home folder.
 */
export function forShell(path: Buffer): string {
  const plain = posix.normalize(asBinary(path).replace(/^~(\/|$)/, './')).replace(/(?<=.)\/$/, '');
  return plain.startsWith('/') ? plain : `./${plain}`;
}

/** The links at an SCP upload's target that must not be written through. */
export class HarmfulLinks {
  readonly #paths = new Set<string>();

  private constructor(
    private readonly job: Job,
    private readonly connection: Connection,
  ) {}

  static async find(
    job: Job,
    connection: Connection,
    sources: { from: Buffer; to: Buffer }[],
  ): Promise<HarmfulLinks> {
    const links = new HarmfulLinks(job, connection);
    const source = new LocalSide(job);
    const roots = sources.map(({ from, to }) => ({ source, from, to: fromBinary(forShell(to)) }));
    const found = await runScript(
      connection,
      FIND_LINKS,
      roots.map(({ to }) => to),
      job.signal,
    );
    const guard = new TargetGuard(
      job,
      {
        paths: POSIX_PATHS,
        readlink: (path) => links.#ask('readlink "$1"', path),
        realpath: (path) => links.#ask('cd -P "$1" && pwd -P', path),
      },
      roots,
    );
    for (const link of found ? asBinary(found).split('\0').filter(Boolean) : []) {
      const path = forShell(fromBinary(link));
      const isWritten = roots.map(async ({ from, to }) => {
        const relative = posix.relative(asBinary(to), path);
        if (relative === '..' || relative.startsWith('../')) return undefined;
        return source.lstat(relative ? join(from, fromBinary(relative)) : from).catch(ignore);
      });
      if (
        (await Promise.all(isWritten)).some(Boolean) &&
        !(await guard.mayFollow(fromBinary(path)))
      )
        links.#paths.add(path);
    }
    return links;
  }

  /**
   * Called before anything is sent to `to`. If a harmful link is there, it is removed for a file,
   * and is an error for a folder.
   */
  async clear(to: Buffer, isFolder: boolean): Promise<void> {
    if (this.#paths.size === 0 || !this.#paths.has(forShell(to))) return;
    const { job, connection } = this;
    if (
      isFolder ||
      !(await runScript(connection, 'rm "$1"', [fromBinary(forShell(to))], job.signal))
    )
      throw TargetGuard.refusalOf(job, to);
  }

  /** Runs a script on the server, and returns the path that it prints. */
  async #ask(script: string, path: Buffer): Promise<Buffer> {
    const printed = await runScript(this.connection, script, [path], this.job.signal);
    if (!printed) throw this.job.error('ENOENT', 'no such link or folder', path);
    return printed.subarray(0, -1);
  }
}
