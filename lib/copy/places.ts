// What a copy needs of each side, beyond what a transfer does.
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { exec } from '../command/exec';
import { hasCode } from '../errors';
import { makeDirectories } from '../sftp/directories';
import { glob } from '../sftp/glob';
import { readAhead } from '../sftp/pipeline';
import type { Stats } from '../sftp/stats';
import type { Range } from '../transfer/chunks';
import { LocalSide } from '../transfer/local-side';
import { RemoteSide } from '../transfer/remote-side';
import type { Lane, Source, Target } from '../transfer/sides';
import { ignore } from '../util/abort';
import { hashRange } from '../util/files';
import { globHere } from '../util/glob';
import { join } from '../util/paths';

export interface Place extends Source, Target {
  expand(path: Buffer): Promise<Buffer>;
  glob(pattern: Buffer): Promise<Buffer[]>;
  /** True where surely nothing has this name, not even a link. */
  isVacant(path: Buffer): Promise<boolean>;
  makeFolders(path: Buffer): Promise<unknown>;
  remove(path: Buffer): Promise<void>;
  /** Differs once the file has changed, as far as this side can tell. */
  version(path: Buffer, stats: Stats): Promise<string>;
  /** SHA-256, in hex. With `onlyThere`, undefined where the bytes would have to be fetched for it. */
  digest(path: Buffer, range: Range, onlyThere?: boolean): Promise<string | undefined>;
}

const isMissing = (look: Promise<unknown>): Promise<boolean> =>
  look.then(
    () => false,
    (error) => hasCode(error, 'ENOENT'),
  );

export class LocalPlace extends LocalSide implements Place {
  async expand(path: Buffer): Promise<Buffer> {
    return path;
  }

  async glob(pattern: Buffer): Promise<Buffer[]> {
    const paths = await globHere(pattern.toString());
    const found = await Promise.all(paths.map((path) => fs.lstat(path).catch(ignore)));
    return paths.filter((_, index) => found[index]).map((path) => Buffer.from(path));
  }

  isVacant(path: Buffer): Promise<boolean> {
    return isMissing(fs.lstat(path));
  }

  makeFolders(path: Buffer): Promise<unknown> {
    return this.job.locally(path, () => fs.mkdir(path, { recursive: true }));
  }

  remove(path: Buffer): Promise<void> {
    return fs.unlink(path);
  }

  async version(path: Buffer): Promise<string> {
    const { size, mtimeNs, ctimeNs } = await this.job.locally(path, () =>
      fs.stat(path, { bigint: true }),
    );
    return `${size} ${mtimeNs} ${ctimeNs}`;
  }

  digest(path: Buffer, range: Range): Promise<string> {
    return this.job.locally(path, async () =>
      (await hashRange(path, range, createHash('sha256'), this.job.signal)).digest('hex'),
    );
  }
}

/** Reading this much takes less than starting a command. */
const SMALL = 256 << 10;
/** The size proves that the shell sees the same file as SFTP, which may be in a chroot. */
const HASH_SCRIPT =
  'test $(wc -c <"$1") -ge "$4" && tail -c "+$2" "$1" | head -c "$3" | { sha256sum || shasum -a 256 || openssl dgst -sha256 -r; }';

export class RemotePlace extends RemoteSide implements Place {
  #hasShell = true;

  expand(path: Buffer): Promise<Buffer> {
    return this.onLane(({ client }) => client.expand(path, this.job.at(path)));
  }

  glob(pattern: Buffer): Promise<Buffer[]> {
    return this.onLane(({ client }) =>
      glob(client, Buffer.from('.'), pattern.toString(), this.job.at(pattern)),
    );
  }

  isVacant(path: Buffer): Promise<boolean> {
    return isMissing(this.onLane(({ client }) => client.lstat(path, this.job.at(path))));
  }

  makeFolders(path: Buffer): Promise<unknown> {
    return this.onLane(({ client }) => makeDirectories(client, path, 0o777, this.job.at(path)));
  }

  remove(path: Buffer): Promise<void> {
    return this.onLane(({ client }) => client.call('sftp.unlink', { path }, this.job.always(path)));
  }

  async version(_: Buffer, { size, mtimeMs }: Stats): Promise<string> {
    return `${size} ${mtimeMs / 1000}`;
  }

  digest(path: Buffer, range: Range, onlyThere = false): Promise<string | undefined> {
    return this.onLane(async (lane) => {
      if (range[1] - range[0] <= SMALL) return this.#hashHere(lane, path, range);
      return (
        (await this.#hashThere(lane, path, range)) ??
        (onlyThere ? undefined : this.#hashHere(lane, path, range))
      );
    });
  }

  async #hashThere(
    { connection }: Lane,
    path: Buffer,
    [start, end]: Range,
  ): Promise<string | undefined> {
    if (!connection || !this.#hasShell) return undefined;
    const file = path[0] === 0x2f ? path : join(Buffer.from('.'), path);
    const command = [
      'sh',
      '-c',
      HASH_SCRIPT,
      'sh',
      file,
      ...[start + 1, end - start, end].map(String),
    ];
    const result = await exec(connection, command, {
      check: false,
      maxBuffer: 1 << 16,
      forwardAgent: false,
      signal: this.job.signal,
    }).catch((error: unknown) => {
      if (
        hasCode(error, 'REQUEST_REFUSED', 'CHANNEL_LIMIT', 'MAX_BUFFER', 'CLOSED') &&
        !connection.link.failure
      )
        return undefined;
      throw error;
    });
    const hash = /^[0-9a-f]{64}(?= )/m.exec(String(result?.stdout))?.[0];
    this.#hasShell &&= hash !== undefined;
    return hash;
  }

  async #hashHere({ client }: Lane, path: Buffer, [start, end]: Range): Promise<string> {
    const context = this.job.at(path);
    const file = await client.open(path, constants.O_RDONLY, 0, context);
    try {
      const hash = createHash('sha256');
      for await (const bytes of readAhead(file, start, end, {}, context)) hash.update(bytes);
      return hash.digest('hex');
    } finally {
      file.closeUnheard();
    }
  }
}
