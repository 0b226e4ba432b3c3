import { inspect } from 'node:util';
import { addCallerStacks } from '../../util/caller-stack';
import { join } from '../../util/paths';
import * as check from '../../util/validate';
import { DirectoryWalk } from './directory-walk';
import { type Entry } from './listing';
import { FileType, Stats } from './stats';

/** One entry of a remote directory, like Node.js's `fs.Dirent`. */
export class Dirent<Name extends string | Buffer = string> extends FileType {
  /** @internal */
  constructor(
    /** The entry's name, without its directory. */
    readonly name: Name,
    /** The path of the directory that holds the entry. */
    readonly parentPath: Name,
    /**
     * The entry's attributes as `lstat()` gives them. They come with the listing.
     */
    readonly stats: Stats,
  ) {
    check.ownConstruction(stats instanceof Stats, new.target.name, 'sftp.readdir()');
    super();
  }

  /** @internal */
  protected get typeMode(): number {
    return this.stats.mode;
  }
}

/** How file names are returned: decoded as text, or with `'buffer'` as their bytes. */
export type NameEncoding = BufferEncoding | 'buffer';

export function decodeName(name: Buffer, encoding: NameEncoding | null = 'utf8'): string | Buffer {
  return encoding === 'buffer' ? name : name.toString(encoding ?? 'utf8');
}

/** `folder` is the path from `root` of the directory that the entry is in. */
export function toDirent<Name extends string | Buffer>(
  { name, stats, folder }: Entry & { folder?: Buffer },
  root: Buffer,
  encoding?: NameEncoding | null,
): Dirent<Name> {
  const parent = folder?.length ? join(root, folder) : root;
  return new Dirent(
    decodeName(name, encoding) as Name,
    decodeName(parent, encoding) as Name,
    stats,
  );
}

/**
 * An open remote directory, like Node.js's `fs.Dir`. Iterating over it closes it, also when the
 * loop is left early.
 */
export class Dir<Name extends string | Buffer = string>
  implements AsyncIterable<Dirent<Name>>, AsyncDisposable
{
  static {
    addCallerStacks(this);
  }

  /** The path that the directory was opened with. */
  readonly path: Name;
  readonly #walk: DirectoryWalk;
  readonly #root: Buffer;
  readonly #encoding?: NameEncoding;
  #batch: Entry[] = [];
  #previous: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(walk: DirectoryWalk, path: Buffer, encoding?: NameEncoding) {
    check.ownConstruction(walk instanceof DirectoryWalk, new.target.name, 'sftp.opendir()');
    this.#walk = walk;
    this.#root = path;
    this.#encoding = encoding;
    this.path = decodeName(path, encoding) as Name;
  }

  /** Resolves with the next entry, or with null at the end, as libssh's `sftp_readdir` does. */
  read(): Promise<Dirent<Name> | null> {
    const next = async (): Promise<Dirent<Name> | null> => {
      while (this.#batch.length === 0) {
        const entries = await this.#walk.next();
        if (!entries) return null;
        this.#batch = entries.reverse();
      }
      return toDirent<Name>(this.#batch.pop()!, this.#root, this.#encoding);
    };
    return (this.#previous = this.#previous.then(next, next));
  }

  /** Yields each entry, and then closes the directory. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Dirent<Name>, void> {
    try {
      for (let entry; (entry = await this.read());) yield entry;
    } finally {
      await this.close();
    }
  }

  /** Closes the directory. */
  async close(): Promise<void> {
    this.#batch = [];
    this.#walk.close();
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Dir { ${inspect(this.path.toString())} }`;
  }
}
