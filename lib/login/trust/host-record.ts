import { SshError } from '../../util/errors';
import { expandHome } from '../../util/paths';
import type { Settings } from '../config/settings';
import type { PublicKey } from '../keys/public-key';
import {
  addEntry,
  findEntries,
  hashName,
  type KnownHostsEntry,
  knownHostsName,
} from './known-hosts';
import { isRevokedIn } from './revoked-keys';

/**
 * What known_hosts says of a server's key. `'changed'`: it lists another key of the same type.
 * `'other-type'`: it lists only keys of other types. `'no-file'`: no known_hosts file exists.
 */
export type HostKeyStatus = 'ok' | 'changed' | 'other-type' | 'revoked' | 'unknown' | 'no-file';

export interface Finding {
  status: HostKeyStatus;
  /**
   * The known_hosts line that decided the status. For an unknown host, a line that names the host
   * but cannot be used.
   */
  entry?: KnownHostsEntry;
}

const USER_FILES = ['~/.ssh/known_hosts', '~/.ssh/known_hosts2'];
const GLOBAL_FILES = ['/etc/ssh/ssh_known_hosts', '/etc/ssh/ssh_known_hosts2'];

/** What the known_hosts files say of one host. */
export class HostRecord {
  readonly name: string;
  /** The file that new keys are added to. */
  readonly ownFile?: string;
  readonly #files: string[];
  #entries: KnownHostsEntry[] = [];
  #anyFile = false;

  constructor(private readonly settings: Settings<{ knownHosts?: string | readonly string[] }>) {
    const { host, port, options, config } = settings;
    const own = [options.knownHosts ?? config.UserKnownHostsFile ?? USER_FILES]
      .flat()
      .map(expandHome);
    this.name = config.HostKeyAlias ?? knownHostsName(host, port);
    this.ownFile = own[0];
    this.#files =
      options.knownHosts === undefined
        ? [...own, ...(config.GlobalKnownHostsFile ?? GLOBAL_FILES)]
        : own;
  }

  async #entriesFor(name: string): Promise<KnownHostsEntry[]> {
    const found = await Promise.all(this.#files.map((file) => findEntries(file, name)));
    this.#anyFile = found.some(Boolean);
    return found.flatMap((entries) => entries ?? []);
  }

  async load(): Promise<void> {
    this.#entries = await this.#entriesFor(this.name);
  }

  get knownTypes(): string[] {
    return this.#entries.flatMap(({ marker, key }) => (marker || !key ? [] : key.type));
  }

  /**
   * Looks a key up. The files are read again unless they listed it already, because the user may
   * have added it since.
   */
  async find(key: PublicKey): Promise<Finding> {
    const { host, port, config } = this.settings;
    const list = config.RevokedHostKeys ?? 'none';
    if (list !== 'none' && (await isRevokedIn(list, key)))
      return { status: 'revoked', entry: { file: list, line: 0 } };
    if (judge(this.#entries, key).status !== 'ok') await this.load();
    const finding = judge(this.#entries, key);
    if (finding.status !== 'unknown') return finding;
    // As ssh does, a key that is listed for the host's usual port counts on any other.
    if (port !== 22 && !config.HostKeyAlias) {
      const usual = judge(await this.#entriesFor(knownHostsName(host, 22)), key);
      if (usual.status === 'ok' || usual.status === 'revoked') return usual;
    }
    return this.#anyFile ? finding : { status: 'no-file' };
  }

  async add(key: PublicKey): Promise<void> {
    if (!this.ownFile)
      throw new SshError('ENOENT', 'there is no known_hosts file to add the key to');
    await addEntry(
      this.ownFile,
      this.settings.config.HashKnownHosts ? hashName(this.name) : this.name,
      key.toString(),
    );
  }
}

function judge(entries: KnownHostsEntry[], key: PublicKey): Finding {
  const isKey = (entry: KnownHostsEntry): boolean => entry.key?.blob.equals(key.blob) ?? false;
  const keys = entries.filter((entry) => !entry.marker && entry.key);
  const candidates: Finding[] = [
    {
      status: 'revoked',
      entry: entries.find((entry) => entry.marker === '@revoked' && isKey(entry)),
    },
    { status: 'ok', entry: keys.find(isKey) },
    { status: 'changed', entry: keys.find((entry) => entry.key!.type === key.type) },
    { status: 'other-type', entry: keys[0] },
    { status: 'unknown', entry: entries.find((entry) => entry.marker === '@cert-authority') },
    { status: 'unknown', entry: entries.find((entry) => !entry.key) },
  ];
  return candidates.find(({ entry }) => entry) ?? { status: 'unknown' };
}
