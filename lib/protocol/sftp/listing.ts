import type { ResultOf } from '../../addon/operations';
import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { hasCode, unlessRefused } from '../../util/errors';
import { S_IFDIR, S_IFMT, S_IFREG } from '../../util/file-types';
import { join } from '../../util/paths';
import { allFinished } from '../../util/pool';
import type { SftpClient } from './client';
import { ifNotDirectory, withExactCode } from './exact-codes';
import type { OnClose } from './handle-limit';
import { Stats } from './stats';

/** The most entries that a listing may collect in memory. opendir() has no such limit. */
export const MAX_ENTRIES = 2_000_000;
const MAX_REPLIES = 100_000;
/** A folder that changes while it is read may list a name again, but not over and over. */
const MAX_REPEATS = 64;
const MAX_READS_IN_FLIGHT = 32;
const LOOKS_AT_ONCE = 1000;

export interface Entry {
  name: Buffer;
  /** The attributes of the entry itself, not of what a link points to. */
  stats: Stats;
}

/**
 * Whether a name from a server stays inside its folder. `..`, or a name with a slash, would lead
 * elsewhere.
 */
export function isSafeName(name: Buffer): boolean {
  return name.length > 0 && !name.includes(0x2f) && !isDots(name);
}

export const whyUnsafe = (name: Buffer): string =>
  `the server listed the name ${JSON.stringify(name.toString())}`;

const isDots = (name: Buffer): boolean => name.length <= 2 && /^\.\.?$/.test(name.toString());

const isComplete = (stats: Stats): boolean =>
  stats.has('type') && stats.has('size') && stats.has('times');

/** An open directory, read a reply at a time with several requests in flight. */
export class Listing {
  readonly #reads: Promise<ResultOf<'directory.read'>>[] = [];
  #depth = 2;
  #shortReplies = 0;
  #ended = false;
  #closed = false;

  private constructor(
    private readonly client: SftpClient,
    private readonly id: number,
    private readonly path: Buffer,
    private readonly context: CallContext,
    private readonly onClose?: OnClose,
  ) {}

  /**
   * Opens a directory like open(), but waits while the server's limit of handles is reached. The
   * caller must keep HandleLimit's rule.
   */
  static openWhenRoom(client: SftpClient, path: Buffer, context: CallContext): Promise<Listing> {
    const open = (onClose?: OnClose): Promise<Listing> =>
      Listing.open(client, path, context, onClose);
    return client.handleLimit?.run('folder', context.signal, open) ?? open();
  }

  static async open(
    client: SftpClient,
    path: Buffer,
    context: CallContext,
    onClose?: OnClose,
  ): Promise<Listing> {
    const directory = client.thread.newId();
    const discard = (): void => client.thread.post('directory.close', { directory });
    const opening = client.call('sftp.opendir', { path, directory }, { ...context, discard });
    await withExactCode(opening, client, path, context, ifNotDirectory).catch(
      async (error: unknown) => {
        // Erlang's server gives no reason for a folder that is missing, but does for its stat.
        const reason =
          hasCode(error, 'SFTP_FAILURE') &&
          (await client.stat(path, context).catch((why: unknown) => why));
        throw hasCode(reason, 'ENOENT') ? reason : error;
      },
    );
    return new Listing(client, directory, path, context, onClose);
  }

  /** Returns the entries of the next reply, or undefined at the end. */
  async next(): Promise<Entry[] | undefined> {
    if (this.#closed)
      throw this.client.thread.fail('CLOSED', 'the directory is closed', this.context);
    while (!this.#ended && this.#reads.length < this.#depth) {
      const read = this.client.thread.call('directory.read', { directory: this.id }, this.context);
      read.catch(ignore);
      this.#reads.push(read);
    }
    // A server that works out of order may have entries in a reply after the one that said EOF.
    for (let read; (read = this.#reads.shift());) {
      const reply = await (this.#ended ? read.catch(ignore) : read);
      if (reply?.attributes.length) return this.#parse(reply);
      this.#ended = true;
    }
    return undefined;
  }

  #parse({ names, attributes, longNames }: ResultOf<'directory.read'>): Entry[] {
    for (const owners of longNames) this.client.names.noteLongName(...owners);
    // A short reply is likely the last, unless this server's are all short.
    const wanted = attributes.length < 100 ? ++this.#shortReplies : this.#depth + 2;
    this.#depth = Math.min(MAX_READS_IN_FLIGHT, wanted);
    const entries: Entry[] = [];
    let start = 0;
    for (const each of attributes) {
      const name = names.subarray(start, names.indexOf(0, start));
      start += name.length + 1;
      if (!isDots(name)) entries.push({ name, stats: new Stats(each) });
    }
    return entries;
  }

  /** Asks for the attributes that the server left out of these entries. */
  complete(entries: Entry[]): Promise<Entry[]> {
    const { client, context } = this;
    const complete = async ({ name, stats }: Entry): Promise<Entry> => {
      if (isComplete(stats) || !isSafeName(name)) return { name, stats };
      const path = join(this.path, name);
      const found = await client.lstat(path, context).catch(unlessRefused);
      const isBetter =
        found && (!stats.has('type') || (found.mode & S_IFMT) === (stats.mode & S_IFMT));
      return { name, stats: await withType(client, path, isBetter ? found : stats, context) };
    };
    return Promise.all(entries.map(complete));
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    const [{ thread }, args] = [this.client, { directory: this.id }];
    if (this.onClose) this.onClose(thread.call('directory.close', args, {}));
    else thread.post('directory.close', args);
  }
}

/**
 * Fills in a type that the server left out: the path is a folder if it can be listed, and otherwise
 * a file.
 */
export async function withType(
  client: SftpClient,
  path: Buffer,
  stats: Stats,
  context: CallContext,
): Promise<Stats> {
  if (stats.has('type')) return stats;
  const listing = await Listing.openWhenRoom(client, path, context).catch(unlessRefused);
  listing?.close();
  return stats.withMode(
    listing ? S_IFDIR | (stats.mode || 0o755) : S_IFREG | (stats.mode || 0o644),
  );
}

/** Passes a directory's entries to `take`, as they come. `take` must not wait for the server. */
export async function list(
  client: SftpClient,
  path: Buffer,
  context: CallContext,
  take: (entries: Entry[]) => void | Promise<void>,
): Promise<void> {
  const listing = await Listing.openWhenRoom(client, path, context);
  const incomplete: Entry[] = [];
  try {
    const firstNames = new Set<string | undefined>();
    for (let entries, count = 0, replies = 1; (entries = await listing.next()); replies++) {
      firstNames.add(entries[0]?.name.toString('latin1'));
      if (replies - firstNames.size > MAX_REPEATS)
        throw client.thread.fail(
          'LIMIT_EXCEEDED',
          'the server lists the same names over and over',
          context,
        );
      if ((count += entries.length) > MAX_ENTRIES || replies > MAX_REPLIES) {
        const reason = `the listing has over ${MAX_ENTRIES} entries or ${MAX_REPLIES} replies; read it with opendir()`;
        throw client.thread.fail('LIMIT_EXCEEDED', reason, context);
      }
      for (const entry of entries) if (!isComplete(entry.stats)) incomplete.push(entry);
      await take(entries.filter(({ stats }) => isComplete(stats)));
    }
  } finally {
    listing.close();
  }
  for (let at = 0; at < incomplete.length; at += LOOKS_AT_ONCE)
    await take(await listing.complete(incomplete.slice(at, at + LOOKS_AT_ONCE)));
}

/** Lists a whole directory, within the limit of open handles. */
export async function listAll(
  client: SftpClient,
  path: Buffer,
  context: CallContext,
): Promise<Entry[]> {
  const all: Entry[] = [];
  await client.handles.run(() =>
    list(client, path, context, (entries) => void all.push(...entries)),
  );
  const unsafe = all.find(({ name }) => !isSafeName(name));
  if (unsafe) throw client.thread.fail('UNSAFE_NAME', whyUnsafe(unsafe.name), context);
  return all;
}

/** Everything below a directory, with the folder that each entry is in. Links are not followed. */
export async function listTree(
  client: SftpClient,
  root: Buffer,
  context: CallContext,
): Promise<(Entry & { folder: Buffer })[]> {
  const found: (Entry & { folder: Buffer })[] = [];
  const visit = async (folder: Buffer): Promise<void> => {
    const path = folder.length > 0 ? join(root, folder) : root;
    const entries = await listAll(client, path, { ...context, path });
    for (const entry of entries) found.push({ ...entry, folder });
    if (found.length > MAX_ENTRIES) {
      throw client.thread.fail(
        'LIMIT_EXCEEDED',
        `the tree has over ${MAX_ENTRIES} entries`,
        context,
      );
    }
    const folders = entries.filter(({ stats }) => stats.isDirectory());
    await allFinished(folders.map(({ name }) => visit(join(folder, name))));
  };
  await visit(Buffer.alloc(0));
  return found;
}
