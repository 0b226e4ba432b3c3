// Detects a tree that would be copied into itself, or through a loop of symbolic links.
import { waitBriefly } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { basename, join } from '../../util/paths';
import { temporaryName } from '../../util/temporary-names';
import type { Job } from './job';
import type { TargetSide } from './sides';

/** A folder of a tree, at both ends. */
export interface FolderPair {
  from: Buffer;
  to: Buffer;
  /** The folder's path from the tree's root. */
  relative: Buffer;
  /** The source's real path, where links are followed. */
  real?: Buffer;
  parent?: FolderPair;
}

/** Whether a folder of the source and one of the target are the same folder. */
export type SamenessTest = (from: Buffer, to: Buffer, isLikely?: boolean) => Promise<boolean>;

/**
 * Makes a SamenessTest that creates a temporary folder at the target, and asks `isAtSource` whether
 * it appears at the source.
 */
export function markerTest(
  target: Pick<TargetSide, 'makeFolder' | 'removeFolder'>,
  isAtSource: (path: Buffer) => Promise<unknown>,
): SamenessTest {
  return async (from, to) => {
    const marker = temporaryName(join(to, Buffer.from('marker')));
    try {
      await target.makeFolder(marker, 0o755, false);
      return Boolean(await isAtSource(join(from, basename(marker))));
    } catch (error) {
      if (hasCode(error, 'CONNECTION_LOST', 'CLOSED', 'ABORT_ERR')) throw error;
      return false;
    } finally {
      await waitBriefly(target.removeFolder(marker));
    }
  };
}

/**
 * Throws ELOOP if a folder is one of its own ancestors. All of them must have their `real` path.
 */
export function refuseLoop(job: Job, folder: FolderPair): void {
  for (let above = folder.parent; above; above = above.parent) {
    if (above.real?.equals(folder.real!))
      throw job.error('ELOOP', 'the link leads to a folder that contains it', folder.from);
  }
}

export const intoItselfError = (job: Job, path: Buffer): Error =>
  job.error('EINVAL', 'a folder cannot be copied into itself', path);

/**
 * Detects that a source folder is the target, as can happen on localhost or on a shared disk. Such
 * a copy would never end. Equal paths prove nothing between two machines, so they only select the
 * folders to test.
 */
export class SelfCopyDetector {
  #rootName?: Promise<Buffer>;

  constructor(
    private readonly root: Buffer,
    private readonly realpath: (path: Buffer) => Promise<Buffer>,
    private readonly areOne: SamenessTest,
  ) {}

  /** The last name of the target's real path. Calling this early hides its round trip. */
  rootName(): Promise<Buffer> {
    return (this.#rootName ??= this.realpath(this.root).then(basename, () => basename(this.root)));
  }

  async isTarget(folder: FolderPair): Promise<boolean> {
    const name = basename(folder.real ?? folder.from);
    if (name.equals(await this.rootName()) && (await this.areOne(folder.from, this.root)))
      return true;

    // A link may lead to any folder of the target.
    const isLink =
      folder.real !== undefined &&
      !folder.real.equals(join(folder.parent!.real!, basename(folder.from)));
    // Where a chroot or a mount gives the target another name, its copy shows as `a/b/a/b`.
    const half = folder.relative.subarray(0, folder.relative.length >> 1);
    const isRepeat = join(half, half).equals(folder.relative);
    for (
      let above = folder.parent;
      above?.relative.length && (isLink || isRepeat);
      above = above.parent
    ) {
      if (isLink && name.equals(basename(above.to)) && (await this.areOne(folder.from, above.to)))
        return true;
      if (isRepeat && above.relative.equals(half)) return this.areOne(above.from, this.root, true);
    }
    return false;
  }
}
