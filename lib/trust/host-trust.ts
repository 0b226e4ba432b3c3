import { HostKeyError, SshError } from '../errors';
import type { PublicKey } from '../keys/public-key';
import type { Settings } from '../session/settings';
import { formatTarget } from '../session/target';
import { abortable } from '../util/abort';
import { quote } from '../util/shell';
import { addEntry, findEntries, type KnownHostsEntry, knownHostsName } from './known-hosts';

/** What known_hosts says of a server's key. */
export type HostKeyStatus = 'ok' | 'changed' | 'other-type' | 'revoked' | 'unknown' | 'no-file';

export interface HostKeyInfo {
  host: string;
  port: number;
  status: HostKeyStatus;
  /** Such as `ssh-ed25519`. */
  type: string;
  /** As `SHA256:…`. */
  fingerprint: string;
}

/**
 * `'strict'` trusts only listed keys. `'accept-new'` also adds the key of a host that has none
 * listed. A function decides on every key that is not revoked: only `true` accepts, and nothing is
 * saved.
 */
export type HostKeyPolicy =
  'strict' | 'accept-new' | ((info: HostKeyInfo) => boolean | Promise<boolean>);

/** Decides whether a server is the host that it should be. */
export class HostTrust {
  readonly #name: string;
  #entries: KnownHostsEntry[] = [];
  #anyFile = false;

  constructor(private readonly settings: Settings) {
    this.#name = knownHostsName(settings.host, settings.port);
  }

  async load(): Promise<void> {
    const { knownHosts } = this.settings;
    const found = await Promise.all(knownHosts.map((file) => findEntries(file, this.#name)));
    this.#anyFile = found.some(Boolean);
    this.#entries = found.flatMap((entries) => entries ?? []);
  }

  get #keys(): KnownHostsEntry[] {
    return this.#entries.filter((entry) => !entry.marker);
  }

  get knownTypes(): string[] {
    return this.#keys.map((entry) => entry.type);
  }

  /** The status, and the line that it rests on. */
  #judge(key: PublicKey): [HostKeyStatus, KnownHostsEntry?] {
    const isKey = (entry: KnownHostsEntry): boolean => entry.blob.equals(key.blob);
    const candidates: [HostKeyStatus, KnownHostsEntry?][] = [
      ['revoked', this.#entries.find((entry) => entry.marker === '@revoked' && isKey(entry))],
      ['ok', this.#keys.find(isKey)],
      ['changed', this.#keys.find((entry) => entry.type === key.type)],
      ['other-type', this.#keys[0]],
    ];
    return candidates.find(([, entry]) => entry) ?? [this.#anyFile ? 'unknown' : 'no-file'];
  }

  /** Resolves only when the policy trusts the key. */
  async verify(key: PublicKey, signal: AbortSignal): Promise<void> {
    // The user may have added the key since the last look.
    if (this.#judge(key)[0] !== 'ok') await this.load();
    const [status] = this.#judge(key);
    const { host, port, options } = this.settings;
    const policy = options.hostKeyPolicy ?? 'strict';
    if (status === 'revoked') throw this.#refusal(key);
    if (typeof policy === 'function') {
      const info = { host, port, status, type: key.type, fingerprint: key.fingerprint() };
      if ((await abortable(policy(info), signal)) === true) return;
    } else if (status === 'ok') {
      return;
    } else if (policy === 'accept-new' && (status === 'unknown' || status === 'no-file')) {
      return this.add(key);
    }
    throw this.#refusal(key);
  }

  async add(key: PublicKey): Promise<void> {
    const [file] = this.settings.knownHosts;
    if (!file) throw new SshError('ENOENT', 'there is no known_hosts file to add the key to');
    await addEntry(file, this.#name, key.toString());
    await this.load();
  }

  #refusal(key: PublicKey): HostKeyError {
    const [code, reason] = this.#explain(key);
    const context = { host: formatTarget(this.settings), operation: 'verify host key' };
    return new HostKeyError(code, reason, key.fingerprint(), context);
  }

  #explain(key: PublicKey): [code: string, reason: string] {
    const [status, entry] = this.#judge(key);
    const shown = `the server's key (${key.type} ${key.fingerprint()})`;
    const place = `${entry?.file}:${entry?.line}`;
    if (status === 'revoked') return ['HOST_KEY_REVOKED', `${shown} is revoked at ${place}`];
    if (status === 'ok') return ['HOST_KEY_REJECTED', `hostKeyPolicy refused ${shown}`];
    if (entry) {
      const forget = `ssh-keygen -R ${quote(this.#name).toString()} -f ${quote(entry.file).toString()}`;
      return [
        'HOST_KEY_CHANGED',
        `${shown} is not the ${entry.type} key at ${place}. Someone may be intercepting the ` +
          `connection. If the key was changed on purpose, remove the old one with: ${forget}`,
      ];
    }
    const file = this.settings.knownHosts[0] ?? 'a known_hosts file';
    return [
      'HOST_KEY_UNKNOWN',
      `${shown} is not known. If the fingerprint is right, connect once with ` +
        `hostKeyPolicy: 'accept-new', or add this line to ${file}:\n${this.#name} ${key.toString()}`,
    ];
  }
}
