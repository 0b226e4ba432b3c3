import { fromRemoteMessage } from '../../addon/failures';
import type { ScpRecord } from '../../addon/operations';
import type { CallContext } from '../../addon/session-thread';
import type { Connection } from '../../protocol/channel/connection';
import { Stats } from '../../protocol/sftp/stats';
import { ignore } from '../../util/abort';
import { hasCode, unless } from '../../util/errors';
import { S_IFDIR, S_IFREG } from '../../util/file-types';
import { nameMatcher } from '../../util/glob';
import {
  asBinary,
  basename,
  dirname,
  endsWithSlash,
  fromBinary,
  isNameless,
  join,
} from '../../util/paths';
import { allFinished } from '../../util/pool';
import { commandLine, quoteOperand, quotePath, quotePattern } from '../../util/shell-quoting';
import { isOwnTemporary } from '../../util/temporary-names';
import { steadyClock } from '../../util/timers';
import {
  type FolderPair,
  intoItselfError,
  markerTest,
  SelfCopyDetector,
} from '../engine/into-itself';
import type { Job } from '../engine/job';
import { LocalSide } from '../engine/local-side';
import { writeLocalFile } from '../engine/local-target';
import { refuseShellSyntax } from '../engine/shell-syntax';
import { TargetFolder } from '../engine/target-folder';
import { refuseUnfitName, TargetNames } from '../engine/target-names';
import { catchUp, findRecentFiles, isStillSame, type RecentFile } from './changed-sources';
import { ScpClient } from './client';
import { IS_FOLDER, isFolder } from './probes';

type Announcement = Extract<ScpRecord, { name: Buffer }>;

interface ReceivedEntry extends FolderPair {
  stats: Stats;
  /** The entry is inside a tree or matches a pattern, so the server chose its name. */
  inTree: boolean;
}

/** The options of an SCP download about the names that the server sends. */
export interface ScpNameOptions {
  /**
   * Lets the server's shell expand `*`, `?` and `[…]` in the remote path. The local path is then
   * the folder for the matches.
   */
  glob?: boolean | undefined;
  /**
   * Whether a name that was not asked for is `UNSAFE_NAME`. Default true. A name with `..` or a
   * slash always is.
   */
  checkNames?: boolean | undefined;
}

function operandFor(path: Buffer, glob?: boolean): Buffer {
  if (glob) return quotePattern(path, quoteOperand);
  // libssh refuses `.` and `..` as names.
  return isNameless(path) ? commandLine('"$(cd', quotePath(path), '&& pwd)"') : quoteOperand(path);
}

/** Receives a file, a tree or a pattern's matches. */
export class ScpDownload {
  readonly #open: (ReceivedEntry & { atTarget: TargetFolder; names: TargetNames })[] = [];
  /** The sizes of the files of a tree that have arrived, by their paths from the root. */
  readonly #received = new Map<string, number>();
  readonly #from: Buffer;
  readonly #operand: Buffer;
  /** The source is known to need `scp -r`, so no plain request is tried first. */
  readonly #isTree: boolean;
  readonly #local: LocalSide;
  readonly #started = steadyClock();
  readonly #selfCopy: SelfCopyDetector;
  #client!: ScpClient;
  #roots = 0;
  #hasEnded = false;
  /** This is the second download of a file of a tree, which has been counted already. */
  #isRepeat = false;

  constructor(
    private readonly job: Job,
    private readonly connection: Connection,
    from: Buffer,
    private readonly to: Buffer,
    private readonly names: ScpNameOptions,
  ) {
    this.#from = fromBinary(asBinary(from).replace(/(?<=.)\/+$/, ''));
    this.#operand = operandFor(this.#from, names.glob);
    this.#isTree =
      Boolean(names.glob) ||
      isNameless(from) ||
      endsWithSlash(from) ||
      connection.profile.scpStyle === 'flags';
    this.#local = new LocalSide(job);
    this.#selfCopy = new SelfCopyDetector(
      to,
      (path) => this.#local.realpath(path),
      markerTest(this.#local, (path) => isFolder(job, connection, path)),
    );
  }

  /**
   * Downloads the path, which may be a file or a folder. It is requested as a file first, because
   * network devices refuse -r.
   */
  async run(): Promise<void> {
    try {
      await this.#receiveAll(this.#isTree);
    } catch (error) {
      if (this.#isTree || this.#roots > 0 || !hasCode(error, 'SCP_FAILED', 'EISDIR')) throw error;
      await this.#receiveAll(true).catch((second: unknown) => {
        const isBetter =
          this.#roots > 0 || this.job.signal.aborted || IS_FOLDER.test((error as Error).message);
        throw isBetter ? second : error;
      });
    }
    if (this.#received.size > 0) await this.#fetchChangedFiles();
  }

  async #receiveAll(recursive: boolean): Promise<void> {
    const { job } = this;
    const { preserveTimes } = job.options;
    const command = { writing: false, recursive, preserveTimes, operand: this.#operand };
    this.#client = await ScpClient.start(this.connection, command, job.context(this.#from));
    this.#hasEnded = false;
    try {
      await this.#receiveRest();
    } finally {
      this.#client.abandon();
    }
  }

  async #receiveRest(): Promise<void> {
    const { job } = this;
    const context = job.context(this.#from);
    while (!this.#hasEnded) {
      const record = await this.#client.call('scp.pull', {}, context);
      if (record.type === 'warning') this.#warn(record.message);
      else if (record.type === 'end-directory') await this.#leave();
      else if (record.type !== 'end') await this.#receive(record);
      else {
        this.#hasEnded = true;
        await this.#client.finish(context);
        if (this.#open.length > 0 || this.#roots === 0)
          throw job.error(
            'SCP_FAILED',
            'scp on the server ended before it had sent everything',
            this.#from,
          );
      }
    }
  }

  /** Records a failure inside a tree, so that the rest goes on. A failure of the root is thrown. */
  #fail(error: unknown): void {
    this.#client.hadRefusal = true;
    if (this.#open.length === 0 && !(this.names.glob && this.#roots > 0)) throw error;
    this.job.noteFailure(error);
    this.job.throwIfAborted();
  }

  #warn(message: string): void {
    const path = /^scp: (.*): [^:]*$/s.exec(message)?.[1] ?? this.#from;
    this.#fail(
      fromRemoteMessage(message, 'SCP_FAILED', {
        host: this.job.origin.label,
        operation: 'download',
        path,
      }),
    );
  }

  async #leave(): Promise<void> {
    const folder = this.#open.pop();
    if (!folder)
      throw this.job.error(
        'PROTOCOL_ERROR',
        'the server left a directory that it had not entered',
        this.#from,
      );
    if (folder.atTarget.needsFinish) await folder.atTarget.finish();
  }

  async #locate({ type, name, size, mode, atime, mtime }: Announcement): Promise<ReceivedEntry> {
    const stats = new Stats([
      size,
      mode | (type === 'file' ? S_IFREG : S_IFDIR),
      0,
      0,
      atime,
      mtime,
    ]);
    const parent = this.#open.at(-1);
    if (parent)
      return {
        parent,
        from: join(parent.from, name),
        to: join(parent.to, name),
        relative: join(parent.relative, name),
        stats,
        inTree: true,
      };

    const { glob, checkNames = true } = this.names;
    const asked = basename(this.#from);
    const matches = glob
      ? nameMatcher(asked.toString())(name.toString())
      : name.equals(asked) || isNameless(this.#from);
    if ((checkNames && !matches) || (!glob && this.#roots > 0)) {
      const reason = `the server sent ${JSON.stringify(name.toString())}, which was not asked for`;
      throw this.job.error('UNSAFE_NAME', reason, this.#from);
    }
    if (this.#roots++ === 0 && (glob || type === 'directory')) {
      const lookUp = (): Promise<unknown> => this.#local.lstat(this.to).catch(unless('ENOENT'));
      await refuseShellSyntax(this.job, this.#from, this.to, lookUp);
      if (glob) await this.#local.makeFolder(this.to, 0o755, true);
    }
    return glob
      ? {
          from: join(dirname(this.#from), name),
          to: join(this.to, name),
          relative: name,
          stats,
          inTree: true,
        }
      : { from: this.#from, to: this.to, relative: Buffer.alloc(0), stats, inTree: false };
  }

  async #receive(announcement: Announcement): Promise<void> {
    const { job } = this;
    const client = this.#client;
    const entry = await this.#locate(announcement);
    const context = job.context(entry.from);
    let accepted = false;
    const accept = (): Promise<void> => {
      accepted = true;
      return client.call('scp.accept', {}, context);
    };
    try {
      if (entry.inTree && isOwnTemporary(announcement.name, job.temporaryTags)) return;
      if (entry.inTree && !(await job.passesFilter(entry.relative, entry.stats))) return;
      const { paths } = this.#local;
      this.#open.at(-1)?.names.add(announcement.name);
      if (entry.inTree && this.#open.length === 0) {
        refuseUnfitName(job, paths, announcement.name, dirname(entry.from));
        // Matches from several folders may have one name.
        job.reserveTarget(entry.to, paths);
      }
      if (announcement.type === 'file') return await this.#receiveFile(entry, context, accept);
      // If both ends share a disk, the server's scp may reach the target, and send the copies
      // again.
      if (entry.inTree && (await this.#selfCopy.isTarget(entry)))
        throw intoItselfError(job, entry.from);
      const atTarget = await TargetFolder.enter(job, this.#local, entry.to, entry.stats, {
        isRoot: !entry.inTree,
        ifThere: 'repair',
      });
      await atTarget.correctMode();
      this.#open.push({ ...entry, atTarget, names: new TargetNames(job, paths, entry.from) });
      await accept();
    } catch (error) {
      // In the middle of a file's data the protocol has no way to go on.
      if (accepted) throw error;
      this.#fail(error);
    } finally {
      if (!accepted && !job.signal.aborted) {
        client.hadRefusal = true;
        await client.call('scp.deny', { reason: 'skipped' }, context);
      }
    }
  }

  async #receiveFile(
    entry: ReceivedEntry,
    context: CallContext,
    accept: () => Promise<void>,
  ): Promise<void> {
    const { job } = this;
    const { stats, inTree } = entry;
    if (!this.#isRepeat) job.addToTotal(stats.size);
    const advance = this.#isRepeat ? ignore : job.trackFile(stats.size);
    const plan = {
      mode: stats.mode & 0o777,
      times: job.timesOf(stats),
      inTree: inTree || this.#isRepeat,
    };
    await writeLocalFile(job, entry.to, plan, async ({ local, sequential, path }) => {
      await accept();
      const args = { local, sequential, queue: job.id, rate: job.rate };
      const onEvent = (_: string, bytes: unknown): void => advance(bytes as number);
      let size = await this.#client.call('scp.receiveFile', args, { ...context, onEvent });
      if (!inTree) {
        // The session is finished before the rename, so that nothing can fail once the target has
        // been replaced.
        await this.#receiveRest();
        if (path) size = await this.#confirm(path, size);
      }
      advance(size);
      return size;
    });
    if (inTree) this.#received.set(asBinary(entry.relative), stats.size);
    if (!this.#isRepeat) job.fileDone();
  }

  /**
   * Checks that a single file did not change during its download. Returns its size, which is larger
   * if appended bytes were fetched.
   */
  async #confirm(local: Buffer, size: number): Promise<number> {
    const { job, connection } = this;
    const [recent] =
      size > 0 ? await findRecentFiles(job, connection, this.#operand, this.#started) : [];
    if (!recent || (await isStillSame(job, connection, recent.path, local, size))) return size;
    return catchUp(job, connection, recent.path, local, size);
  }

  /** Downloads again, one by one, the files of a tree that changed while they were being copied. */
  async #fetchChangedFiles(): Promise<void> {
    const { job, connection } = this;
    const recent = await findRecentFiles(job, connection, this.#operand, this.#started);
    const fetchIfChanged = async ({ path, rootName, relative }: RecentFile): Promise<void> => {
      const key = !this.names.glob
        ? relative
        : relative.length > 0
          ? join(rootName, relative)
          : rootName;
      const [size, local] = [this.#received.get(asBinary(key)), join(this.to, key)];
      if (!size || (await isStillSame(job, connection, path, local, size))) return;
      const again = new ScpDownload(job, connection, path, local, {});
      again.#isRepeat = true;
      await again.#receiveAll(false);
    };
    await allFinished(
      recent.map((file) => fetchIfChanged(file).catch((error: unknown) => job.noteFailure(error))),
    );
    job.throwIfAborted();
  }
}
