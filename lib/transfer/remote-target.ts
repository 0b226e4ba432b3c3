import { constants } from 'node:fs';
import { hasCode, SftpError } from '../errors';
import type { Attributes } from '../sftp/attributes';
import type { OpenFile, SftpClient } from '../sftp/client';
import type { Stats } from '../sftp/stats';
import { abortable, briefly, ignore } from '../util/abort';
import type { Job } from './job';
import { followLinks, renameOver, temporaryName } from './targets';

const { O_APPEND, O_CREAT, O_EXCL, O_TRUNC, O_WRONLY } = constants;

/** Where an upload's bytes go. */
export interface RemoteSink {
  file: OpenFile;
  /** For more handles on the same file. Absent where writes must come in order. */
  path?: Buffer;
  /** Makes success depend on this too, such as the close of another handle. */
  alsoAwait: (step: Promise<void>) => void;
}

type Fill = (sink: RemoteSink) => Promise<void>;

/** Only a refusal leads to writing in place. After a full disk that would destroy the old file. */
const isRefusal = (error: unknown): boolean => hasCode(error, 'EACCES', 'EPERM', 'UNSUPPORTED');

/** Drop boxes refuse stat, and object stores refuse chmod; neither stops an upload. */
export function undefinedOnStatus(error: unknown): undefined {
  if (error instanceof SftpError) return undefined;
  throw error;
}

/** The remote file that an upload writes. */
export class RemoteTarget {
  #path: Buffer;
  #existing?: Stats;
  #lastSteps: Promise<unknown>[] = [];

  /** `mode` is for a file that was not there. `fresh` says that its folder is new and empty. */
  constructor(
    private readonly job: Job,
    private readonly client: SftpClient,
    private readonly target: Buffer,
    private mode: number,
    private readonly times: Attributes['times'],
    private readonly fresh: boolean,
  ) {
    this.#path = target;
  }

  /** `canRepeat` says that `fill` can be called a second time. */
  async write(fill: Fill, canRepeat: boolean): Promise<void> {
    const { job, client } = this;
    const context = job.at(this.target);
    const { path, existing } = await followLinks(
      job,
      this.target,
      async (link) =>
        this.fresh ? undefined : client.lstat(link, context).catch(undefinedOnStatus),
      (link) => client.call('sftp.readlink', { path: link }, context),
    );
    [this.#path, this.#existing] = [path, existing];
    if (existing?.mode) this.mode = existing.mode & 0o7777;
    const replaceable = !job.options.inPlace && !this.#isSpecial;
    if (!replaceable || !(await this.#replace(fill, canRepeat))) await this.#overwrite(fill);
  }

  get #isSpecial(): boolean {
    return Boolean(
      this.#existing && this.#existing.mode & constants.S_IFMT && !this.#existing.isFile(),
    );
  }

  #sink(file: OpenFile, path?: Buffer): RemoteSink {
    const alsoAwait = (step: Promise<void>): void => {
      step.catch(ignore);
      this.#lastSteps.push(step);
    };
    return { file, path, alsoAwait };
  }

  async #overwrite(fill: Fill): Promise<void> {
    // sftp-server seeks before each write unless it appends, and a pipe cannot seek.
    const inOrder = this.#isSpecial && !this.#existing!.isBlockDevice();
    const flags = O_WRONLY | (inOrder ? O_APPEND : O_CREAT | O_TRUNC);
    const file = await this.client.open(this.#path, flags, this.mode, this.job.at(this.target));
    try {
      await fill(this.#sink(file, this.#isSpecial ? undefined : this.#path));
      await this.#finish(file, !this.#existing);
    } finally {
      file.close(this.job.at(this.target)).catch(ignore);
    }
  }

  /** False when the server does not permit a temporary file or its renaming. */
  async #replace(fill: Fill, canRepeat: boolean): Promise<boolean> {
    const { job, client } = this;
    const context = job.at(this.target);
    const temporary = temporaryName(this.#path);
    let file: OpenFile | undefined;
    let mayFallBack = true;
    try {
      // Writable for us, so that stripes can open it.
      file = await client.open(temporary, O_WRONLY | O_CREAT | O_EXCL, this.mode | 0o200, context);
      mayFallBack = false;
      await this.#inheritOwner(file);
      await fill(this.#sink(file, temporary));
      await this.#finish(file, true);
      job.throwIfAborted();
      mayFallBack = canRepeat;
      await abortable(this.#moveIntoPlace(temporary), job.signal);
      return true;
    } catch (error) {
      const always = job.always(temporary);
      const remove = (): Promise<void> => client.call('sftp.unlink', { path: temporary }, always);
      // Windows cannot remove an open file.
      await briefly(file ? file.close(always).then(remove, remove) : remove());
      if (mayFallBack && isRefusal(error)) return false;
      throw error;
    }
  }

  /** Also makes sure that we may write the old file: a rename would get around its protection. */
  async #inheritOwner(file: OpenFile): Promise<void> {
    if (!this.#existing) return;
    const { uid, gid, mode } = this.#existing;
    const context = this.job.at(this.target);
    const owns = await file
      .setAttributes({ owner: { uid, gid } }, context)
      .then(() => true, undefinedOnStatus);
    if (owns && mode & 0o200) return;
    const probe = await this.client
      .open(this.#path, O_WRONLY, 0, context)
      .catch((error: unknown) => {
        if (hasCode(error, 'EACCES')) throw error;
        return undefinedOnStatus(error);
      });
    probe?.close(context).catch(ignore);
    if (owns) return;
    const own = await file.stat(context).catch(undefinedOnStatus);
    if (own)
      await file.setAttributes({ owner: { uid: own.uid, gid } }, context).catch(undefinedOnStatus);
  }

  /** The close is awaited: it is where NFS and quotas report a failed write. */
  async #finish(file: OpenFile, setMode: boolean): Promise<void> {
    const context = this.job.at(this.target);
    const steps = this.#lastSteps.splice(0);
    if (setMode)
      steps.push(file.setAttributes({ mode: this.mode }, context).catch(undefinedOnStatus));
    if (this.times && !this.#isSpecial)
      steps.push(file.setAttributes({ times: this.times }, context));
    await abortable(Promise.all([...steps, file.close(context)]), this.job.signal);
  }

  async #moveIntoPlace(temporary: Buffer): Promise<void> {
    const { client } = this;
    const context = this.job.always(this.target);
    const rename = (from: Buffer, to: Buffer): Promise<void> =>
      client.call('sftp.rename', { from, to }, context);
    if (!this.#existing || client.supports('posix-rename@openssh.com')) {
      return rename(temporary, this.#path);
    }
    await renameOver(temporary, this.#path, rename, (path) =>
      client.call('sftp.unlink', { path }, context),
    );
  }
}
