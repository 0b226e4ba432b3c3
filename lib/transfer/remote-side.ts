import { constants } from 'node:fs';
import { hasCode, SftpError, unlessRefused } from '../errors';
import { ensureDirectory, removeFile } from '../sftp/directories';
import { type Entry, list } from '../sftp/listing';
import type { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import { asBinary } from '../util/paths';
import type { Job } from './job';
import { RemoteTarget } from './remote-target';
import type {
  Claim,
  Fill,
  Input,
  Lane,
  OnLane,
  Output,
  RemoteOutput,
  Source,
  Target,
} from './sides';
import { StripeLease } from './stripes';
import { CreatedModes } from './created-modes';

/** Some servers refuse stat, and others fstat. */
export function unlessStatRefused(error: unknown): undefined {
  if (error instanceof SftpError && !hasCode(error, 'ENOENT')) return undefined;
  throw error;
}

/** A server's files, by SFTP. */
export class RemoteSide implements Source, Target {
  readonly #modes = new CreatedModes();

  constructor(
    protected readonly job: Job,
    protected readonly onLane: OnLane,
  ) {}

  list(from: Buffer, take: (entries: Entry[]) => Promise<void>): Promise<void> {
    // A listing that was cut off starts again.
    const taken = new Set<string>();
    return this.onLane(({ client }) => {
      const before = new Set(taken);
      return list(client, from, this.job.at(from), (entries) => {
        for (const { name } of entries) taken.add(asBinary(name));
        return take(
          before.size > 0 ? entries.filter(({ name }) => !before.has(asBinary(name))) : entries,
        );
      });
    });
  }

  stat(path: Buffer): Promise<Stats> {
    return this.onLane(({ client }) => client.stat(path, this.job.at(path)));
  }

  realpath(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) => client.call('sftp.realpath', { path }, this.job.at(path)));
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) => client.call('sftp.readlink', { path }, this.job.at(path)));
  }

  async read(
    from: Buffer,
    stats: Stats | undefined,
    claim: Claim,
    use: (input: Input) => Promise<void>,
  ): Promise<void> {
    // Opening one would hang the server.
    if (stats?.isFIFO() || stats?.isSocket())
      throw this.job.error('UNSUPPORTED', 'SFTP cannot read a pipe or a socket', from);
    const context = this.job.at(from, claim.signal);
    await this.onLane(async (lane) => {
      const file = await lane.client.open(from, constants.O_RDONLY, 0, context);
      try {
        await use({ lane, file, stat: () => file.stat(context).catch(unlessStatRefused) });
      } finally {
        file.closeUnheard();
      }
    }, claim);
  }

  makeFolder(to: Buffer): Promise<boolean> {
    return this.onLane(({ client }) => ensureDirectory(client, to, 0o700, this.job.at(to)));
  }

  finishFolder(to: Buffer, stats: Stats, setsMode: boolean): Promise<void> {
    const [times, context] = [this.job.timesOf(stats), this.job.at(to)];
    return this.onLane(async ({ client }) => {
      const steps = [];
      if (setsMode)
        steps.push(
          client.setAttributes(to, { mode: stats.mode & 0o777 }, context).catch(unlessRefused),
        );
      if (times) steps.push(client.setAttributes(to, { times }, context));
      await Promise.all(steps);
    });
  }

  makeLink(target: Buffer, to: Buffer): Promise<void> {
    const context = this.job.at(to);
    return this.onLane(async ({ client }) => {
      try {
        await client.symlink(target, to, context);
      } catch (error) {
        if (!hasCode(error, 'SFTP_FAILURE', 'EEXIST')) throw error;
        await removeFile(client, to, context);
        await client.symlink(target, to, context);
      }
    });
  }

  write(...[to, plan, claim, fill]: Parameters<Target['write']>): Promise<void> {
    let attempts = 0;
    return this.#withStripes(plan.stripeBytes, claim, async (lane, stripes) => {
      if (attempts++ > 0 && plan.staging && !(await plan.staging.prepare())) return;
      await new RemoteTarget(this.job, lane.client, to, plan, this.#modes).write(
        (sink) => fill({ ...sink, lane, stripes }),
        plan.canRepeat,
      );
    });
  }

  join(first: Output, stripeBytes: number, claim: Claim, fill: Fill): Promise<void> {
    const context = this.job.at(first.path!, claim.signal);
    return this.#withStripes(stripeBytes, claim, async (lane, stripes) => {
      const file = await lane.client.open(first.path!, constants.O_WRONLY, 0, context);
      const output = { ...(first as RemoteOutput), lane, file, stripes };
      await fill(output).finally(() => output.alsoAwait(file.close(context)));
    });
  }

  #withStripes(
    bytes: number,
    claim: Claim,
    work: (lane: Lane, stripes?: StripeLease) => Promise<void>,
  ): Promise<void> {
    return this.onLane(async (lane) => {
      const stripes =
        lane.stripes && !this.job.options.concurrency
          ? new StripeLease(lane.stripes, bytes, lane.client.roundTrip)
          : undefined;
      await work(lane, stripes).finally(() => void stripes?.release().catch(ignore));
    }, claim);
  }
}
