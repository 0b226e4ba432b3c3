import { randomInt } from 'node:crypto';
import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { formatDestination } from '../login/config/destination';
import { Job } from '../transfer/engine/job';
import {
  checkpointError,
  newStoredCopy,
  readCheckpoint,
  restorePath,
  type StoredCopy,
  type StoredOperand,
  storePath,
} from '../transfer/parallel/checkpoint-file';
import { CopyState } from '../transfer/parallel/copy-state';
import { ignore } from '../util/abort';
import { withCallerStack } from '../util/caller-stack';
import { unless } from '../util/errors';
import { TaskGroup } from '../util/task-group';
import * as check from '../util/validate';
import { Dialer } from './dialer';
import { type Operand, parseOperand } from './operands';
import { checkCopyOptions, type CopyOptions, type CopyResult } from './options';
import { ScpCopy } from './scp-copy';
import { SftpCopy } from './sftp-copy';
import { restoreOptions, storeOptions } from './stored-options';

/**
 * Converts an operand to its stored form. It passes through JSON, so that it compares equal with
 * one read from a checkpoint.
 */
const store = ({ server, path }: Operand): StoredOperand =>
  JSON.parse(JSON.stringify({ server, path: storePath(path) })) as StoredOperand;
const restore = ({ server, path }: StoredOperand): Operand => ({ server, path: restorePath(path) });

/**
 * Copies files and trees to, from or between servers, as the scp and sshcp commands do. It opens
 * its own connections, as many as raise the rate, and reconnects when one is lost.
 *
 * @param sources - Local paths, `[user@]host:[path]`, or `scp://` and `sftp://` URIs. They may have
 * wildcards.
 * @param target - Written like a source. If it is a folder, the sources go into it.
 * @param options - The options of the copy, and those of its sessions.
 * @throws The codes of `connect()` and of `sftp.download()`, and `CHECKPOINT_INVALID`.
 *
 * @example
 * ```ts
 * await copy('backups', 'admin@example.org:/srv/', { checkpoint: 'backups.json' });
 * ```
 */
export function copy(
  sources: string | readonly string[],
  target: string,
  options?: CopyOptions,
): Promise<CopyResult> {
  return withCallerStack(start(sources, target, options));
}

async function start(
  sources: string | readonly string[],
  target: string,
  options?: CopyOptions,
): Promise<CopyResult> {
  const checked = checkCopyOptions(options);
  const from = [sources].flat().map((source) => store(parseOperand(source, 'a source')));
  const to = store(parseOperand(target, 'the target'));
  if (from.length === 0) throw check.invalidValue('sources', 'must not be empty');
  if (!to.server && from.some(({ server }) => !server)) {
    throw check.invalidValue(
      'a source or the target',
      'must be on a server, as host:path; cp copies from here to here',
    );
  }
  if (checked.direct && (!to.server || from.some(({ server }) => !server)))
    throw check.invalidValue('a direct copy', 'must be from a server to a server');
  // The server's scp follows every link, and SCP cannot make one.
  const skipsHere = checked.symlinks === 'skip' && from.every(({ server }) => !server);
  if (
    (checked.direct || checked.protocol === 'scp') &&
    (checked.symlinks ?? 'follow') !== 'follow' &&
    !skipsHere
  )
    throw check.invalidValue(
      'options.symlinks',
      'does not work with scp, which follows every link on the server and makes none',
    );
  const fresh = newStoredCopy(from, to);
  return run(
    (checked.checkpoint ? await unfinishedAt(checked.checkpoint, fresh) : undefined) ?? fresh,
    checked,
  );
}

/**
 * Finishes the copy that a checkpoint file describes, from any working folder. `options` win over
 * those stored in the checkpoint. Secrets are never stored, so give them again.
 *
 * @throws `CHECKPOINT_INVALID`, and the codes of `copy()`.
 *
 * @example
 * ```ts
 * await resumeCopy('backups.json');
 * ```
 */
export function resumeCopy(checkpoint: string, options?: CopyOptions): Promise<CopyResult> {
  return withCallerStack(resume(checkpoint, options));
}

async function resume(checkpoint: string, options?: CopyOptions): Promise<CopyResult> {
  check.word(checkpoint, 'checkpoint');
  const given = checkCopyOptions(options);
  const stored = await readCheckpoint(checkpoint);
  if (!stored) throw checkpointError(checkpoint, 'the checkpoint is empty');
  if (given.checkpoint) await unfinishedAt(given.checkpoint, stored);
  return run(
    stored,
    checkCopyOptions({ checkpoint, ...restoreOptions(checkpoint, stored, given) }),
  );
}

/**
 * Returns the stored state if the checkpoint at `path` belongs to the same copy. It throws if it
 * belongs to another copy that has made progress, so that no such checkpoint is overwritten.
 */
async function unfinishedAt(path: string, wanted: StoredCopy): Promise<StoredCopy | undefined> {
  const stored = await readCheckpoint(path).catch(unless('ENOENT'));
  if (!stored?.files.some(({ done, partial }) => done ?? partial))
    return stored && isSameCopy(stored, wanted) ? stored : undefined;
  if (isSameCopy(stored, wanted)) return stored;
  throw checkpointError(
    path,
    'the checkpoint belongs to another copy, which is not finished; resume that, or remove the file',
  );
}

const isSameCopy = (a: StoredCopy, b: StoredCopy): boolean =>
  isDeepStrictEqual([a.sources, a.target], [b.sources, b.target]);

async function run(stored: StoredCopy, options: CopyOptions): Promise<CopyResult> {
  const [sources, target] = [stored.sources.map(restore), restore(stored.target)];
  const servers = new Set(
    [...sources, target].flatMap(({ server }) => (server ? formatDestination(server) : [])),
  );
  const origin = { label: [...servers].join(', '), throwIfEnded: ignore };
  const dialer = new Dialer(options);
  const path = options.checkpoint && resolve(options.checkpoint);
  let state: CopyState | undefined;

  const work = async (job: Job): Promise<void> => {
    if (options.bitsPerSecond)
      job.rate = {
        id: randomInt(2 ** 48 - 1),
        bytesPerSecond: Math.round(options.bitsPerSecond / 8),
      };
    if (options.direct || options.protocol === 'scp') {
      const scp = new ScpCopy(job, dialer, options, target);
      return scp.copy(sources).finally(() => scp.close());
    }
    state = new CopyState(
      { ...stored, ...(path && storeOptions(options)) },
      path,
      stored.placement !== undefined,
      (error) => job.fail(error),
    );
    await state.save();
    // Each further ssh may ask for the password again, and gains nothing over a shared connection.
    const connections = options.connections ?? (options.sshProgram ? 1 : undefined);
    const sftp = new SftpCopy(job, dialer, state, { ...options, connections }, target);
    try {
      await sftp.copy(sources);
      if (!options.dryRun && !job.hasFailures) await sftp.removeOrphans();
    } finally {
      await sftp.close();
    }
  };
  try {
    const result = await Job.run(
      new TaskGroup(),
      origin,
      'copy',
      { ...options, symlinks: options.symlinks ?? 'follow' },
      work,
    );
    await state?.close(!options.dryRun);
    return { ...result, unchanged: result.unchanged ?? 0, connections: dialer.opened };
  } catch (error) {
    await state?.close(false).catch(ignore);
    throw error;
  }
}
