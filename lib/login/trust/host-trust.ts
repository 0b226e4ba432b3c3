import { abortable, answerInTime } from '../../util/abort';
import { HostKeyError } from '../../util/errors';
import { quote } from '../../util/shell-quoting';
import { LoginMemory, MEMORY } from '../auth/login-memory';
import { confirmHostKey } from '../auth/terminal-prompts';
import { formatDestination } from '../config/destination';
import { log, type Settings } from '../config/settings';
import type { HashAlgorithm, PublicKey } from '../keys/public-key';
import type { Finding, HostKeyStatus, HostRecord } from './host-record';
import type { KnownHostsEntry } from './known-hosts';

/** What a `hostKeyPolicy` function is told about the key that a server presented. */
export interface HostKeyInfo {
  /** The server's host name, as ssh_config resolves it. */
  host: string;
  /** The server's port. */
  port: number;
  /** What known_hosts says of the key. */
  status: HostKeyStatus;
  /** The key's type, such as `ssh-ed25519`. */
  type: string;
  /** The key's fingerprint, as `SHA256:…`. */
  fingerprint: string;
}

/**
 * Which host keys to trust. `'strict'` trusts only those in known_hosts. `'accept-new'` also trusts
 * and adds the key of a host that has none listed. A function decides on every key that is not
 * revoked: only `true` accepts, and nothing is saved.
 */
export type HostKeyPolicy =
  'strict' | 'accept-new' | ((info: HostKeyInfo) => boolean | Promise<boolean>);

/** What `confirmHostKey` is told about a key that known_hosts does not list. */
export interface HostKeyQuestion extends HostKeyInfo {
  /** The host's name as known_hosts will have it, such as `[example.org]:2222`. */
  name: string;
  /** What known_hosts has for the host in place of this key, if anything. Show it to the user. */
  caveat?: string;
  /** Aborts when the answer is no longer needed. */
  signal: AbortSignal;
}

interface TrustOptions {
  confirmHostKey?: (question: HostKeyQuestion) => boolean | Promise<boolean>;
  hostKeyPolicy?: HostKeyPolicy;
  hostKeyFingerprint?: string | readonly string[];
  [MEMORY]?: LoginMemory;
}

const LOOPBACK = /^(127\.|::1$|::ffff:127\.)/;

function isPinned(key: PublicKey, pin: string): boolean {
  const algorithm = pin.split(':')[0]!.toLowerCase() as HashAlgorithm;
  const given =
    algorithm === 'md5' ? pin.toLowerCase().replace('md5', 'MD5') : pin.replace(/=+$/, '');
  return key.fingerprint(algorithm) === given;
}

/** Decides whether a server is the host that it should be. */
export class HostTrust {
  /** The server's key. Of a certificate, the key in it. */
  readonly key: PublicKey;
  #trusted = false;

  constructor(
    private readonly settings: Settings<TrustOptions>,
    private readonly record: HostRecord,
    /** The key or the certificate that the server sent. */
    readonly presented: PublicKey,
    private readonly address: string | undefined,
  ) {
    this.key = presented.plain;
  }

  async status(): Promise<HostKeyStatus> {
    await this.record.load();
    return (await this.record.find(this.presented)).status;
  }

  async add(): Promise<void> {
    await this.record.load();
    const finding = await this.record.find(this.presented);
    if (finding.status === 'revoked') throw this.#refusal(finding);
    if (finding.status !== 'ok') await this.record.add(this.key);
  }

  /** Resolves only when the key is trusted. With `interactive`, the user may be asked. */
  async verify(interactive: boolean, signal: AbortSignal): Promise<void> {
    if (this.#trusted) return;
    const { key, settings } = this;
    const { options, config } = settings;
    if (options[MEMORY]?.hostKey(formatDestination(settings)) === key.fingerprint()) return;
    const finding = await abortable(this.record.find(this.presented, signal), signal);
    if (finding.status === 'revoked') throw this.#refusal(finding);
    const leastSize = key.type === 'ssh-rsa' ? (config.RequiredRSASize ?? 1024) : 0;
    if (key.size < leastSize)
      throw this.#error(
        'HOST_KEY_REJECTED',
        `has ${key.size} bits, and RequiredRSASize is ${leastSize}`,
      );
    if (options.hostKeyFingerprint !== undefined) {
      const pins = [options.hostKeyFingerprint].flat();
      if (!pins.some((pin) => isPinned(key, pin))) {
        throw this.#error(
          'HOST_KEY_CHANGED',
          `is not the pinned ${pins.join(' or ')}. Someone may be intercepting the connection. ` +
            "If the pin is for the server's key of another type, ask for that type with HostKeyAlgorithms",
        );
      }
    } else if (!(await this.#decide(finding, interactive, signal))) {
      throw this.#refusal(finding);
    }
    this.#trusted = true;
  }

  async #decide(finding: Finding, interactive: boolean, signal: AbortSignal): Promise<boolean> {
    const { key, settings } = this;
    const { status, entry } = finding;
    const { host, port, options, config } = settings;
    const policy = options.hostKeyPolicy ?? config.StrictHostKeyChecking ?? 'ask';
    const info = { host, port, status, type: key.type, fingerprint: key.fingerprint() };
    if (typeof policy === 'function') {
      const context = { host: formatDestination(settings), operation: 'hostKeyPolicy' };
      return (await answerInTime(() => policy(info), options.timeout, signal, context)) === true;
    }
    const isExempt =
      config.NoHostAuthenticationForLocalhost &&
      !config.HostKeyAlias &&
      LOOPBACK.test(this.address ?? '');
    if (status === 'ok' || (isExempt && options.hostKeyPolicy === undefined)) return true;
    if (status === 'changed' || policy === 'strict' || policy === true) return false;
    if (policy === 'ask') {
      if (!(interactive || options.confirmHostKey) || config.BatchMode) return false;
      const caveat = entry && this.#caveat(finding, entry);
      const { name } = this.record;
      const asking = options.confirmHostKey
        ? options.confirmHostKey({ ...info, name, caveat, signal })
        : confirmHostKey({ name, key, caveat }, signal);
      if ((await abortable(asking, signal)) !== true) return false;
    } else if (status === 'other-type' || entry?.marker) {
      return false;
    }
    await this.record.add(key).catch((error: Error) => {
      // If the key cannot be saved, accept-new would accept a different key next time, so that is
      // an error.
      if (policy === 'accept-new' && this.record.ownFile) throw error;
      log(settings, error.message, 'warning');
    });
    return true;
  }

  #error(code: string, predicate: string): HostKeyError {
    const fingerprint = this.key.fingerprint();
    const context = { host: formatDestination(this.settings), operation: 'verify host key' };
    return new HostKeyError(
      code,
      `the server's key (${this.key.type} ${fingerprint}) ${predicate}`,
      fingerprint,
      context,
    );
  }

  #caveat({ status, certificateFault }: Finding, entry: KnownHostsEntry): string {
    const location = `${entry.file}:${entry.line}`;
    if (status === 'other-type')
      return `The host is known by another key, of type ${entry.key!.type}, at ${location}.`;
    if (entry.marker !== '@cert-authority')
      return `The key at ${location} is damaged, or of a type that is not supported.`;
    const problem = certificateFault
      ? `its certificate ${certificateFault}`
      : 'it sent a plain key: host certificates are not supported by it, or not set up';
    return `The host is trusted only by the @cert-authority at ${location}, and ${problem}.`;
  }

  #refusal(finding: Finding): HostKeyError {
    const { status, entry } = finding;
    const { name, ownFile = 'a known_hosts file' } = this.record;
    const location = [entry?.file, entry?.line].filter(Boolean).join(':');
    if (status === 'revoked') return this.#error('HOST_KEY_REVOKED', `is revoked at ${location}`);
    if (status === 'ok') return this.#error('HOST_KEY_REJECTED', 'was refused by hostKeyPolicy');
    if (status === 'changed' || status === 'other-type') {
      const forget = `ssh-keygen -R ${quote(name).toString()} -f ${quote(entry!.file).toString()}`;
      return this.#error(
        'HOST_KEY_CHANGED',
        `is not the ${entry!.key!.type} key at ${location}. Someone may be intercepting the ` +
          `connection. If the key was changed on purpose, remove the old one with: ${forget}`,
      );
    }
    const caveat = entry ? ` ${this.#caveat(finding, entry)}` : '';
    const once = entry?.marker ? '' : "connect once with hostKeyPolicy: 'accept-new', or ";
    return this.#error(
      'HOST_KEY_UNKNOWN',
      `is not known.${caveat} If the fingerprint is right, ${once}add this line to ${ownFile}:\n${name} ${this.key.toString()}`,
    );
  }
}
