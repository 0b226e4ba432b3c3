// SCP announces a file's size and then sends that many bytes, whatever happens to the file
// meanwhile. Where the server has a shell, a download asks it afterwards which files have changed.
import { open } from '../../local/fs';
import type { Connection } from '../../protocol/channel/connection';
import { asBinary, basename, fromBinary } from '../../util/paths';
import { steadyClock } from '../../util/timers';
import type { Job } from '../engine/job';
import { LocalSide } from '../engine/local-side';
import { digestByShell, runScript } from '../engine/remote-shell';

/**
 * Added to a download's duration, to allow for the command's start and for times in whole seconds.
 */
const MARGIN_SECONDS = 3;
/**
 * Prints each root after a slash and a NUL, followed by its recently changed files. The second find
 * is for BusyBox, which knows only minutes.
 */
const FIND_RECENT = [
  'seconds=$2; minutes=$3; eval "set -- $1";',
  'for root; do',
  'case $root in /*) ;; *) root=./$root;; esac; printf "/\\0%s\\0" "$root";',
  'find -L "$root" -type f -newerct "$seconds seconds ago" -print0 ||',
  'find -L "$root" -type f -mmin "-$minutes" -print0;',
  'done 2>/dev/null; true',
].join(' ');

export interface RecentFile {
  /** The file's path on the server. */
  path: Buffer;
  /** The name of the file or folder that the operand gave. */
  rootName: Buffer;
  /** The file's path from that root. Empty for the root itself. */
  relative: Buffer;
}

/** The files under scp's quoted `operand` that may have changed since `start`, a value of steadyClock(). */
export async function findRecentFiles(
  job: Job,
  connection: Connection,
  operand: Buffer,
  start: number,
): Promise<RecentFile[]> {
  const seconds = Math.ceil((steadyClock() - start) / 1000) + MARGIN_SECONDS;
  const args = [operand, String(seconds), String(Math.ceil(seconds / 60))];
  const printed = await runScript(connection, FIND_RECENT, args, job.signal);
  return `\0${printed ? asBinary(printed) : ''}`
    .split('\0/\0')
    .slice(1)
    .flatMap((group) => {
      const [root = '', ...paths] = group.split('\0').filter(Boolean);
      return [...new Set(paths)].map((path) => ({
        path: fromBinary(path),
        rootName: basename(fromBinary(root)),
        relative: fromBinary(path.slice(root.length).replace(/^\/+/, '')),
      }));
    });
}

/** False where the first `end` bytes, or all where a file is shorter, are known to differ. */
async function mayMatch(
  job: Job,
  connection: Connection,
  remote: Buffer,
  local: Buffer,
  end: number,
): Promise<boolean> {
  const theirs = await digestByShell(connection, remote, [0, end], job.signal, 0);
  return theirs === undefined || theirs === (await new LocalSide(job).digest(local, [0, end]));
}

/** False where the server's file is known to differ from the local one of this size. */
export function isStillSame(
  job: Job,
  connection: Connection,
  remote: Buffer,
  local: Buffer,
  size: number,
): Promise<boolean> {
  return mayMatch(job, connection, remote, local, size + 1);
}

/**
 * For a copy that differs from its source: fetches what was appended, up to the end of the file, and
 * returns the new size. It throws FILE_CHANGED where the source has changed in any other way.
 */
export async function catchUp(
  job: Job,
  connection: Connection,
  remote: Buffer,
  local: Buffer,
  size: number,
): Promise<number> {
  const rest = await runScript(
    connection,
    'tail -c "+$2" "$1"',
    [remote, String(size + 1)],
    job.signal,
  );
  if (rest?.length) {
    const file = await open(local, 'r+');
    await file.write(rest, 0, rest.length, size).finally(() => file.close());
    if (await mayMatch(job, connection, remote, local, size + rest.length))
      return size + rest.length;
  }
  throw job.error('FILE_CHANGED', 'the file changed while it was being copied', remote);
}
