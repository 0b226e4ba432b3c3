import { strings, uint32, WireReader } from '../../util/wire';
import type { SftpClient } from './client';

const EXTENSION = 'users-groups-by-id@openssh.com';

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

  async #ask(uid: number, gid: number): Promise<OwnerNames> {
    const fields = strings(uint32(uid), uint32(gid));
    const reply = new WireReader(
      await this.client.extension(EXTENSION, fields, { operation: 'stat' }),
    );
    const name = (): string | undefined => new WireReader(reply.bytes()).text() || undefined;
    return { owner: name(), group: name() };
  }
}
