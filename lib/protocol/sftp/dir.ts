import { inspect } from 'node:util';
import { addCallerStacks } from '../../util/caller-stack';
import type { Entry, Listing } from './listing';
import { FileType, type Stats } from './stats';

/** Like fs.Dirent. */
export class Dirent<Name extends string | Buffer = string> extends FileType {
  /** @internal */
  constructor(
    readonly name: Name,
    readonly parentPath: Name,
    /** As lstat() gives them, without owner and group names. They come with the listing, for free. */
    readonly stats: Stats,
  ) {
    super();
  }

  /** @internal */
  protected get typeMode(): number {
    return this.stats.mode;
  }
}

export type NameEncoding = BufferEncoding | 'buffer';

export function decodeName(name: Buffer, encoding: NameEncoding | null = 'utf8'): string | Buffer {
  return encoding === 'buffer' ? name : name.toString(encoding ?? 'utf8');
}

/** Like fs.Dir. Iterating it closes it, also when the loop is left early. */
export class Dir<Name extends string | Buffer = string>
  implements AsyncIterable<Dirent<Name>>, AsyncDisposable
{
  static {
    addCallerStacks(this);
  }

  readonly path: Name;
  readonly #listing: Listing;
  readonly #encoding?: NameEncoding;
  #batch: Entry[] = [];
  #previous: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(listing: Listing, path: Buffer, encoding?: NameEncoding) {
    this.#listing = listing;
    this.#encoding = encoding;
    this.path = decodeName(path, encoding) as Name;
  }

  /** sftp_readdir. Null at the end. */
  read(): Promise<Dirent<Name> | null> {
    const next = async (): Promise<Dirent<Name> | null> => {
      while (this.#batch.length === 0) {
        const entries = await this.#listing.next();
        if (!entries) return null;
        this.#batch = (await this.#listing.complete(entries)).reverse();
      }
      const { name, stats } = this.#batch.pop()!;
      return new Dirent(decodeName(name, this.#encoding) as Name, this.path, stats);
    };
    return (this.#previous = this.#previous.then(next, next));
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Dirent<Name>, void> {
    try {
      for (let entry; (entry = await this.read());) yield entry;
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    this.#batch = [];
    this.#listing.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Dir { ${inspect(this.path.toString())} }`;
  }
}
