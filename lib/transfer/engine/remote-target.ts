// Writes one remote target file, through a temporary file or in place.
import { constants } from 'node:fs';
import type { SftpClient } from '../../protocol/sftp/client';
import type { OpenFile } from '../../protocol/sftp/open-file';
import { inheritOwner, renameOver, writeProtected } from '../../protocol/sftp/replace';
import type { Stats } from '../../protocol/sftp/stats';
import { abortable, ignore, waitBriefly } from '../../util/abort';
import { hasCode, SftpError, unlessRefused, withAdvice } from '../../util/errors';
import { asBinary, dirname } from '../../util/paths';
import { plainTemporaryName, temporaryName } from '../../util/temporary-names';
import { printable } from '../../util/text';
import type { CreatedModes } from './created-modes';
import { followLinks } from './follow-links';
import type { Job } from './job';
import type { FilePlan, Location, Output, RemoteOutput } from './sides';

const { O_APPEND, O_CREAT, O_EXCL, O_TRUNC, O_WRONLY } = constants;
export const IN_PLACE_ADVICE = 'options.inPlace writes without a temporary file';
export const TIMES_ADVICE = 'the server does not set times, so leave out options.preserveTimes';

type RemoteSink = Pick<RemoteOutput, 'file' | 'alsoAwait'> &
  Pick<Output, 'path' | 'hasOldBytes' | 'extend'>;
type Fill = (sink: RemoteSink) => Promise<unknown>;

/**
 * Whether the server forbids an operation, so that writing in place may be tried. A plain failure
 * does not count: it may be a full disk, where writing in place would destroy the old file.
 */
export const isForbidden = (error: unknown): boolean =>
  hasCode(error, 'EACCES', 'EPERM', 'UNSUPPORTED');

/** What a transfer has found out about the server, and reuses for its other files. */
export interface ServerFindings {
  modes: CreatedModes;
  /** Folders where a temporary file or its renaming was refused, and a new file in place was not. */
  dropBoxes: Set<string>;
}

/**
 * Finds the file that a target's path leads to. `isHidden` means that the server refused to say
 * whether it exists.
 */
export async function locateRemoteFile(
  job: Job,
  client: SftpClient,
  target: Buffer,
): Promise<Location & { isHidden: boolean; isLink?: boolean }> {
  const context = job.context(target);
  let isHidden = false;
  const lstat = (path: Buffer): Promise<Stats | undefined> =>
    client.lstat(path, context).catch((error: unknown) => {
      isHidden = !hasCode(error, 'ENOENT');
      return unlessRefused(error);
    });
  const found = await followLinks(job, target, lstat, (link) => client.readlink(link, context));
  return { ...found, isHidden };
}

/**
 * The remote file that an upload writes. It also works on drop boxes, which refuse stat, and on
 * object stores, which refuse chmod.
 */
export class RemoteTargetFile {
  #path: Buffer;
  #existing?: Stats;
  /** The target is known not to exist, so no old file can be lost. */
  #isAbsent = true;
  /** The path is a link that has to be replaced, not written through. */
  #isLink?: boolean;
  #lastSteps: Promise<unknown>[] = [];

  constructor(
    private readonly job: Job,
    private readonly client: SftpClient,
    private readonly target: Buffer,
    private readonly plan: FilePlan & { canRepeat: boolean },
    private readonly findings: ServerFindings,
    /**
     * The lane's first channel, for cleaning up. `client` may be a stripe, which can be closed at
     * any time.
     */
    private readonly mainClient = client,
  ) {
    this.#path = target;
  }

  async write(fill: Fill): Promise<void> {
    const { job, plan } = this;
    if (!plan.fresh) {
      const { path, existing, isHidden, isLink } = await locateRemoteFile(
        job,
        this.client,
        this.target,
      );
      this.#isLink = isLink;
      [this.#path, this.#existing, this.#isAbsent] = [path, existing, !existing && !isHidden];
    }
    if (job.options.inPlace || this.#isSpecial || plan.staging?.isInPlace(this.#path))
      return this.#overwrite(fill);

    const { dropBoxes } = this.findings;
    const folder = (): string => asBinary(dirname(this.#path));
    const isDropBox = this.#isAbsent && dropBoxes.size > 0 && dropBoxes.has(folder());
    if (!isDropBox && (await this.#replace(fill))) return;
    await this.#overwrite(fill);
    if (this.#isAbsent) dropBoxes.add(folder());
  }

  get #isSpecial(): boolean {
    return Boolean(this.#existing?.has('type') && !this.#existing.isFile());
  }

  get #mode(): number {
    return this.#existing?.mode && !this.job.setsModes
      ? this.#existing.mode & 0o7777
      : this.plan.mode;
  }

  #sink(file: OpenFile, path?: Buffer): RemoteSink {
    const alsoAwait = (step: Promise<void>): void => {
      // Only a refusal counts. If another lane is lost during its close, the writes that were
      // acknowledged are still there.
      const refusal = step.catch((error: unknown) => {
        if (error instanceof SftpError) throw error;
      });
      refusal.catch(ignore);
      this.#lastSteps.push(refusal);
    };
    return { file, path, alsoAwait, extend: (length) => this.#extend(file, length) };
  }

  async #extend(file: OpenFile, length: number): Promise<void> {
    const context = this.job.context(this.target);
    const isShort = async (): Promise<boolean> => (await file.stat(context)).size < length;
    if (!(await isShort())) return;
    // Some other servers empty a file to set its size, or only say that they have set it.
    if (this.client.profile.isKnown) {
      await file.setAttributes({ size: length }, context).catch(unlessRefused);
      if (!(await isShort())) return;
    }
    await file.call('file.write', { position: length - 1, data: Buffer.of(0) }, context);
  }

  async #overwrite(fill: Fill): Promise<void> {
    const { job, client, plan } = this;
    const [path, context] = [this.#isSpecial ? undefined : this.#path, job.context(this.target)];
    const flags = O_WRONLY | (await this.#inPlaceFlags());
    if (path) await plan.staging?.noteInPlace(path);
    if (this.#isLink) await this.#removeLink();
    // A resumed copy has to open the file again, so it stays writable until the final mode is set.
    const mode = plan.staging ? this.#mode | 0o600 : this.#mode;
    const file = await client.openWhenRoom(this.#path, flags, mode, context);
    try {
      if (this.#isAbsent && client.profile.isKnown)
        file.setAttributes({ mode }, context).catch(ignore);
      await fill({ ...this.#sink(file, path), hasOldBytes: !(flags & O_TRUNC) });
      await this.#finish(file, path, this.#isAbsent || (job.setsModes && !this.#isSpecial));
    } catch (error) {
      if (path && !plan.staging?.durable && !hasCode(error, 'AMBIGUOUS_HANDLE')) {
        // A partial new file is removed, unless the user asked for `inPlace`. In any case
        // `skipExisting` and `update` must not keep it next time.
        if (this.#isAbsent && (!job.options.inPlace || job.mayKeepTargets))
          await waitBriefly(this.#remove(path, file));
        else if (job.options.update) {
          const setTimes = (): Promise<void> =>
            client.setAttributes(
              path,
              { times: { atime: 0, mtime: 0 } },
              job.uncancellableContext(path),
            );
          await waitBriefly(file.close(context).then(setTimes, setTimes));
        }
      }
      throw error;
    } finally {
      file.closeInBackground();
    }
  }

  async #inPlaceFlags(): Promise<number> {
    const [existing, { staging, checks }] = [this.#existing, this.plan];
    // sftp-server seeks before each write unless it appends, and a pipe cannot seek.
    if (this.#isSpecial) return existing!.isBlockDevice() ? O_CREAT | O_TRUNC : O_APPEND;
    if (staging?.continues(this.#path)) return 0;
    const mayTruncate =
      !existing || !checks || (await checks.beforeTruncating(this.#path, existing));
    return mayTruncate ? O_CREAT | O_TRUNC : 0;
  }

  /**
   * Writes a temporary file and renames it to the target. Returns false if the server permits
   * neither.
   */
  async #replace(fill: Fill): Promise<boolean> {
    const { job, plan } = this;
    const opened = await this.#openTemporary();
    if (!opened) return false;
    const { file, path: temporary, isNew } = opened;
    const context = job.context(this.target);
    let isRenaming = false;
    try {
      const created = this.#mode;
      const isAsCreated = plan.inTree && this.#isAbsent && isNew && created === (created | 0o600);
      const keptMode = isAsCreated && this.findings.modes.isKept(file, temporary, created, context);
      const old = this.#existing && { path: this.#path, existing: this.#existing };
      if (old && !(await inheritOwner(file, old, context)) && !plan.overridesProtection)
        throw writeProtected(this.client, context);
      await fill(this.#sink(file, temporary));
      await this.#finish(file, temporary, !(await keptMode) || this.#mode !== created);
      await plan.checks?.beforeRenaming();
      job.throwIfAborted();
      // ProFTPD would rename the file to where the link leads.
      if (this.#isLink && !this.client.profile.isKnown) await this.#removeLink();
      isRenaming = true;
      // The rename is awaited even after an abort, because a rejection promises that the old file
      // is still there.
      await renameOver(
        this.client,
        temporary,
        this.#path,
        job.uncancellableContext(this.target),
        () => plan.checks?.beforeRenaming() ?? Promise.resolve(),
      );
      return true;
    } catch (error) {
      const isRefused = isRenaming && error instanceof SftpError;
      // The temporary file was written whole, so the disk has room for the file in its place.
      const fallsBack =
        isRefused && error.code !== 'ENOENT' && plan.canRepeat && !job.signal.aborted;
      if (fallsBack) {
        plan.staging?.startOver();
        await this.#remove(temporary, file).catch((refusal: unknown) => {
          unlessRefused(refusal);
          const left = `the server keeps the temporary file ${printable(temporary.toString())}`;
          process.emitWarning(`${left}; ${IN_PLACE_ADVICE}`, { code: 'LIBSSH_TS_FILE_LEFT' });
        });
        return false;
      }
      await waitBriefly(plan.staging ? file.close(context) : this.#remove(temporary, file));
      if (isRefused)
        throw withAdvice(error, `the temporary file could not be renamed; ${IN_PLACE_ADVICE}`);
      if (isRenaming && hasCode(error, 'CONNECTION_LOST', 'CLOSED', 'ETIMEDOUT'))
        throw withAdvice(error, 'the target may have been replaced');
      throw error;
    }
  }

  async #removeLink(): Promise<void> {
    await this.client.call(
      'sftp.unlink',
      { path: this.#path },
      this.job.uncancellableContext(this.target),
    );
    this.#isLink = false;
  }

  /** Closes the file before removing it, because Windows cannot remove an open file. */
  async #remove(path: Buffer, file: OpenFile): Promise<void> {
    const context = this.job.uncancellableContext(path);
    await file.close(context).catch(ignore);
    await this.mainClient.call('sftp.unlink', { path }, context);
  }

  /** Opens the temporary file. Returns undefined if the target should be written in place. */
  async #openTemporary(): Promise<Temporary | undefined> {
    const tag = this.plan.staging?.tag;
    try {
      return await this.#create(temporaryName(this.#path, 'part', tag));
    } catch (error) {
      if (!(error instanceof SftpError)) throw error;
      if (this.#isAbsent || isForbidden(error)) return undefined;
      return this.#create(plainTemporaryName(this.#path, tag)).catch((second: unknown) => {
        unlessRefused(second);
        throw withAdvice(error, `no temporary file could be made; ${IN_PLACE_ADVICE}`);
      });
    }
  }

  /**
   * Creates a temporary file, or reopens that of an earlier attempt. Its mode lets its owner read
   * and write, so that other lanes can open it.
   */
  async #create(path: Buffer): Promise<Temporary> {
    const { client, job } = this;
    const { staging } = this.plan;
    const [mode, context] = [this.#mode | 0o600, job.context(this.target)];
    staging?.noteTemporary(path);
    if (staging?.continues(path)) {
      await client.setAttributes(path, { mode }, context).catch(unlessRefused);
      return { path, isNew: false, file: await client.openWhenRoom(path, O_WRONLY, 0, context) };
    }
    // Unknown servers get the flags of OpenSSH's client, without O_EXCL. The name is random, so no
    // other file has it.
    const flags = O_WRONLY | O_CREAT | (client.profile.isKnown ? O_EXCL : O_TRUNC);
    const create = (): Promise<OpenFile> => client.openWhenRoom(path, flags, mode, context);
    // An earlier attempt's file is removed and not reused, because the server process of a lost
    // connection may still write to it.
    const createAgain = (): Promise<OpenFile> =>
      client.call('sftp.unlink', { path }, context).catch(unlessRefused).then(create);
    if (staging?.isRepeat) return { path, isNew: true, file: await createAgain() };
    try {
      return { path, isNew: true, file: await create() };
    } catch (error) {
      // After an abort the request still runs, and may make the file.
      const unlinker = client.isClosed ? this.mainClient : client;
      if (job.signal.aborted || client.isClosed)
        await waitBriefly(unlinker.call('sftp.unlink', { path }, job.uncancellableContext(path)));
      throw error;
    }
  }

  /** The close is awaited: it is where NFS and quotas report a failed write. */
  async #finish(file: OpenFile, path: Buffer | undefined, setsMode: boolean): Promise<void> {
    const { job, client, plan } = this;
    const context = job.context(this.target);
    // Unknown servers may store a file's bytes only when it is closed, and set its times then, so
    // the checks and the times come after the close.
    const { isKnown } = client.profile;
    if (isKnown) await plan.checks?.afterWriting(path);
    const mode = setsMode ? this.#mode : undefined;
    const times = path && plan.times;
    const isRefused = (step: Promise<void>): Promise<boolean> =>
      step.then(
        () => false,
        (error: unknown) => unlessRefused(error) ?? true,
      );
    const [lacksMode, lacksTimes] = await abortable(
      Promise.all([
        mode !== undefined && isRefused(file.setAttributes({ mode }, context)),
        times !== undefined && isRefused(file.setAttributes({ times }, context)),
        ...this.#lastSteps.splice(0),
        file.close(context),
      ]),
      job.signal,
    );
    if (!isKnown) await plan.checks?.afterWriting(path);
    if (lacksMode) await client.setAttributes(path!, { mode }, context).catch(unlessRefused);
    if (times && (lacksTimes || !isKnown)) {
      await client.setAttributes(path, { times }, context).catch((error: unknown) => {
        if (!lacksTimes) return unlessRefused(error);
        throw error instanceof SftpError ? withAdvice(error, TIMES_ADVICE) : error;
      });
    }
  }
}

interface Temporary {
  path: Buffer;
  file: OpenFile;
  /** False if the file holds what an earlier attempt wrote. */
  isNew: boolean;
}
