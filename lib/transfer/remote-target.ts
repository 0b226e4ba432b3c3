import { constants } from 'node:fs';
import { hasCode, SftpError, unlessRefused } from '../errors';
import type { SftpClient } from '../sftp/client';
import type { Stats } from '../sftp/stats';
import { abortable, briefly, ignore } from '../util/abort';
import type { Job } from './job';
import type { FilePlan, Output, RemoteOutput } from './sides';
import { followLinks, renameOver, temporaryName } from './targets';
import type { OpenFile } from '../sftp/open-file';
import type { CreatedModes } from './created-modes';

const { O_APPEND, O_CREAT, O_EXCL, O_TRUNC, O_WRONLY } = constants;

type RemoteSink = Pick<RemoteOutput, 'file' | 'alsoAwait'> & Pick<Output, 'path'>;
type Fill = (sink: RemoteSink) => Promise<void>;

/** Only a refusal leads to writing in place. After a full disk that would destroy the old file. */
const isRefusal = (error: unknown): boolean => hasCode(error, 'EACCES', 'EPERM', 'UNSUPPORTED');

/** The remote file that an upload writes. Drop boxes refuse stat, and object stores refuse chmod; neither stops it. */
export class RemoteTarget {
  #path: Buffer;
  #existing?: Stats;
  #lastSteps: Promise<unknown>[] = [];

  #mode: number;

  constructor(
    private readonly job: Job,
    private readonly client: SftpClient,
    private readonly target: Buffer,
    private readonly plan: FilePlan,
    private readonly modes: CreatedModes,
  ) {
    this.#mode = plan.mode;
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
        this.plan.fresh ? undefined : client.lstat(link, context).catch(unlessRefused),
      (link) => client.call('sftp.readlink', { path: link }, context),
    );
    [this.#path, this.#existing] = [path, existing];
    if (existing?.mode && !job.setsModes) this.#mode = existing.mode & 0o7777;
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
      // Another lane's loss takes nothing from the writes that it had acknowledged.
      const refusal = step.catch((error: unknown) => {
        if (error instanceof SftpError) throw error;
      });
      refusal.catch(ignore);
      this.#lastSteps.push(refusal);
    };
    return { file, path, alsoAwait };
  }

  async #overwrite(fill: Fill): Promise<void> {
    // sftp-server seeks before each write unless it appends, and a pipe cannot seek.
    const inOrder = this.#isSpecial && !this.#existing!.isBlockDevice();
    const flags =
      O_WRONLY |
      (inOrder ? O_APPEND : this.plan.staging?.continues(this.#path) ? 0 : O_CREAT | O_TRUNC);
    const file = await this.client.open(this.#path, flags, this.#mode, this.job.at(this.target));
    try {
      await fill(this.#sink(file, this.#isSpecial ? undefined : this.#path));
      await this.#finish(file, !this.#existing || (this.job.setsModes && !this.#isSpecial));
    } finally {
      file.closeUnheard();
    }
  }

  /** False when the server does not permit a temporary file or its renaming. */
  async #replace(fill: Fill, canRepeat: boolean): Promise<boolean> {
    const { job, client } = this;
    const { staging } = this.plan;
    const temporary = staging?.temporary(this.#path) ?? temporaryName(this.#path);
    let file: OpenFile | undefined;
    let mayFallBack = true;
    try {
      file = await this.#openTemporary(temporary);
      mayFallBack = false;
      const isAsCreated =
        this.plan.inTree &&
        !this.#existing &&
        !staging?.continues(temporary) &&
        this.#mode === (this.#mode | 0o600);
      const hasMode =
        isAsCreated && this.modes.isKept(file, temporary, this.#mode, job.at(this.target));
      await this.#inheritOwner(file);
      await fill(this.#sink(file, temporary));
      await this.#finish(file, !(await hasMode));
      job.throwIfAborted();
      mayFallBack = canRepeat;
      await abortable(this.#moveIntoPlace(temporary), job.signal);
      return true;
    } catch (error) {
      const always = job.always(temporary);
      const fallsBack = mayFallBack && isRefusal(error);
      const remove = async (): Promise<void> => {
        if (!staging || fallsBack) await client.call('sftp.unlink', { path: temporary }, always);
      };
      // Windows cannot remove an open file.
      await briefly(file ? file.close(always).then(remove, remove) : remove());
      if (fallsBack) return false;
      throw error;
    }
  }

  /** It is ours to read and write, so that other handles can open it. */
  async #openTemporary(path: Buffer): Promise<OpenFile> {
    const {
      client,
      plan: { staging },
    } = this;
    const [mode, context] = [this.#mode | 0o600, this.job.at(this.target)];
    if (staging?.continues(path)) {
      client.setAttributes(path, { mode }, context).catch(ignore);
      return client.open(path, O_WRONLY, 0, context);
    }
    const create = (): Promise<OpenFile> =>
      client.open(path, O_WRONLY | O_CREAT | O_EXCL, mode, context);
    return create().catch(async (error: unknown) => {
      // A new file, because the server of a lost connection may still write to the old one.
      if (!staging || !hasCode(error, 'SFTP_FAILURE', 'EEXIST')) throw error;
      await client.call('sftp.unlink', { path }, context).catch(unlessRefused);
      return create();
    });
  }

  /** Also makes sure that we may write the old file: a rename would get around its protection. */
  async #inheritOwner(file: OpenFile): Promise<void> {
    if (!this.#existing) return;
    const { uid, gid, mode } = this.#existing;
    const context = this.job.at(this.target);
    const owns = await file
      .setAttributes({ owner: { uid, gid } }, context)
      .then(() => true, unlessRefused);
    if (owns && mode & 0o200) return;
    const probe = await this.client
      .open(this.#path, O_WRONLY, 0, context)
      .catch((error: unknown) => {
        if (hasCode(error, 'EACCES')) throw error;
        return unlessRefused(error);
      });
    probe?.closeUnheard();
    if (owns) return;
    const own = await file.stat(context).catch(unlessRefused);
    if (own)
      await file.setAttributes({ owner: { uid: own.uid, gid } }, context).catch(unlessRefused);
  }

  /** The close is awaited: it is where NFS and quotas report a failed write. */
  async #finish(file: OpenFile, setMode: boolean): Promise<void> {
    const context = this.job.at(this.target);
    const steps = this.#lastSteps.splice(0);
    if (setMode) steps.push(file.setAttributes({ mode: this.#mode }, context).catch(unlessRefused));
    if (this.plan.times && !this.#isSpecial)
      steps.push(file.setAttributes({ times: this.plan.times }, context));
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
