import { defined } from '../../util/validate';
import { strings, uint32, WireReader } from '../../util/wire';
import type { SftpClient } from './client';
import { Stats } from './stats';

const EXTENSION = 'users-groups-by-id@openssh.com';
/** A server must not fill our memory by making up owners. */
const MAX_LISTED = 100_000;

export interface OwnerNames {
  owner?: string;
  group?: string;
}

/**
 * Looks up the names of owners and groups, once for each pair, because SFTP version 3 sends only
 * their numbers.
 */
export class NameCache {
  readonly #known = new Map<string, OwnerNames | Promise<OwnerNames>>();
  readonly #listed = new Map<string, OwnerNames>();

  constructor(private readonly client: SftpClient) {}

  lookUp(uid?: number, gid?: number): OwnerNames | Promise<OwnerNames> | undefined {
    if (uid === undefined || gid === undefined || !this.client.supports(EXTENSION))
      return undefined;
    const key = `${uid}:${gid}`;
    if (!this.#known.has(key)) {
      const asking = this.#ask(uid, gid).catch(() => ({}));
      this.#known.set(key, asking);
      void asking.then((names) => this.#known.set(key, names));
    }
    return this.#known.get(key);
  }

  /** Takes the names from a listing's `ls -l` line, for a server without the extension. */
  noteLongName(uid: number, gid: number, line: string): void {
    const [, owner, group] = /^\S{10,11} +\d+ +(\S+) +(\S+) +\d+ /.exec(line.slice(0, 1024)) ?? [];
    const named = (name?: string): string | undefined => (/\D/.test(name ?? '') ? name : undefined);
    if (this.#listed.size >= MAX_LISTED) this.#listed.clear();
    this.#listed.set(`${uid}:${gid}`, defined({ owner: named(owner), group: named(group) }));
  }

  /** Gives the entries of a listing the names of their owners and groups. */
  async addTo(entries: { stats: Stats }[]): Promise<void> {
    const asking = entries.map(({ stats }) => this.lookUp(stats.uid, stats.gid));
    for (const [index, { stats }] of entries.entries()) {
      const names = asking[index] ?? this.#listed.get(`${stats.uid}:${stats.gid}`);
      if (stats.has('owner')) Object.assign(stats, names instanceof Promise ? await names : names);
    }
  }

  async #ask(uid: number, gid: number): Promise<OwnerNames> {
    const fields = strings(uint32(uid), uint32(gid));
    const asking = this.client.extension(EXTENSION, fields, { operation: 'stat' });
    // Sends the request now. It would otherwise wait for the end of the event loop's turn, in which
    // thousands of other replies may be handled first.
    this.client.thread.flush();
    const reply = new WireReader(await asking);
    const name = (): string | undefined => new WireReader(reply.bytes()).text() || undefined;
    return { owner: name(), group: name() };
  }
}
