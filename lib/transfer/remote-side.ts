import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { hasCode, SftpError, unlessRefused, withAdvice } from '../errors';
import type { Attributes } from '../sftp/attributes';
import type { SftpClient } from '../sftp/client';
import { makeDirectory } from '../sftp/directories';
import { type Entry, list, withType } from '../sftp/listing';
import type { OpenFile } from '../sftp/open-file';
import { readAhead } from '../sftp/pipeline';
import { renameOver, testRandomAccess } from '../sftp/replace';
import type { Stats } from '../sftp/stats';
import { ignore } from '../util/abort';
import { temporaryName } from '../util/temporary-names';
import type { Range } from './chunks';
import { CreatedModes } from './created-modes';
import { TargetGuard } from './target-guard';
import type { Job } from './job';
import { digestByShell } from './remote-shell';
import { type Lessons, locateRemoteFile, RemoteTarget, TIMES_ADVICE } from './remote-target';
import type {
  Claim,
  Input,
  Lane,
  Location,
  OnLane,
  Output,
  RemoteOutput,
  Source,
  Target,
} from './sides';
import type { StripeLease } from './stripes';

/** Reading this much takes less than starting a command. */
const SMALL = 256 << 10;
/** OpenSSH's for one channel, and so the most that one file has in flight there. */
const WINDOW = 2 << 20;
/** For work that the server has confused with another file's. The last of them runs alone. */
const MAX_ATTEMPTS = 3;

/** Some servers refuse stat, and others fstat. */
export function unlessStatRefused(error: unknown): undefined {
  if (error instanceof SftpError && !hasCode(error, 'ENOENT')) return undefined;
  throw error;
}

/** A server's files, by SFTP. */
export class RemoteSide implements Source, Target {
  readonly #lessons: Lessons = { modes: new CreatedModes(), dropBoxes: new Set() };
  #hasShell = true;
  #passesRandomAccessTest?: Promise<boolean>;

  constructor(
    protected readonly job: Job,
    readonly onLane: OnLane,
  ) {}

  /** As onLane(), for work that opens a handle. It is repeated where the server gives that twice. */
  protected withHandle<Result>(
    work: (lane: Lane) => Promise<Result>,
    claim?: Claim,
  ): Promise<Result> {
    return this.onLane(async (lane) => {
      for (let attempt = 1; ; attempt++) {
        try {
          return await work(lane);
        } catch (error) {
          if (!hasCode(error, 'AMBIGUOUS_HANDLE')) throw error;
          lane.client.handleLimit?.allowOnlyOne();
          if (claim?.once || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    }, claim);
  }

  /** A listing that is cut off starts again, so `take` may see an entry twice. */
  list(from: Buffer, take: (entries: Entry[]) => void): Promise<void> {
    return this.withHandle(({ client }) => list(client, from, this.job.at(from), take));
  }

  isKnown(): Promise<boolean> {
    return this.onLane(async ({ client }) => client.profile.isKnown);
  }

  roundTrip(): Promise<number> {
    return this.onLane(async ({ client }) => client.roundTrip);
  }

  stat(path: Buffer): Promise<Stats> {
    const context = this.job.always(path);
    return this.job.despiteAbort(
      this.onLane(async ({ client }) =>
        withType(client, path, await client.stat(path, context), context),
      ),
    );
  }

  lstat(path: Buffer): Promise<Stats> {
    return this.onLane(({ client }) => client.lstat(path, this.job.at(path)));
  }

  realpath(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) => client.call('sftp.realpath', { path }, this.job.at(path)));
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) => client.readlink(path, this.job.at(path)));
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
    await this.withHandle(async (lane) => {
      const file = await lane.client.openInTurn(from, constants.O_RDONLY, 0, context);
      // Some servers refuse fstat, and others stat on a file that is open.
      const statByPath = (): Promise<Stats | undefined> =>
        lane.client.stat(from, context).catch(unlessRefused);
      try {
        await use({
          lane,
          file,
          stat: async () => (await file.stat(context).catch(unlessRefused)) ?? statByPath(),
          digest: async (range) =>
            (await this.#digestByShell(lane, from, range)) ??
            this.#digestByReading(file, from, range),
        });
      } finally {
        file.closeUnheard();
      }
    }, claim);
  }

  async digest(path: Buffer, range: Range): Promise<string> {
    return (await this.cheapDigest(path, range)) ?? this.#digestByOpening(path, range);
  }

  /** As digest(), but undefined where that would take a large download. */
  cheapDigest(path: Buffer, range: Range): Promise<string | undefined> {
    if (range[1] - range[0] <= SMALL) return this.#digestByOpening(path, range);
    return this.onLane((lane) => this.#digestByShell(lane, path, range));
  }

  async #digestByShell(
    { client, connection }: Lane,
    path: Buffer,
    range: Range,
  ): Promise<string | undefined> {
    if (range[1] - range[0] <= SMALL || !this.#hasShell || !client.server.hasUnixShell)
      return undefined;
    // The shell may start in another folder than SFTP does.
    const absolute =
      path[0] === 0x2f
        ? path
        : await client.call('sftp.realpath', { path }, this.job.at(path)).catch(unlessRefused);
    const hash = absolute && (await digestByShell(connection, absolute, range, this.job.signal));
    this.#hasShell &&= hash !== undefined;
    return hash;
  }

  #digestByOpening(path: Buffer, range: Range): Promise<string> {
    return this.withHandle(async ({ client }) => {
      // A known server has the file open for writing still, so this open must not wait for that one.
      const open = client.profile.isKnown ? 'open' : 'openInTurn';
      const file = await client[open](path, constants.O_RDONLY, 0, this.job.at(path));
      return this.#digestByReading(file, path, range).finally(() => file.closeUnheard());
    });
  }

  async #digestByReading(file: OpenFile, path: Buffer, [start, end]: Range): Promise<string> {
    const hash = createHash('sha256');
    for await (const bytes of readAhead(file, start, end, this.job.options, this.job.at(path)))
      hash.update(bytes);
    return hash.digest('hex');
  }

  async makeFolder(to: Buffer, mode: number): Promise<Stats | undefined> {
    const { job } = this;
    try {
      return void (await job.despiteAbort(
        this.onLane(({ client }) => makeDirectory(client, to, mode, job.always(to))),
      ));
    } catch (error) {
      if (!(error instanceof SftpError) || error.code === 'ENOENT') throw error;
      const [found, own] = await Promise.all([
        this.stat(to).catch(unlessRefused),
        this.lstat(to).catch(unlessRefused),
      ]);
      if (!found?.isDirectory()) throw error;
      if (own?.isSymbolicLink() && job.guard && !(await job.guard.mayFollow(to)))
        throw TargetGuard.refusalOf(job, to);
      return found;
    }
  }

  removeFolder(path: Buffer): Promise<void> {
    return this.onLane(({ client }) => client.call('sftp.rmdir', { path }, this.job.always(path)));
  }

  remove(path: Buffer): Promise<void> {
    return this.onLane(({ client }) => client.call('sftp.unlink', { path }, this.job.always(path)));
  }

  setAttributes(path: Buffer, { mode, times }: Attributes): Promise<void> {
    const context = this.job.always(path);
    const explain = (error: unknown): never => {
      throw error instanceof SftpError ? withAdvice(error, TIMES_ADVICE) : error;
    };
    const setting = this.onLane(async ({ client }) => {
      await Promise.all([
        mode !== undefined && client.setAttributes(path, { mode }, context).catch(unlessRefused),
        times && client.setAttributes(path, { times }, context).catch(explain),
      ]);
    });
    return this.job.despiteAbort(setting);
  }

  makeLink(target: Buffer, to: Buffer): Promise<void> {
    const context = this.job.at(to);
    return this.onLane(async ({ client }) => {
      try {
        return await client.symlink(target, to, context);
      } catch (error) {
        const found =
          error instanceof SftpError && (await client.lstat(to, context).catch(unlessRefused));
        if (!found) throw error;
        if (found.isDirectory()) throw this.job.error('EISDIR', 'a directory is in the way', to);
      }
      // What is there stays until the server has shown that it makes links.
      const temporary = temporaryName(to);
      await client.symlink(target, temporary, context);
      const always = this.job.always(to);
      const unlink = (path: Buffer): Promise<void> => client.call('sftp.unlink', { path }, always);
      if (client.profile.isKnown) {
        return renameOver(client, temporary, to, always).catch(async (error: unknown) => {
          await unlink(temporary).catch(ignore);
          throw error;
        });
      }
      // ProFTPD would rename the file that the link leads to.
      await unlink(temporary);
      await unlink(to);
      await client.symlink(target, to, always);
    });
  }

  locate(to: Buffer): Promise<Location> {
    return this.onLane(({ client }) => locateRemoteFile(this.job, client, to));
  }

  async takesRandomAccess(path: Buffer, tests = true): Promise<boolean> {
    return (
      this.job.options.randomAccess ??
      this.onLane(async ({ client }) => {
        const { randomAccess } = client.profile;
        if (randomAccess !== 'likely' || !tests) return randomAccess !== 'no';
        const testing = (this.#passesRandomAccessTest ??= testRandomAccess(
          client,
          temporaryName(path),
          this.job.always(path),
        ));
        testing.catch(() => (this.#passesRandomAccessTest = undefined));
        return testing;
      })
    );
  }

  write(...[to, plan, claim, fill]: Parameters<Target['write']>): Promise<void> {
    let attempts = 0;
    return this.#withStripes(plan.stripeBytes, claim, (lane, lease) => {
      const isOneOfMany = plan.inTree && plan.stripeBytes > 0 && !lease;
      const attempt = async (client: SftpClient): Promise<void> => {
        if (attempts++ > 0) {
          plan.fresh = false;
          if (plan.staging && !(await plan.staging.prepare())) return;
        }
        const target = new RemoteTarget(this.job, client, to, plan, this.#lessons, lane.client);
        await target.write(async (sink) => {
          const usesStripes = lease && sink.path && (await this.takesRandomAccess(sink.path));
          const output = { ...sink, lane, stripes: usesStripes ? lease : undefined };
          return isOneOfMany && sink.path && client.profile.isKnown
            ? client.treeWrites.run(() => fill(output), Math.min(plan.stripeBytes, WINDOW))
            : fill(output);
        });
      };
      return isOneOfMany
        ? this.onAnyChannel(lane, claim, plan.stripeBytes, attempt)
        : attempt(lane.client);
    });
  }

  /** For the upload of whole files of a tree. `work` is repeated if its channel is taken away. */
  onAnyChannel(
    lane: Lane,
    claim: Claim,
    bytes: number,
    work: (client: SftpClient) => Promise<void>,
  ): Promise<void> {
    const { client, stripes } = lane;
    const { concurrency, verify } = this.job.options;
    // A hash by the server's shell needs one of the channels that stripes would take.
    const mayShare = client.profile.isKnown && !client.handleLimit && !concurrency && !verify;
    return stripes && mayShare ? stripes.share(client, claim, bytes, work) : work(client);
  }

  join(
    first: Output,
    stripeBytes: number,
    claim: Claim,
    fill: (output: Output) => Promise<void>,
  ): Promise<void> {
    const context = this.job.at(first.path!, claim.signal);
    return this.#withStripes(stripeBytes, claim, async (lane, stripes) => {
      const file = await lane.client.open(first.path!, constants.O_WRONLY, 0, context);
      const output = { ...(first as RemoteOutput & Output), lane, file, stripes };
      await fill(output).finally(() => output.alsoAwait(file.close(context)));
    });
  }

  #withStripes(
    bytes: number,
    claim: Claim,
    work: (lane: Lane, stripes?: StripeLease) => Promise<void>,
  ): Promise<void> {
    const { concurrency, randomAccess } = this.job.options;
    return this.withHandle(async (lane) => {
      const { profile, roundTrip } = lane.client;
      const mayStripe = !concurrency && (randomAccess ?? profile.randomAccess !== 'no');
      const stripes = mayStripe ? lane.stripes?.lease(bytes, roundTrip) : undefined;
      await work(lane, stripes).finally(() => void stripes?.release().catch(ignore));
    }, claim);
  }
}
