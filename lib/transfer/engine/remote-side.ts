import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import type { Attributes } from '../../protocol/sftp/attributes';
import type { SftpClient } from '../../protocol/sftp/client';
import { makeDirectories, makeDirectory } from '../../protocol/sftp/directories';
import { type Entry, list, withType } from '../../protocol/sftp/listing';
import type { OpenFile } from '../../protocol/sftp/open-file';
import { readAhead } from '../../protocol/sftp/pipeline';
import { renameOver, testRandomAccess } from '../../protocol/sftp/replace';
import type { Stats } from '../../protocol/sftp/stats';
import { ignore } from '../../util/abort';
import { hasCode, SftpError, unlessRefused, withAdvice } from '../../util/errors';
import { POSIX_PATHS } from '../../util/paths';
import { temporaryName } from '../../util/temporary-names';
import type { ByteRange } from './chunks';
import { CreatedModes } from './created-modes';
import type { Job } from './job';
import { digestByShell } from './remote-shell';
import {
  locateRemoteFile,
  RemoteTargetFile,
  type ServerFindings,
  TIMES_ADVICE,
} from './remote-target';
import type {
  Input,
  Lane,
  LaneRequest,
  Location,
  OnLane,
  Output,
  RemoteOutput,
  SourceSide,
  TargetSide,
} from './sides';
import type { UploadStripes } from './stripes';
import { TargetGuard } from './target-guard';

/**
 * Up to this many bytes are hashed by downloading them, which is quicker than starting a command.
 */
const SMALL = 256 << 10;
/**
 * The size of OpenSSH's channel window, which is the most that one file can have in flight on a
 * channel.
 */
const WINDOW = 2 << 20;
/**
 * How often work is tried when the server gives its handle to another file too. Later attempts run
 * alone.
 */
const MAX_ATTEMPTS = 3;

/**
 * A catch() handler that turns a refused stat into undefined, because some servers allow only
 * reading. ENOENT is rethrown.
 */
export function unlessStatRefused(error: unknown): undefined {
  if (error instanceof SftpError && !hasCode(error, 'ENOENT')) return undefined;
  throw error;
}

/** A server's files, by SFTP. */
export class RemoteSide implements SourceSide, TargetSide {
  readonly paths = POSIX_PATHS;
  readonly #findings: ServerFindings = { modes: new CreatedModes(), dropBoxes: new Set() };
  #hasShell = true;
  #passesRandomAccessTest?: Promise<boolean>;

  constructor(
    protected readonly job: Job,
    readonly onLane: OnLane,
  ) {}

  /**
   * Runs work that opens a handle, like onLane(). It is repeated if the server gives the same
   * handle to two files.
   */
  protected withHandle<Result>(
    work: (lane: Lane) => Promise<Result>,
    laneRequest?: LaneRequest,
  ): Promise<Result> {
    return this.onLane(async (lane) => {
      for (let attempt = 1; ; attempt++) {
        try {
          return await work(lane);
        } catch (error) {
          if (!hasCode(error, 'AMBIGUOUS_HANDLE')) throw error;
          lane.client.handleLimit?.allowOnlyOne();
          if (laneRequest?.isUnrepeatable || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    }, laneRequest);
  }

  /**
   * Lists a folder. After a lost connection the listing starts again, so `take` may see an entry
   * twice.
   */
  list(from: Buffer, take: (entries: Entry[]) => void): Promise<void> {
    return this.withHandle(({ client }) => list(client, from, this.job.context(from), take));
  }

  isKnown(): Promise<boolean> {
    return this.onLane(async ({ client }) => client.profile.isKnown);
  }

  roundTrip(): Promise<number> {
    return this.onLane(async ({ client }) => client.roundTrip);
  }

  stat(path: Buffer): Promise<Stats> {
    const context = this.job.uncancellableContext(path);
    return this.job.despiteAbort(
      this.onLane(async ({ client }) =>
        withType(client, path, await client.stat(path, context), context),
      ),
    );
  }

  lstat(path: Buffer): Promise<Stats> {
    return this.onLane(({ client }) => client.lstat(path, this.job.context(path)));
  }

  realpath(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) =>
      client.call('sftp.realpath', { path }, this.job.context(path)),
    );
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) => client.readlink(path, this.job.context(path)));
  }

  async read(
    from: Buffer,
    stats: Stats | undefined,
    laneRequest: LaneRequest,
    use: (input: Input) => Promise<void>,
  ): Promise<void> {
    // Opening one would hang the server.
    if (stats?.isFIFO() || stats?.isSocket())
      throw this.job.error('UNSUPPORTED', 'SFTP cannot read a pipe or a socket', from);
    const context = this.job.context(from, laneRequest.signal);
    await this.withHandle(async (lane) => {
      const file = await lane.client.openWhenRoom(from, constants.O_RDONLY, 0, context);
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
        file.closeInBackground();
      }
    }, laneRequest);
  }

  async digest(path: Buffer, range: ByteRange): Promise<string> {
    return (await this.cheapDigest(path, range)) ?? this.#digestByOpening(path, range);
  }

  /** As digest(), but undefined where that would take a large download. */
  cheapDigest(path: Buffer, range: ByteRange): Promise<string | undefined> {
    if (range[1] - range[0] <= SMALL) return this.#digestByOpening(path, range);
    return this.onLane((lane) => this.#digestByShell(lane, path, range));
  }

  async #digestByShell(
    { client, connection }: Lane,
    path: Buffer,
    range: ByteRange,
  ): Promise<string | undefined> {
    if (range[1] - range[0] <= SMALL || !this.#hasShell || !client.server.hasUnixShell)
      return undefined;
    // The shell may start in another folder than SFTP does.
    const absolute =
      path[0] === 0x2f
        ? path
        : await client.call('sftp.realpath', { path }, this.job.context(path)).catch(unlessRefused);
    const hash = absolute && (await digestByShell(connection, absolute, range, this.job.signal));
    this.#hasShell &&= hash !== undefined;
    return hash;
  }

  #digestByOpening(path: Buffer, range: ByteRange): Promise<string> {
    return this.withHandle(async ({ client }) => {
      // On a known server the copy still has this file open for writing, so waiting for a free
      // handle could deadlock.
      const open = client.profile.isKnown ? 'open' : 'openWhenRoom';
      const file = await client[open](path, constants.O_RDONLY, 0, this.job.context(path));
      return this.#digestByReading(file, path, range).finally(() => file.closeInBackground());
    });
  }

  async #digestByReading(file: OpenFile, path: Buffer, [start, end]: ByteRange): Promise<string> {
    const hash = createHash('sha256');
    for await (const bytes of readAhead(file, start, end, this.job.options, this.job.context(path)))
      hash.update(bytes);
    return hash.digest('hex');
  }

  async makeFolder(to: Buffer, mode: number): Promise<Stats | undefined> {
    const { job } = this;
    try {
      return void (await job.despiteAbort(
        this.onLane(({ client }) => makeDirectory(client, to, mode, job.uncancellableContext(to))),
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

  makeFolders(path: Buffer): Promise<unknown> {
    return this.onLane(({ client }) =>
      makeDirectories(client, path, 0o777, this.job.context(path)),
    );
  }

  removeFolder(path: Buffer): Promise<void> {
    return this.onLane(({ client }) =>
      client.call('sftp.rmdir', { path }, this.job.uncancellableContext(path)),
    );
  }

  remove(path: Buffer): Promise<void> {
    return this.onLane(({ client }) =>
      client.call('sftp.unlink', { path }, this.job.uncancellableContext(path)),
    );
  }

  setAttributes(path: Buffer, { mode, times }: Attributes): Promise<void> {
    const context = this.job.uncancellableContext(path);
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
    const context = this.job.context(to);
    return this.onLane(async ({ client }) => {
      try {
        return await client.symlink(target, to, context);
      } catch (error) {
        const found =
          error instanceof SftpError && (await client.lstat(to, context).catch(unlessRefused));
        if (!found) throw error;
        if (found.isDirectory()) throw this.job.error('EISDIR', 'a directory is in the way', to);
      }
      // The link is first made under a temporary name, so that the old file stays if the server
      // cannot make links.
      const temporary = temporaryName(to);
      await client.symlink(target, temporary, context);
      const always = this.job.uncancellableContext(to);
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
          this.job.uncancellableContext(path),
        ));
        testing.catch(() => (this.#passesRandomAccessTest = undefined));
        return testing;
      })
    );
  }

  write(...[to, plan, laneRequest, fill]: Parameters<TargetSide['write']>): Promise<void> {
    let attempts = 0;
    return this.#withStripes(plan.stripeBytes, laneRequest, (lane, uploadStripes) => {
      const isOneOfMany = plan.inTree && plan.stripeBytes > 0 && !uploadStripes;
      const attempt = async (client: SftpClient): Promise<void> => {
        if (attempts++ > 0) {
          plan.fresh = false;
          if (plan.staging && !(await plan.staging.prepare())) return;
        }
        const target = new RemoteTargetFile(
          this.job,
          client,
          to,
          plan,
          this.#findings,
          lane.client,
        );
        await target.write(async (sink) => {
          const usesStripes =
            uploadStripes && sink.path && (await this.takesRandomAccess(sink.path));
          const output = { ...sink, lane, stripes: usesStripes ? uploadStripes : undefined };
          return isOneOfMany && sink.path && client.profile.isKnown
            ? client.treeWrites.run(() => fill(output), Math.min(plan.stripeBytes, WINDOW))
            : fill(output);
        });
      };
      return isOneOfMany
        ? this.onAnyChannel(lane, laneRequest, plan.stripeBytes, attempt)
        : attempt(lane.client);
    });
  }

  /**
   * Runs the upload of a tree's whole files on the lane's least busy channel. `work` is repeated if
   * a command takes that channel.
   */
  onAnyChannel(
    lane: Lane,
    laneRequest: LaneRequest,
    bytes: number,
    work: (client: SftpClient) => Promise<void>,
  ): Promise<void> {
    const { client, stripes } = lane;
    const { concurrency, verify } = this.job.options;
    // `verify` runs a command for each hash, which needs a channel that stripes would take.
    const mayShare = client.profile.isKnown && !client.handleLimit && !concurrency && !verify;
    return stripes && mayShare
      ? stripes.runOnIdlest(client, laneRequest, bytes, work)
      : work(client);
  }

  join(
    first: Output,
    stripeBytes: number,
    laneRequest: LaneRequest,
    fill: (output: Output) => Promise<void>,
  ): Promise<void> {
    const context = this.job.context(first.path!, laneRequest.signal);
    return this.#withStripes(stripeBytes, laneRequest, async (lane, stripes) => {
      const file = await lane.client.open(first.path!, constants.O_WRONLY, 0, context);
      const output = { ...(first as RemoteOutput & Output), lane, file, stripes };
      await fill(output).finally(() => output.alsoAwait(file.close(context)));
    });
  }

  #withStripes(
    bytes: number,
    laneRequest: LaneRequest,
    work: (lane: Lane, stripes?: UploadStripes) => Promise<void>,
  ): Promise<void> {
    const { concurrency, randomAccess } = this.job.options;
    return this.withHandle(async (lane) => {
      const { profile, roundTrip } = lane.client;
      const mayStripe = !concurrency && (randomAccess ?? profile.randomAccess !== 'no');
      const stripes = mayStripe ? lane.stripes?.forUpload(bytes, roundTrip) : undefined;
      await work(lane, stripes).finally(() => void stripes?.release().catch(ignore));
    }, laneRequest);
  }
}
