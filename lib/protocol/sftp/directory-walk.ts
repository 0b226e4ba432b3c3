import type { CallContext } from '../../addon/session-thread';
import { join } from '../../util/paths';
import { SftpClient } from './client';
import { type Entry, isSafeName, Listing, whyUnsafe } from './listing';

/** The entries of a directory for opendir(), and with `recursive` of all below it. One handle is open at a time. */
export class DirectoryWalk {
  /** The folders still to be read, as paths from the root. */
  readonly #unread: Buffer[] = [];
  #folder: Buffer = Buffer.alloc(0);
  #isClosed = false;

  private constructor(
    private readonly client: SftpClient,
    private readonly root: Buffer,
    private readonly recursive: boolean,
    private readonly context: CallContext,
    private listing: Listing,
  ) {}

  static async open(
    client: SftpClient,
    root: Buffer,
    recursive: boolean,
    context: CallContext,
  ): Promise<DirectoryWalk> {
    return new DirectoryWalk(
      client,
      root,
      recursive,
      context,
      await Listing.open(client, root, context),
    );
  }

  /** Returns the next entries, or undefined at the end. Links are not followed. */
  async next(): Promise<(Entry & { folder: Buffer })[] | undefined> {
    const { client, context } = this;
    const listed = await this.listing.next();
    if (!listed) return (await this.#enterNext()) ? [] : undefined;
    const entries = await this.listing.complete(listed);
    await client.names.addTo(entries);
    for (const { name, stats } of this.recursive ? entries : []) {
      if (!isSafeName(name)) throw client.thread.fail('UNSAFE_NAME', whyUnsafe(name), context);
      if (stats.isDirectory()) this.#unread.push(join(this.#folder, name));
    }
    return entries.map((entry) => ({ ...entry, folder: this.#folder }));
  }

  async #enterNext(): Promise<boolean> {
    const folder = this.#unread.pop();
    if (!folder) return false;
    this.listing.close();
    const path = join(this.root, (this.#folder = folder));
    this.listing = await Listing.open(this.client, path, { ...this.context, path });
    if (this.#isClosed) this.listing.close();
    return true;
  }

  close(): void {
    this.#isClosed = true;
    this.listing.close();
  }
}
