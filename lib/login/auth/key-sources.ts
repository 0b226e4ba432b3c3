import type { AuthReply } from '../../addon/operations';
import { expandHome, homeFolder } from '../../local/paths';
import { throwIfAborted } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { printable } from '../../util/text';
import { agentSocket } from '../config/channel-defaults';
import { log } from '../config/settings';
import { invalid, keyError } from '../keys/failure';
import type { PrivateKey } from '../keys/private-key';
import type { PublicKey } from '../keys/public-key';
import { Agent, type AgentKey } from './agent';
import type { AuthAttempt } from './attempt';
import { type Identity, identityFrom, loadCertificate, loadIdentity } from './identity';
import { HUMAN_TIMEOUT } from './requests';
import { confirmAddingKey } from './terminal-prompts';

const DEFAULT_FILES = ['rsa', 'ecdsa', 'ecdsa_sk', 'ed25519', 'ed25519_sk'].map(
  (type) => `~/.ssh/id_${type}`,
);
/** The milliseconds allowed for an answer of the agent that waits for no person. */
const AGENT_TIMEOUT = 5000;

/** One key or certificate to try. */
export interface KeyCandidate {
  label: string;
  /** The user named this key, so it is tried before the password however many keys have failed. */
  given: boolean;
  /** Tries to log in with the key. It throws if the key cannot be used at all. */
  attempt(): Promise<AuthReply>;
}

type Candidates = AsyncGenerator<KeyCandidate, undefined>;

/** Finds the keys to try, in order, and looks at each source only when its turn comes. */
export class KeySources {
  readonly #tried = new Set<string>();
  #certificates: PublicKey[] = [];
  #agent?: Agent;
  #agentKeys?: Promise<AgentKey[]>;

  constructor(
    private readonly attempt: AuthAttempt,
    /** Told why a source, such as the agent or a file, gave no key. */
    private readonly note: (outcome: string, error?: unknown) => void,
  ) {}

  /**
   * Yields every key to try. An unusable key is an error if the caller named it. If ssh_config
   * named it, it is only noted, as in ssh.
   */
  async *all(): Candidates {
    const { attempt } = this;
    const { privateKey, identity = [], certificate = [] } = attempt.credentials;
    const { IdentityFile, CertificateFile = [], IdentitiesOnly } = attempt.settings.config;
    for (const source of [certificate].flat())
      this.#certificates.push(await loadCertificate(source));
    for (const path of CertificateFile)
      this.#certificates.push(...(await this.#optional(loadCertificate(path))));

    const paths = [identity].flat().map(expandHome);
    if (privateKey) yield* this.#named(identityFrom(privateKey, attempt));
    for (const path of paths) yield* this.#named(await loadIdentity(path, attempt));
    for (const path of IdentityFile ?? []) yield* this.#fromFile(path, true);
    for (const certified of this.#certificates) {
      const held = await this.#heldByAgent(certified);
      if (held && this.#isNew(certified))
        yield {
          label: 'the certificate of an agent key',
          given: true,
          attempt: () => this.#signWithAgent(certified, held),
        };
    }
    if (!IdentitiesOnly) yield* this.fromAgent();
    if (IdentityFile || (IdentitiesOnly && (privateKey || paths.length > 0))) return;
    for (const path of homeFolder() ? DEFAULT_FILES : [])
      yield* this.#fromFile(expandHome(path), false);
  }

  async *fromAgent(): Candidates {
    for (const { key, comment } of await this.#listAgent()) {
      const label = `agent key ${printable(comment) || key.fingerprint()}`;
      if (this.#isNew(key))
        yield { label, given: false, attempt: () => this.#signWithAgent(key, key) };
    }
  }

  /**
   * Tries a key, or a certificate for it. The agent signs if it holds the key, which avoids asking
   * for a passphrase.
   */
  async tryKey(identity: Identity, certificate?: PublicKey): Promise<AuthReply> {
    const { requests, signal } = this.attempt;
    const offered = certificate ?? identity.publicKey;
    if (offered && identity.publicKey?.isSameKey(offered) === false) {
      throw keyError(invalid('the certificate is for another key'), 'load certificate');
    }
    if (offered && !identity.isReady) {
      const held = await this.#heldByAgent(offered);
      if (held) return this.#signWithAgent(offered, held);
      // The key is offered first, so that the user is not asked for the passphrase of a key that
      // the server would refuse.
      const offer = identity.isPrivate ? await requests.offerKey(offered, signal) : undefined;
      if (offer && offer.status !== 'accepted') return offer;
    }
    const key = await identity.unlock();
    const reply = await requests.send(
      'auth.privateKey',
      { key: key.handle, certificate: certificate?.wire },
      signal,
    );
    if (identity.path && reply.status !== 'denied') await this.#addToAgent(key, identity.path);
    return reply;
  }

  /** Carries out AddKeysToAgent. The login does not depend on it, so a failure is only logged. */
  async #addToAgent(key: PrivateKey, path: string): Promise<void> {
    const { settings, isInteractive, signal } = this.attempt;
    const how = settings.config.AddKeysToAgent;
    // Adding a key again would replace the limits that the agent holds it under.
    if (!how || (await this.#heldByAgent(key.publicKey)) || !this.#agent) return;
    if (how === 'ask' && !(isInteractive && (await confirmAddingKey(path, signal)))) return;
    const limits = {
      seconds: Math.ceil(Number(/[\d.]+$/.exec(String(how))?.[0] ?? 0)),
      confirm: String(how).startsWith('confirm'),
    };
    await this.#agent
      .add({ ...key, comment: key.comment || path }, limits, this.#agentTimeout)
      .catch((error: Error) => log(settings, `AddKeysToAgent: ${error.message}`, 'warning'));
  }

  get #agentTimeout(): number {
    return Math.min(this.attempt.settings.options.timeout || Infinity, AGENT_TIMEOUT);
  }

  close(): void {
    this.#agent?.close();
  }

  #isNew(key: PublicKey): boolean {
    return this.#tried.size < this.#tried.add(key.toString()).size;
  }

  async #optional<Item>(loading: Promise<Item>, mayBeMissing = false): Promise<Item[]> {
    try {
      return [await loading];
    } catch (error) {
      if (!mayBeMissing || !hasCode(error, 'ENOENT', 'ENOTDIR'))
        this.note((error as Error).message, error);
      return [];
    }
  }

  async *#named(identity: Identity): Candidates {
    if (!identity.isPrivate && !(await this.#heldByAgent(identity.publicKey!)))
      await identity.unlock();
    yield* this.#candidates(identity, true);
  }

  async *#fromFile(path: string, given: boolean): Candidates {
    for (const identity of await this.#optional(loadIdentity(path, this.attempt), !given))
      yield* this.#candidates(identity, given);
  }

  async *#candidates(identity: Identity, given: boolean): Candidates {
    const { label, path, publicKey } = identity;
    const beside =
      path && this.#certificates.length === 0
        ? await this.#optional(loadCertificate(`${path.replace(/\.pub$/, '')}-cert.pub`), true)
        : [];
    for (const certificate of [...this.#certificates, ...beside]) {
      if (publicKey?.isSameKey(certificate) === false || !this.#isNew(certificate)) continue;
      yield {
        label: `${label} with its certificate`,
        given,
        attempt: () => this.tryKey(identity, certificate),
      };
    }
    if (!publicKey || this.#isNew(publicKey))
      yield { label, given, attempt: () => this.tryKey(identity) };
  }

  /** The agent's entry that can sign for this key or certificate. */
  async #heldByAgent(wanted: PublicKey): Promise<PublicKey | undefined> {
    return (await this.#listAgent()).find(({ key }) => key.isSameKey(wanted))?.key;
  }

  #listAgent(): Promise<AgentKey[]> {
    const { credentials, requests, settings, signal } = this.attempt;
    return (this.#agentKeys ??= (async () => {
      const path = agentSocket(credentials.agent, settings.config);
      if (!path) return [];
      try {
        this.#agent = new Agent(path, signal);
        await this.#agent.bind(requests.handshake, this.#agentTimeout);
        const keys = await this.#agent.list(this.#agentTimeout);
        if (keys.length === 0) this.note('the agent (it holds no key)');
        return keys;
      } catch (error) {
        throwIfAborted(signal);
        this.note(`the agent (${(error as Error).message})`, error);
        return [];
      }
    })());
  }

  async #signWithAgent(offered: PublicKey, held: PublicKey): Promise<AuthReply> {
    const { requests, settings, signal } = this.attempt;
    const offer = await requests.offerKey(offered, signal);
    if (offer.status !== 'accepted') return offer;
    const sign = (data: Buffer): Promise<Buffer> =>
      this.#agent!.sign(
        held.blob,
        data,
        offer.algorithm,
        settings.options.timeout ?? HUMAN_TIMEOUT,
      );
    return requests.sendSigned(offered, offer, sign, signal);
  }
}
