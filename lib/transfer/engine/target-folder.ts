import type { Stats } from '../../protocol/sftp/stats';
import { unlessRefused } from '../../util/errors';
import type { Job } from './job';
import type { TargetSide } from './sides';

const OWNER_ALL = 0o700;
const SETGID = 0o2000;
const STICKY = 0o1000;

/**
 * What happens to the mode of a folder that exists already. `keep` leaves it. `set` gives it the
 * source's. `repair` does that only if the folder looks as if an interrupted attempt had made it.
 */
type ExistingMode = 'keep' | 'set' | 'repair';

type FolderSide = Pick<TargetSide, 'makeFolder' | 'stat' | 'setAttributes'>;

/**
 * One folder of a tree at the target. It is made with its final mode at once, except that its owner
 * may write, so that an interrupted attempt leaves no mode that the next would mistake for the
 * user's.
 */
export class TargetFolder {
  /** The folder's current mode, if that is known. */
  #mode?: number;
  /** The mode that the folder is to end with. Undefined leaves it alone. */
  #finalMode?: number;

  private constructor(
    private readonly job: Job,
    private readonly target: FolderSide,
    private readonly path: Buffer,
    private readonly source: Stats,
    /** This transfer has made the folder, so it is empty. */
    readonly isNew: boolean,
  ) {}

  /** Makes the folder, or takes the one that is there. Afterwards its contents can be written. */
  static async enter(
    job: Job,
    target: FolderSide,
    path: Buffer,
    source: Stats,
    { isRoot, ifThere, listed }: { isRoot: boolean; ifThere: ExistingMode; listed?: Stats },
  ): Promise<TargetFolder> {
    const wanted = source.mode & (STICKY | 0o777);
    const existing = listed?.isDirectory()
      ? listed
      : await target.makeFolder(path, wanted | OWNER_ALL, isRoot);
    const folder = new TargetFolder(job, target, path, source, !existing);
    if (!existing) folder.#finalMode = wanted;
    if (!existing || ifThere === 'keep') return folder;

    const mode = (folder.#mode = existing.mode & 0o7777);
    // An earlier attempt may have left a read-only folder writable, or have finished it.
    const isEarlierCopy =
      (wanted & OWNER_ALL) !== OWNER_ALL &&
      ((mode ^ wanted) & 0o077) === 0 &&
      (~mode & wanted & OWNER_ALL) === 0;
    if (isEarlierCopy || ifThere === 'set') {
      folder.#finalMode = wanted | (mode & (SETGID | STICKY));
      if ((mode & OWNER_ALL) !== OWNER_ALL) await folder.#setMode(mode | OWNER_ALL);
    }
    return folder;
  }

  /**
   * Restores the bits that the umask removed. This may run while the folder's contents are being
   * written.
   */
  async correctMode(): Promise<void> {
    if (this.#finalMode === undefined) return;
    if (this.isNew) {
      const found = await this.target.stat(this.path).catch(unlessRefused);
      this.#mode = found && found.mode & 0o7777;
      this.#finalMode |= (this.#mode ?? 0) & SETGID;
    }
    // A chmod by somebody outside the group clears setgid, and the contents would not inherit the group.
    if (!(this.#finalMode & SETGID)) await this.#setMode(this.#finalMode | OWNER_ALL);
  }

  /**
   * After correctMode(): whether finish() has to set the mode or the times once the contents are
   * written.
   */
  get needsFinish(): boolean {
    return (
      Boolean(this.job.options.preserveTimes) || this.#mode !== (this.#finalMode ?? this.#mode)
    );
  }

  /**
   * Sets the final mode and the times. This comes after the contents, which need the folder
   * writable and change its times.
   */
  finish(): Promise<void> {
    const mode = this.#finalMode === this.#mode ? undefined : this.#finalMode;
    return this.target.setAttributes(this.path, { mode, times: this.job.timesOf(this.source) });
  }

  async #setMode(mode: number): Promise<void> {
    if (mode !== this.#mode) await this.target.setAttributes(this.path, { mode });
    this.#mode = mode;
  }
}
