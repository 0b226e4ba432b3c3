import type { Connection } from '../session/connection';
import type { Entry } from '../sftp/listing';
import type { Stats } from '../sftp/stats';
import type { Job } from '../transfer/job';
import { LocalSide } from '../transfer/local-side';
import { basename, dirname, endsWithSlash, isNameless, join } from '../util/paths';
import { quotePath } from '../util/shell';
import { ScpClient } from './client';
import { isScpName } from './handle';

interface Place {
  from: Buffer;
  to: Buffer;
  relative: Buffer;
  stats: Stats;
  /** The real paths of the folders that it is in. */
  above: Buffer[];
}

/** Sends a file or a tree. */
export class ScpUpload {
  readonly #source: LocalSide;
  #client!: ScpClient;

  constructor(private readonly job: Job) {
    this.#source = new LocalSide(job);
  }

  /** To exactly `to`. */
  async run(connection: Connection, from: Buffer, to: Buffer): Promise<void> {
    const stats = await this.#source.stat(from);
    const nameless = isNameless(to);
    if (stats.isFile() && (nameless || endsWithSlash(to))) {
      throw this.job.error(
        'EISDIR',
        'the target is a directory; give the path of the file itself',
        to,
      );
    }
    // scp would put things inside a folder that exists, so it is given the parent and the name.
    await this.#run(connection, { from, to, stats }, nameless ? to : dirname(to), {
      intoDirectory: true,
      announce: !nameless,
    });
  }

  /** As the scp command does: into `target` if the server finds that a folder, and otherwise under that name. */
  async runAsScp(
    connection: Connection,
    from: Buffer,
    target: Buffer,
    intoDirectory: boolean,
  ): Promise<void> {
    const root = { from, to: join(target, basename(from)), stats: await this.#source.stat(from) };
    await this.#run(connection, root, target, { intoDirectory, announce: !isNameless(from) });
  }

  async #run(
    connection: Connection,
    { from, to, stats }: Pick<Place, 'from' | 'to' | 'stats'>,
    operand: Buffer,
    { intoDirectory, announce }: { intoDirectory: boolean; announce: boolean },
  ): Promise<void> {
    const { job } = this;
    const recursive = stats.isDirectory();
    if (!recursive && !stats.isFile())
      throw job.error('UNSUPPORTED', 'SCP must know a size, so it sends regular files only', from);
    const command = {
      writing: true,
      recursive,
      intoDirectory,
      preserveTimes: job.options.preserveTimes,
      operand: quotePath(operand),
    };
    this.#client = await ScpClient.start(connection, command, job.at(to));
    try {
      const root = { from, to, relative: Buffer.alloc(0), stats, above: [] };
      await (recursive ? this.#sendFolder(root, announce) : this.#sendFile(root));
      await this.#client.finish(job.at(to));
    } finally {
      this.#client.abandon();
    }
  }

  #push({ to, stats }: Place, size?: number): Promise<void> {
    const { job } = this;
    const name = basename(to);
    if (!isScpName(name))
      throw job.error('UNSUPPORTED', 'SCP cannot send a name with a line break', to);
    const times = job.timesOf(stats);
    const seconds = times && { mtime: Math.max(0, times.mtime), atime: Math.max(0, times.atime) };
    return this.#client.call(
      'scp.push',
      { name, size, mode: stats.mode & 0o777, ...seconds },
      job.at(to),
    );
  }

  async #sendFile(place: Place): Promise<void> {
    const { job } = this;
    const file = await this.#source.open(place.from);
    try {
      const { size } = await file.stat();
      job.expect(size);
      const advance = job.track(size);
      await this.#push(place, size);
      const context = {
        ...job.at(place.to),
        onEvent: (_: string, bytes: unknown) => advance(bytes as number),
      };
      advance(
        await this.#client.call(
          'scp.sendFile',
          { local: { descriptor: file.fd }, sequential: false, rate: job.rate },
          context,
        ),
      );
      job.fileDone();
    } finally {
      await file.close();
    }
  }

  async #sendFolder(folder: Place, announce = true): Promise<void> {
    const { job } = this;
    const real = await this.#source.realpath(folder.from);
    if (folder.above.some((path) => path.equals(real))) {
      throw job.error('ELOOP', 'the link leads to a folder that contains it', folder.from);
    }
    const entries: Entry[] = [];
    await this.#source.list(folder.from, async (some) => void entries.push(...some));
    if (announce) await this.#push(folder);
    for (const { name, stats } of entries) {
      const [from, to, relative] = [folder.from, folder.to, folder.relative].map((path) =>
        join(path, name),
      ) as [Buffer, Buffer, Buffer];
      try {
        if (await job.wants(relative, stats))
          await this.#send({ from, to, relative, stats, above: [...folder.above, real] });
      } catch (error) {
        if (this.#client.isClosed) throw error;
        job.noteFailure(error);
      }
      job.throwIfAborted();
    }
    if (announce) await this.#client.call('scp.leave', {}, job.at(folder.to));
  }

  async #send(place: Place): Promise<void> {
    const follows = place.stats.isSymbolicLink() && this.job.options.symlinks !== 'skip';
    const stats = follows ? await this.#source.stat(place.from) : place.stats;
    if (stats.isDirectory()) await this.#sendFolder({ ...place, stats });
    else if (stats.isFile()) await this.#sendFile({ ...place, stats });
    else this.job.skip(place.relative);
  }
}
