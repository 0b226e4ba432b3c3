import type { AuthReply } from '../engine/addon';
import { fromLocal } from '../engine/failures';
import { hasCode } from '../errors';
import { MAX_KEY_BYTES, PrivateKeyText } from '../keys/private-key';
import { PublicKey } from '../keys/public-key';
import { chosenTimeout, type Settings } from '../session/settings';
import { abortable, throwIfAborted } from '../util/abort';
import { readLimited } from '../util/files';
import { expandHome } from '../util/paths';
import { printable } from '../util/text';
import { Agent } from './agent';
import type { Credentials } from './credentials';
import { type AuthRequests, HUMAN_TIMEOUT } from './requests';
import { guesses } from './secrets';

const DEFAULT_FILES = ['id_rsa', 'id_ecdsa', 'id_ed25519'].map((name) => `~/.ssh/${name}`);
const AGENT_LIST_TIMEOUT = 5000;

/** One key to try. */
export interface KeyCandidate {
  label: string;
  /** The user named it, so it is never held back. */
  given: boolean;
  /** Throws when the key cannot be used. */
  attempt(): Promise<AuthReply>;
}

/** Finds the keys to try, in order, and looks at each source only when its turn comes. */
export class KeySources {
  readonly #tried = new Set<string>();
  #agent?: Agent;
  #agentKeys?: Promise<{ key: PublicKey; comment: string }[]>;

  constructor(
    private readonly requests: AuthRequests,
    private readonly settings: Settings,
    private readonly credentials: Credentials,
    private readonly signal: AbortSignal,
    private readonly note: (outcome: string) => void,
  ) {}

  async *candidates(): AsyncGenerator<KeyCandidate, undefined> {
    const { privateKey, identity = [] } = this.credentials;
    // A key that the user named and that cannot be read is their mistake to hear of.
    if (privateKey) yield this.#fromText(new PrivateKeyText(privateKey), true);
    for (const path of [identity].flat()) yield await this.#fromFile(expandHome(path), true);
    if (this.settings.config.IdentitiesOnly) return;

    for (const { key, comment } of await this.#listAgent()) {
      if (this.#tried.has(key.fingerprint())) continue;
      const label = `agent key ${printable(comment) || key.fingerprint()}`;
      yield { label, given: false, attempt: () => this.#signWithAgent(key) };
    }
    for (const path of DEFAULT_FILES.map(expandHome)) {
      const candidate = await this.#fromFile(path, false).catch((error: Error) => {
        if (!hasCode(error, 'ENOENT', 'ENOTDIR')) this.note(error.message);
      });
      if (candidate && !this.#tried.has(candidate.fingerprint ?? '')) yield candidate;
    }
  }

  close(): void {
    this.#agent?.close();
  }

  async #fromFile(path: string, given: boolean): Promise<KeyCandidate & { fingerprint?: string }> {
    const content = await readLimited(path, MAX_KEY_BYTES).catch((error: unknown) => {
      throw fromLocal(error, { operation: 'load key', path });
    });
    const text = new PrivateKeyText(content, path);
    return { ...this.#fromText(text, given, path), fingerprint: text.publicKey?.fingerprint() };
  }

  #fromText(text: PrivateKeyText, given: boolean, path?: string): KeyCandidate {
    const attempt = async (): Promise<AuthReply> => {
      // Nobody is asked for the passphrase of a key that the server or the agent makes needless.
      if (text.encrypted && text.publicKey) {
        const { blob } = text.publicKey;
        const held = (await this.#listAgent()).some(({ key }) => key.blob.equals(blob));
        if (held) return this.#signWithAgent(text.publicKey);
        const offer = await this.#offer(text.publicKey);
        if (offer.status !== 'accepted') return offer;
      }
      const { handle, publicKey } = await this.#unlock(text, path);
      this.#tried.add(publicKey.fingerprint());
      return this.requests.send('auth.privateKey', { key: handle }, this.signal);
    };
    return { label: path ? `key ${path}` : 'the given key', given, attempt };
  }

  async #unlock(text: PrivateKeyText, path?: string): ReturnType<PrivateKeyText['unlock']> {
    const { host, user, config } = this.settings;
    const passphrase = text.encrypted ? this.credentials.passphrase : undefined;
    const request = { host, user, path, signal: this.signal };
    let wrong: Error | undefined;
    for await (const guess of guesses(passphrase, config.NumberOfPasswordPrompts ?? 3, request)) {
      try {
        return await abortable(text.unlock(guess), this.signal);
      } catch (error) {
        if (!hasCode(error, 'KEY_PASSPHRASE_WRONG')) throw error;
        wrong = error as Error;
      }
    }
    if (wrong) throw wrong;
    return text.unlock();
  }

  #offer(key: PublicKey): ReturnType<AuthRequests['offerKey']> {
    this.#tried.add(key.fingerprint());
    return this.requests.offerKey(key, this.signal);
  }

  #listAgent(): Promise<{ key: PublicKey; comment: string }[]> {
    return (this.#agentKeys ??= (async () => {
      const path = this.credentials.agent ?? process.env.SSH_AUTH_SOCK;
      if (!path) return [];
      try {
        this.#agent = new Agent(expandHome(path), this.signal);
        const timeout = Math.min(chosenTimeout(this.settings) || Infinity, AGENT_LIST_TIMEOUT);
        const keys = await this.#agent.list(timeout);
        if (keys.length === 0) this.note('the agent (it holds no key)');
        return keys.map(({ blob, comment }) => ({ key: new PublicKey(blob), comment }));
      } catch (error) {
        throwIfAborted(this.signal);
        this.note(`the agent (${(error as Error).message})`);
        return [];
      }
    })());
  }

  async #signWithAgent(key: PublicKey): Promise<AuthReply> {
    const offer = await this.#offer(key);
    if (offer.status !== 'accepted') return offer;
    const timeout = chosenTimeout(this.settings) ?? HUMAN_TIMEOUT;
    const sign = (data: Buffer): Promise<Buffer> =>
      this.#agent!.sign(key.blob, data, offer.algorithm, timeout);
    return this.requests.sendSigned(key, offer, sign, this.signal);
  }
}
