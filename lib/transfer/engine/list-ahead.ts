import { subfolders } from '../../local/fs';
import type { Entry } from '../../protocol/sftp/listing';
import { ignore } from '../../util/abort';
import { asBinary, join } from '../../util/paths';
import type { Pool } from '../../util/pool';
import type { Side } from './sides';

/** A larger tree is wide enough to keep the network busy without guesses. */
const MAX_FOLDERS = 4000;
/** The most entries that wait in memory for the walk to reach their folder. */
const MAX_ENTRIES = 100_000;

/**
 * Lists a server's folders before a download's walk reaches them. The walk needs two round trips
 * for each level of the tree, but an earlier local copy shows which folders to expect at every
 * level.
 */
export class ListAhead {
  /** By the source folder's path. Undefined where the listing failed, which the walk then repeats. */
  readonly #listings = new Map<string, Promise<Entry[] | undefined>>();
  /** The folders that the walk has asked for. */
  readonly #reached = new Set<string>();
  readonly #running = new Set<Promise<unknown>>();
  #folders = 0;
  #entries = 0;
  #isStopped = false;

  constructor(
    private readonly source: Side,
    private readonly pool: Pool,
  ) {}

  /** Lists each folder below `from` that has a counterpart below the local folder `to`. */
  async start(from: Buffer, to: Buffer): Promise<void> {
    for (const name of await subfolders(to).catch(() => [])) {
      if (this.#isStopped || ++this.#folders > MAX_FOLDERS) continue;
      const folder = join(from, name);
      this.pool.add(() => this.#list(folder));
      void this.start(folder, join(to, name));
    }
  }

  /** The folder's entries, unless the caller has to list it. It never waits for a place in the pool. */
  async take(folder: Buffer): Promise<Entry[] | undefined> {
    const key = asBinary(folder);
    const listing = this.#listings.get(key);
    if (!this.#listings.delete(key) && this.#reached.size < MAX_FOLDERS) this.#reached.add(key);
    const entries = await listing;
    this.#entries -= entries?.length ?? 0;
    return entries;
  }

  /** Resolves when no listing is under way. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#running);
  }

  async #list(folder: Buffer): Promise<void> {
    const key = asBinary(folder);
    if (this.#isStopped || this.#reached.has(key)) return;
    const all: Entry[] = [];
    const collect = (entries: Entry[]): void => {
      if (this.#isStopped || this.#entries > MAX_ENTRIES) throw new Error('not wanted');
      this.#entries += entries.length;
      all.push(...entries);
    };
    const listing = this.source.list(folder, collect, ignore).then(
      () => all,
      () => void (this.#entries -= all.length),
    );
    this.#listings.set(key, listing);
    this.#running.add(listing);
    await listing;
    this.#running.delete(listing);
  }
}
