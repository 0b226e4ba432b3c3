import { strings, uint32, WireReader } from '../../util/wire';
import type { SftpClient } from './client';

const EXTENSION = 'users-groups-by-id@openssh.com';

export interface OwnerNames {
  owner?: string;
  group?: string;
}

/** SFTP version 3 sends only numbers for owners. This asks for each pair's names once. */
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
