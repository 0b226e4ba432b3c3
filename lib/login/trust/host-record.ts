import { expandHome, homeFolder } from '../../local/paths';
import { system } from '../../system/system';
import { SshError } from '../../util/errors';
import { algorithmList, type HostKeyExpectations } from '../config/algorithms';
import type { Settings } from '../config/settings';
import { certificateIn } from '../keys/certificate';
import type { PublicKey } from '../keys/public-key';
import { certificateFault } from './certificate-check';
import {
  addEntry,
  findEntries,
  hashName,
  type KnownHostsEntry,
  knownHostsName,
} from './known-hosts';
import { entriesByCommand } from './known-hosts-command';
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
  /** What is wrong with the server's certificate, where that was not enough to trust it. */
  certificateFault?: string;
}

const USER_FILES = ['~/.ssh/known_hosts', '~/.ssh/known_hosts2'];
const GLOBAL_FILES = ['ssh_known_hosts', 'ssh_known_hosts2'].map(
  (name) => `${system.sshFolder}/${name}`,
);

/** What the known_hosts files and KnownHostsCommand say of one host. */
export class HostRecord {
  readonly name: string;
  /** The file that new keys are added to. */
  readonly ownFile?: string;
  readonly #files: string[];
  #entries: KnownHostsEntry[] = [];
  #expected: KnownHostsEntry[] = [];
  #anyFile = false;

  constructor(private readonly settings: Settings<{ knownHosts?: string | readonly string[] }>) {
    const { host, port, options, config } = settings;
    const own = [
      options.knownHosts ?? config.UserKnownHostsFile ?? (homeFolder() ? USER_FILES : []),
    ]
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

  /** Reads what is known before connecting, for `expectations`. */
  async prepare(signal: AbortSignal): Promise<void> {
    await this.load();
    const usual = this.#usualName === undefined ? [] : await this.#entriesFor(this.#usualName);
    this.#expected = [
      ...this.#entries,
      ...usual.filter(({ marker }) => marker),
      ...(await entriesByCommand(this.settings, this.name, undefined, signal)),
    ];
  }

  get expectations(): HostKeyExpectations {
    const entries = this.#expected.filter(({ key }) => key);
    const { RevokedHostKeys = 'none' } = this.settings.config;
    return {
      types: entries.flatMap(({ marker, key }) => (marker ? [] : key!.type)),
      hasAuthority: entries.some(({ marker }) => marker === '@cert-authority'),
      hasRevocations:
        RevokedHostKeys !== 'none' || entries.some(({ marker }) => marker === '@revoked'),
    };
  }

  /** As in ssh, what is listed for the host's usual port counts on any other. */
  get #usualName(): string | undefined {
    const { host, port, config } = this.settings;
    return port === 22 || config.HostKeyAlias ? undefined : knownHostsName(host, 22);
  }

  /**
   * Looks up the key or certificate that the server presented. The files are read again unless they
   * listed it already, because the user may have added it since.
   */
  async find(presented: PublicKey, signal?: AbortSignal): Promise<Finding> {
    const list = this.settings.config.RevokedHostKeys ?? 'none';
    if (list !== 'none' && (await isRevokedIn(list, presented.plain, certificateIn(presented))))
      return { status: 'revoked', entry: { file: list, line: 0 } };
    const printedFor = (name: string): Promise<KnownHostsEntry[]> =>
      entriesByCommand(this.settings, name, presented, signal);
    const printed = await printedFor(this.name);
    let finding = await this.#judge([...this.#entries, ...printed], presented);
    if (finding.status !== 'ok') {
      await this.load();
      finding = await this.#judge([...this.#entries, ...printed], presented);
    }
    if (finding.status !== 'unknown') return finding;
    const name = this.#usualName;
    if (name !== undefined) {
      const entries = [...(await this.#entriesFor(name)), ...(await printedFor(name))];
      const usual = await this.#judge(entries, presented);
      if (usual.status === 'ok' || usual.status === 'revoked') return usual;
      if (!finding.entry && usual.certificateFault && usual.entry?.marker) return usual;
    }
    return this.#anyFile || finding.entry ? finding : { status: 'no-file' };
  }

  /** As in ssh, a certificate that does not hold is treated as the plain key in it. */
  async #judge(entries: KnownHostsEntry[], presented: PublicKey): Promise<Finding> {
    const finding = judgePlainKey(entries, presented.plain);
    if (!presented.certified || finding.status === 'revoked') return finding;
    const certificate = certificateIn(presented);
    if (!certificate) return { ...finding, certificateFault: 'is damaged' };
    const naming = (wanted: KnownHostsEntry['marker']): KnownHostsEntry | undefined =>
      entries.find(({ marker, key }) => marker === wanted && key?.isSameKey(certificate.authority));
    const [revocation, entry] = [naming('@revoked'), naming('@cert-authority')];
    if (revocation) return { status: 'revoked', entry: revocation };
    const { host, config } = this.settings;
    const fault = entry
      ? await certificateFault(certificate, {
          kind: 'host',
          principal: config.HostKeyAlias ?? host,
          algorithms: algorithmList('CASignatureAlgorithms', config.CASignatureAlgorithms),
        })
      : `is from another authority, ${certificate.claims.signerFingerprint}`;
    return fault === undefined ? { status: 'ok', entry } : { ...finding, certificateFault: fault };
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

function judgePlainKey(entries: KnownHostsEntry[], key: PublicKey): Finding {
  const isKey = (entry: KnownHostsEntry): boolean => entry.key?.blob.equals(key.blob) ?? false;
  const keys = entries.filter((entry) => !entry.marker && entry.key);
  const candidates: Finding[] = [
    {
      status: 'revoked',
      entry: entries.find((entry) => entry.marker === '@revoked' && entry.key?.isSameKey(key)),
    },
    { status: 'ok', entry: keys.find(isKey) },
    { status: 'changed', entry: keys.find((entry) => entry.key!.type === key.type) },
    { status: 'other-type', entry: keys[0] },
    { status: 'unknown', entry: entries.find((entry) => entry.marker === '@cert-authority') },
    { status: 'unknown', entry: entries.find((entry) => !entry.key) },
  ];
  return candidates.find(({ entry }) => entry) ?? { status: 'unknown' };
}
