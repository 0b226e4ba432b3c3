import { SshError } from '../../util/errors';
import type { Credentials, Secret } from './credentials';

/** The key of the internal session option that holds a LoginMemory. */
export const MEMORY = Symbol('login memory');

/**
 * Remembers the secrets and the host key of a login, so that further connections to the same host
 * ask the user nothing.
 */
export class LoginMemory {
  #answers = new Map<string, string | string[] | undefined>();
  #hostKeys = new Map<string, string>();

  /**
   * With `onlyRecords` it never answers in the user's place, and only stores answers for
   * replaying().
   */
  constructor(private readonly onlyRecords = false) {}

  /** Returns a memory that answers with what this one has recorded. */
  replaying(): LoginMemory {
    const memory = new LoginMemory();
    [memory.#answers, memory.#hostKeys] = [this.#answers, this.#hostKeys];
    return memory;
  }

  /** Records a successful login. From then on the user is not asked anything for this host. */
  noteLogin(host: string, fingerprint: string): void {
    this.#hostKeys.set(host, fingerprint);
  }

  /** The fingerprint of the key that the host had at the first login. */
  hostKey(host: string): string | undefined {
    return this.onlyRecords ? undefined : this.#hostKeys.get(host);
  }

  async #recall<Answer extends string | string[] | undefined>(
    key: string,
    mayAsk: boolean,
    isRetry: boolean,
    ask: () => Answer | Promise<Answer>,
  ): Promise<Answer | undefined> {
    if (mayAsk && (isRetry || this.onlyRecords || !this.#answers.has(key)))
      this.#answers.set(key, await ask());
    return this.#answers.get(key) as Answer | undefined;
  }

  apply(host: string, credentials: Credentials): Credentials {
    const mayAsk = this.hostKey(host) === undefined;
    const { password, passphrase, keyboardInteractive: answer } = credentials;
    const remembered = (secret: Secret | undefined, subject: string): Secret | undefined =>
      typeof secret !== 'function'
        ? secret
        : (request) =>
            !mayAsk && request.attempt > 1
              ? undefined
              : this.#recall(request.path ?? subject, mayAsk, request.attempt > 1, () =>
                  secret(request),
                );
    const asked = new Set<string>();
    return {
      ...credentials,
      password: remembered(password, `password for ${host}`),
      passphrase: remembered(passphrase, 'passphrase'),
      keyboardInteractive:
        answer &&
        (async (prompts, round) => {
          const key = JSON.stringify([host, prompts]);
          const isRetry = asked.size === asked.add(key).size;
          const answers = await this.#recall(key, mayAsk, isRetry, () => answer(prompts, round));
          if (!answers && !mayAsk)
            throw new SshError('NO_ANSWER', 'the first connection was not asked this');
          return answers!;
        }),
    };
  }
}
