import { constants } from 'node:fs';
import { chmod } from 'node:fs/promises';
import type { ScpRecord } from '../engine/addon';
import { fromRemoteMessage } from '../engine/failures';
import type { Connection } from '../session/connection';
import { Stats } from '../sftp/stats';
import type { Job } from '../transfer/job';
import { LocalSide } from '../transfer/local-side';
import { writeLocalFile } from '../transfer/local-target';
import { nameMatcher } from '../util/glob';
import { asBinary, basename, fromBinary, isNameless, join } from '../util/paths';
import { commandLine, quotePath, quotePattern } from '../util/shell';
import { ScpClient } from './client';

type Offer = Extract<ScpRecord, { name: Buffer }>;

interface Place {
  to: Buffer;
  relative: Buffer;
  stats: Stats;
  /** The server chose the name. */
  inTree: boolean;
}

export interface NameOptions {
  /** Lets the server's shell expand `*`, `?` and `[…]`. The local path is then a folder for the matches. */
  glob?: boolean;
  /** Default true: a name that was not asked for is an error. `..` and slashes always are. */
  checkNames?: boolean;
}

function operandFor(path: Buffer, glob?: boolean): Buffer {
  if (glob) return quotePattern(path);
  // libssh refuses `.` and `..` as names.
  return isNameless(path) ? commandLine('"$(cd', quotePath(path), '&& pwd)"') : quotePath(path);
}

/** Receives a file, a tree or a pattern's matches. */
export class ScpDownload {
  readonly #open: (Place & { made: boolean })[] = [];
  readonly #from: Buffer;
  #client!: ScpClient;
  #roots = 0;

  constructor(
    private readonly job: Job,
    from: Buffer,
    private readonly to: Buffer,
    private readonly names: NameOptions,
  ) {
    this.#from = fromBinary(asBinary(from).replace(/(?<=.)\/+$/, ''));
  }

  async run(connection: Connection): Promise<void> {
    const { job } = this;
    const context = job.at(this.#from);
    const command = {
      writing: false,
      recursive: true,
      preserveTimes: job.options.preserveTimes,
      operand: operandFor(this.#from, this.names.glob),
    };
    const client = (this.#client = await ScpClient.start(connection, command, context));
    try {
      for (let record; (record = await client.call('scp.pull', {}, context)).type !== 'end';) {
        if (record.type === 'warning') this.#warn(record.message);
        else if (record.type === 'end-directory') await this.#leave();
        else await this.#receive(record);
      }
      await client.finish(context);
      if (this.#open.length > 0 || this.#roots === 0) {
        throw job.error(
          'SCP_FAILED',
          'scp on the server ended before it had sent everything',
          this.#from,
        );
      }
    } finally {
      client.abandon();
    }
  }

  /** Inside a tree a failure is one of several. */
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
    await new LocalSide(this.job).finishFolder(folder.to, folder.stats, folder.made);
  }

  async #locate({ type, name, size, mode, atime, mtime }: Offer): Promise<Place> {
    const stats = new Stats([
      size,
      mode | (type === 'file' ? constants.S_IFREG : constants.S_IFDIR),
      0,
      0,
      atime,
      mtime,
    ]);
    const parent = this.#open.at(-1);
    if (parent)
      return {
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
    if (this.#roots++ === 0 && glob && (await new LocalSide(this.job).makeFolder(this.to, true))) {
      await this.job.locally(this.to, () => chmod(this.to, 0o755));
    }
    return glob
      ? { to: join(this.to, name), relative: name, stats, inTree: true }
      : { to: this.to, relative: Buffer.alloc(0), stats, inTree: false };
  }

  async #receive(offer: Offer): Promise<void> {
    const { job } = this;
    const client = this.#client;
    const place = await this.#locate(offer);
    const context = job.at(place.inTree ? join(this.#from, place.relative) : this.#from);
    let accepted = false;
    const accept = (): Promise<void> => {
      accepted = true;
      return client.call('scp.accept', {}, context);
    };
    try {
      if (place.inTree && !(await job.wants(place.relative, place.stats))) return;
      if (offer.type === 'directory') {
        const made = await new LocalSide(job).makeFolder(place.to, !place.inTree);
        this.#open.push({ ...place, made });
        return await accept();
      }
      job.expect(offer.size);
      const advance = job.track(offer.size);
      const plan = {
        mode: offer.mode & 0o777,
        times: job.timesOf(place.stats),
        inTree: place.inTree,
      };
      await writeLocalFile(job, place.to, plan, async ({ local, sequential }) => {
        await accept();
        advance(
          await client.call(
            'scp.receiveFile',
            { local, sequential, rate: job.rate },
            {
              ...context,
              onEvent: (_, bytes) => advance(bytes as number),
            },
          ),
        );
      });
      job.fileDone();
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
}
