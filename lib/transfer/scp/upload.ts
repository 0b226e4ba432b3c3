import { createHash } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import type { Connection } from '../../protocol/channel/connection';
import type { Entry } from '../../protocol/sftp/listing';
import { Stats } from '../../protocol/sftp/stats';
import { ignore } from '../../util/abort';
import { basename, dirname, endsWithSlash, fromBinary, isNameless, join } from '../../util/paths';
import { quoteOperand } from '../../util/shell-quoting';
import {
  type FolderPair,
  intoItselfError,
  markerTest,
  refuseLoop,
  type SamenessTest,
  SelfCopyDetector,
} from '../engine/into-itself';
import type { Job } from '../engine/job';
import { LocalSide } from '../engine/local-side';
import { runScript } from '../engine/remote-shell';
import { refuseShellSyntax } from '../engine/shell-syntax';
import { ScpClient } from './client';
import { isScpName } from './handle';
import { isFolder } from './probes';
import { forShell, HarmfulLinks } from './target-links';

interface SentEntry extends FolderPair {
  stats: Stats;
}

interface UploadPlan {
  operand: Buffer;
  /** The server refuses an operand that is no folder. */
  intoDirectory: boolean;
  /** Whether the root itself is sent. If not, only the folder's contents are. */
  announce: boolean;
  /** Resolves to true if a folder has the target's name, in which case the file is not sent. */
  isInTheWay?: Promise<boolean>;
}

/** Sends a file or a tree. */
export class ScpUpload {
  readonly #source: LocalSide;
  #client!: ScpClient;
  #selfCopy!: SelfCopyDetector;

  /** `links` holds the harmful links for all sources, if this upload is one of several. */
  constructor(
    private readonly job: Job,
    private readonly connection: Connection,
    private links?: HarmfulLinks,
  ) {
    this.#source = new LocalSide(job);
  }

  /** Uploads a file or a tree to exactly the path `to`. */
  async run(from: Buffer, to: Buffer): Promise<void> {
    const { job, connection } = this;
    const stats = await this.#source.stat(from);
    const nameless = isNameless(to);
    if (!stats.isDirectory() && (nameless || endsWithSlash(to))) throw this.#folderInTheWay(to);
    if (!stats.isDirectory() && connection.profile.scpStyle !== 'flags') {
      const isInTheWay = isFolder(job, connection, to);
      isInTheWay.catch(ignore);
      return this.#run(
        { from, to, stats },
        { operand: to, intoDirectory: false, announce: true, isInTheWay },
      );
    }
    if (stats.isDirectory())
      await refuseShellSyntax(job, from, to, () => isFolder(job, connection, to));
    // scp would put things inside a folder that exists, so it is given the parent and the name.
    await this.#run(
      { from, to, stats },
      { operand: nameless ? to : dirname(to), intoDirectory: true, announce: !nameless },
    );
  }

  /** As the scp command does: into `target` if the server finds that a folder, and otherwise under that name. */
  async runAsScp(from: Buffer, target: Buffer, intoDirectory: boolean): Promise<void> {
    const stats = await this.#source.stat(from);
    const isInside =
      intoDirectory || !stats.isDirectory() || (await isFolder(this.job, this.connection, target));
    const root = { from, to: isInside ? join(target, basename(from)) : target, stats };
    await this.#run(root, { operand: target, intoDirectory, announce: !isNameless(from) });
  }

  #folderInTheWay(to: Buffer): Error {
    return this.job.error(
      'EISDIR',
      'the target is a directory; give the path of the file itself',
      to,
    );
  }

  async #run(
    { from, to, stats }: Pick<SentEntry, 'from' | 'to' | 'stats'>,
    { operand, intoDirectory, announce, isInTheWay }: UploadPlan,
  ): Promise<void> {
    const { job, connection } = this;
    const recursive = stats.isDirectory();
    if (!recursive && !stats.isFile())
      throw job.error('UNSUPPORTED', 'SCP must know a size, so it sends regular files only', from);
    if (recursive) this.links ??= await HarmfulLinks.find(job, connection, [{ from, to }]);
    this.#selfCopy = new SelfCopyDetector(to, () => Promise.resolve(to), this.#areOne);
    const { preserveTimes } = job.options;
    const command = {
      writing: true,
      recursive,
      intoDirectory,
      preserveTimes,
      operand: quoteOperand(operand),
    };
    this.#client = await ScpClient.start(connection, command, job.context(to));
    try {
      if (await isInTheWay) throw this.#folderInTheWay(to);
      const root = { from, to, relative: Buffer.alloc(0), stats };
      await (recursive ? this.#sendFolder(root, announce) : this.#sendFile(root));
      await this.#client.finish(job.context(to));
    } finally {
      this.#client.abandon();
    }
  }

  /**
   * Tests whether two folders are the same one. The marker is made by the server's shell or, only
   * if that is likely, in the user's source.
   */
  readonly #areOne: SamenessTest = (from, to, isLikely) => {
    const { job, connection } = this;
    if (isLikely)
      return markerTest(this.#source, (path) => isFolder(job, connection, path))(to, from);
    const run =
      (script: string) =>
      async (path: Buffer): Promise<undefined> =>
        void (await runScript(connection, script, [fromBinary(forShell(path))], job.signal));
    const shell = { makeFolder: run('mkdir "$1"'), removeFolder: run('rmdir "$1"') };
    return markerTest(shell, (path) => this.#source.lstat(path))(from, to);
  };

  #push({ to, stats }: SentEntry, size?: number): Promise<void> {
    const { job } = this;
    const name = basename(to);
    if (!isScpName(name))
      throw job.error('UNSUPPORTED', 'SCP cannot send a name with a line break', to);
    const times = job.timesOf(stats);
    const seconds = times && { mtime: Math.max(0, times.mtime), atime: Math.max(0, times.atime) };
    return this.#client.call(
      'scp.push',
      { name, size, mode: stats.mode & 0o777, ...seconds },
      job.context(to),
    );
  }

  async #sendFile(listed: SentEntry): Promise<void> {
    const { job } = this;
    const file = await this.#source.open(listed.from);
    try {
      const entry = { ...listed, stats: await this.#source.settledStats(listed.from, file) };
      const { size } = entry.stats;
      await this.links?.clear(entry.to, false);
      job.addToTotal(size);
      const advance = job.trackFile(size);
      await this.#sendData(entry, file, size, advance);
      if (!Stats.fromLocal(await file.stat()).isSameVersion(entry.stats))
        await this.#sendChanged(entry, file, advance);
      job.fileDone();
    } finally {
      await file.close();
    }
  }

  async #sendData(
    entry: SentEntry,
    file: FileHandle,
    size: number,
    advance: (bytes: number) => void,
  ): Promise<void> {
    const { job } = this;
    await this.#push(entry, size);
    const args = {
      local: { descriptor: file.fd },
      sequential: false,
      queue: job.id,
      rate: job.rate,
    };
    const onEvent = (_: string, bytes: unknown): void => advance(bytes as number);
    advance(await this.#client.call('scp.sendFile', args, { ...job.context(entry.to), onEvent }));
  }

  /**
   * Sends a file again that changed while it was sent. SCP cannot read the copy back, so the file
   * is hashed before and after, and the two must agree. An append passes that check, and a rewrite
   * does not.
   */
  async #sendChanged(
    entry: SentEntry,
    file: FileHandle,
    advance: (bytes: number) => void,
  ): Promise<void> {
    const hash = createHash('sha256');
    let size = 0;
    for await (const bytes of file.createReadStream({
      start: 0,
      autoClose: false,
    }) as AsyncIterable<Buffer>) {
      this.job.throwIfAborted();
      hash.update(bytes);
      size += bytes.length;
    }
    await this.#sendData(entry, file, size, advance);
    if (hash.digest('hex') !== (await this.#source.digest(entry.from, [0, size], file)))
      throw this.job.error(
        'FILE_CHANGED',
        'the file changed while it was being copied',
        entry.from,
      );
  }

  async #sendFolder(folder: SentEntry, announce = true): Promise<void> {
    const { job } = this;
    folder.real = await this.#source.realpath(folder.from);
    refuseLoop(job, folder);
    if (folder.parent && (await this.#selfCopy.isTarget(folder)))
      throw intoItselfError(job, folder.from);
    const entries: Entry[] = [];
    await this.#source.list(
      folder.from,
      (some) => void entries.push(...some),
      (error) => job.noteFailure(error),
    );
    await this.links?.clear(folder.to, true);
    if (announce) await this.#push(folder);
    for (const { name, stats } of entries) {
      const [from, to, relative] = [folder.from, folder.to, folder.relative].map((path) =>
        join(path, name),
      ) as [Buffer, Buffer, Buffer];
      try {
        if (await job.passesFilter(relative, stats))
          await this.#send({ from, to, relative, stats, parent: folder });
      } catch (error) {
        if (this.#client.isClosed) throw error;
        job.noteFailure(error);
      }
      job.throwIfAborted();
    }
    if (announce) await this.#client.call('scp.leave', {}, job.context(folder.to));
  }

  async #send(entry: SentEntry): Promise<void> {
    const follows = entry.stats.isSymbolicLink() && this.job.options.symlinks !== 'skip';
    const stats = follows ? await this.#source.stat(entry.from) : entry.stats;
    if (stats.isDirectory()) await this.#sendFolder({ ...entry, stats });
    else if (stats.isFile()) await this.#sendFile({ ...entry, stats });
    else this.job.skip(entry.relative);
  }
}
