// The sides of a copy(), which add wildcards and resuming to those of a plain transfer.
import * as fs from '../../local/fs';
import { globLocally } from '../../local/glob';
import { glob } from '../../protocol/sftp/glob';
import type { Stats } from '../../protocol/sftp/stats';
import { hasCode, unless } from '../../util/errors';
import { join } from '../../util/paths';
import type { ByteRange } from '../engine/chunks';
import { LocalSide } from '../engine/local-side';
import { RemoteSide } from '../engine/remote-side';
import type { Side, SourceSide, TargetSide } from '../engine/sides';

export interface CopySide extends SourceSide, TargetSide {
  expand(path: Buffer): Promise<Buffer>;
  /**
   * Returns the paths below `folder` that match, each starting with `folder`. An empty `folder` is
   * the login folder.
   */
  glob(folder: Buffer, pattern: string): Promise<Buffer[]>;
  /** Returns text that differs once the file has changed, as far as this side can tell. */
  version(path: Buffer, stats: Stats): Promise<string>;
  /** As digest(), but undefined where that would take a large download. */
  cheapDigest(path: Buffer, range: ByteRange): Promise<string | undefined>;
}

/** Returns a path's attributes, or undefined if it does not exist or we may not see it. */
export function statIfVisible(
  side: Side,
  path: Buffer,
  how: 'stat' | 'lstat' = 'stat',
): Promise<Stats | undefined> {
  return side[how](path).catch(
    unless('ENOENT', 'ENOTDIR', 'EACCES', 'UNSUPPORTED', 'SFTP_FAILURE'),
  );
}

/**
 * Tells whether nothing, not even a dangling link, has this path. False if that cannot be known.
 */
export function isAbsent(side: Side, path: Buffer): Promise<boolean> {
  return side.lstat(path).then(
    () => false,
    (error) => hasCode(error, 'ENOENT'),
  );
}

export class LocalCopySide extends LocalSide implements CopySide {
  async expand(path: Buffer): Promise<Buffer> {
    return path;
  }

  glob(folder: Buffer, pattern: string): Promise<Buffer[]> {
    return this.job.runLocally(folder, () => globLocally(folder, pattern));
  }

  version(path: Buffer): Promise<string> {
    return this.job.runLocally(path, () => fs.version(path));
  }

  cheapDigest(path: Buffer, range: ByteRange): Promise<string> {
    return this.digest(path, range);
  }
}

export class RemoteCopySide extends RemoteSide implements CopySide {
  expand(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) => client.expand(path, this.job.context(path)));
  }

  async glob(folder: Buffer, pattern: string): Promise<Buffer[]> {
    const context = this.job.context(join(folder, Buffer.from(pattern)));
    const start = folder.length > 0 ? folder : Buffer.from('.');
    const found = await this.withHandle(({ client }) => glob(client, start, pattern, context));
    return found.map((path) => join(folder, path));
  }

  async version(_: Buffer, { size, mtimeMs }: Stats): Promise<string> {
    return `${size} ${mtimeMs / 1000}`;
  }
}
