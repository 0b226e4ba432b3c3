import type { Prompt } from '../login/auth/credentials';
import type { Certificate } from '../login/keys/certificate';
import { Key } from '../login/keys/key';
import { PublicKey } from '../login/keys/public-key';
import { abortable } from '../util/abort';
import { SshError } from '../util/errors';
import { MSG } from '../util/message-numbers';
import * as check from '../util/validate';
import { strings, uint32 } from '../util/wire';
import { type LoginMessage, SECURITY_KEY } from './login-message';
import { checkMethods, type LoginMethod, type LoginRequest, type LoginVerdict } from './options';
import type { Peer } from './peer';
import { acceptedCertificate, limitedBy } from './user-certificates';

const NO_MORE_AUTH_METHODS = 14;
/**
 * How many requests that do not count as failed attempts, such as offers of keys, a client may
 * send.
 */
const MAX_FREE_REQUESTS = 64;

/**
 * The most requests that may wait while one is being decided. Real clients send at most a few
 * ahead.
 */
const MAX_WAITING = 8;

export interface LoggedIn {
  user: string;
  key?: Key;
}

/** Tells whether a security key's signature shows the touch, and the PIN, that sshd would demand. */
function provesPresence(flags: number, certificate?: Certificate): boolean {
  const needed =
    (certificate?.extensions['no-touch-required'] === undefined ? SECURITY_KEY.touched : 0) |
    (certificate?.criticalOptions['verify-required'] === undefined ? 0 : SECURITY_KEY.verified);
  return (flags & needed) === needed;
}

/** Decides on one client's requests to log in (RFC 4252). */
export class ServerLogin {
  readonly #enqueue: ReturnType<Peer['newQueue']>;
  #user?: string;
  #methods: readonly LoginMethod[] = [];
  #passed: LoginMethod[] = [];
  /** The keys that have passed a step. */
  #keys: Key[] = [];
  #failures = 0;
  #requests = 0;
  #isOver = false;
  #onAnswers?: (answers: string[] | undefined) => void;
  /** The number of requests that have arrived since the one that is being decided. */
  #overtaking = 0;

  constructor(
    private readonly peer: Peer,
    private readonly onSuccess: (who: LoggedIn) => void,
  ) {
    this.#enqueue = peer.newQueue();
    this.#restart();
  }

  take(request: LoginMessage): void {
    const onAnswers = this.#onAnswers;
    this.#onAnswers = undefined;
    // A new request cancels the unanswered keyboard-interactive questions of the previous one.
    onAnswers?.(request.answers);
    if (onAnswers && request.answers) return;
    if (++this.#overtaking > MAX_WAITING) return this.#hangUp();
    this.#enqueue(async () => {
      this.#overtaking--;
      if (!this.#isOver) await this.#decide(request);
    });
  }

  #restart(user?: string): void {
    this.#user = user;
    this.#methods = this.peer.settings.methods ?? ['publickey', 'password'];
    this.#passed = [];
    this.#keys = [];
  }

  async #decide({
    user,
    method,
    password,
    key: base64,
    algorithm,
    verified,
    flags,
  }: LoginMessage): Promise<void> {
    const { peer } = this;
    const { banner, limits, acceptsKey, authenticate, userAuthorities } = peer.settings;
    if (this.#requests++ === 0 && banner)
      peer.send(
        Buffer.of(MSG.USERAUTH_BANNER),
        strings(banner.replace(/\r?\n|(?<!\n)$/g, '\r\n'), ''),
      );
    if (this.#requests > limits.authAttempts + MAX_FREE_REQUESTS) return this.#hangUp();
    if (user === undefined || method === undefined || method === 'answers')
      return this.#refuse(true);
    // Steps that were passed as one user must not count for another.
    if (user !== this.#user) this.#restart(user);
    if (!this.#methods.includes(method)) return this.#refuse(method !== 'none');

    const { connection, signal } = peer;
    const offered =
      base64 === undefined ? undefined : PublicKey.from(Buffer.from(base64, 'base64'));
    const key = offered && new Key(offered);
    const certificate =
      offered &&
      (await acceptedCertificate(offered, { user, address: connection.address }, userAuthorities));
    const isUsable =
      key &&
      (certificate || !offered.certified) &&
      !this.#keys.some((used) => used.equals(key)) &&
      (flags === undefined || provesPresence(flags, certificate));
    if (method === 'publickey' && !isUsable) return this.#refuse(verified === true);
    if (key && !verified) {
      if (acceptsKey && (await peer.ask(acceptsKey, { user, key, connection })) !== true)
        return this.#refuse(false);
      return peer.send(Buffer.of(MSG.USERAUTH_PK_OK), strings(algorithm!, offered.blob));
    }

    const round = { isOpen: true, wasGivenUp: false };
    const prompt: LoginRequest['prompt'] = (prompts, about) => this.#prompt(round, prompts, about);
    const own = {
      publickey: { key, ...(certificate && { certificate }) },
      password: { password },
      'keyboard-interactive': { prompt },
      none: {},
    }[method];
    const handler = async (request: LoginRequest): Promise<LoginVerdict> => {
      if (!authenticate) return certificate !== undefined;
      const verdict = await (async () => authenticate(request))().catch((error: unknown) => {
        if (round.wasGivenUp || signal.aborted) return false;
        throw error;
      });
      if (typeof verdict === 'object' && verdict?.next !== undefined)
        checkMethods(verdict.next, "authenticate's next");
      return verdict;
    };
    const verdict = await peer.ask(handler, {
      user,
      method,
      ...own,
      passed: [...this.#passed],
      connection,
      signal,
    });
    round.isOpen = false;
    this.#onAnswers = undefined;
    if (peer.thread.failure) return;
    if (round.wasGivenUp) return this.#count();
    const next = typeof verdict === 'object' ? verdict?.next : undefined;
    if (verdict !== true && !next) return this.#refuse(method !== 'none');
    this.#passed.push(method);
    if (key) this.#keys.push(key);
    if (next) {
      this.#methods = [...next];
      return this.#sendFailure(true);
    }
    this.#isOver = true;
    for (const { certificate: passed } of this.#keys)
      if (passed) peer.settings = limitedBy(passed, peer.settings);
    peer.thread.post('server.grant', {});
    this.onSuccess({ user, key: this.#keys.at(-1) });
  }

  async #prompt(
    round: { isOpen: boolean; wasGivenUp: boolean },
    prompts: Prompt[],
    { name = '', instruction = '' } = {},
  ): Promise<string[]> {
    if (!Array.isArray(prompts)) throw check.invalidType('prompts', 'an array', prompts);
    for (const text of [name, instruction, ...prompts.map(({ prompt }) => prompt)])
      check.text(text, 'a prompt');
    if (!round.isOpen || this.#onAnswers)
      throw new SshError('INVALID_STATE', 'the client cannot be asked now', {
        operation: 'prompt',
      });
    let answers: string[] | undefined;
    if (this.#overtaking === 0) {
      const fields = prompts.flatMap(({ prompt, echo }) => [
        strings(prompt),
        Buffer.of(echo ? 1 : 0),
      ]);
      const message = Buffer.concat([
        Buffer.of(MSG.USERAUTH_INFO_REQUEST),
        strings(name, instruction, ''),
        uint32(prompts.length),
        ...fields,
      ]);
      this.peer.thread.post('server.ask', { message });
      answers = await abortable(
        new Promise<string[] | undefined>((resolve) => (this.#onAnswers = resolve)),
        this.peer.signal,
      );
    }
    if (answers?.length === prompts.length) return answers;
    round.wasGivenUp = answers === undefined;
    throw new SshError('NO_ANSWER', 'the client did not answer each prompt', {
      operation: 'prompt',
    });
  }

  #refuse(counts: boolean): void {
    if (counts) this.#count();
    if (!this.#isOver) this.#sendFailure(false);
  }

  #count(): void {
    if (++this.#failures >= this.peer.settings.limits.authAttempts) this.#hangUp();
  }

  #sendFailure(partial: boolean): void {
    const methods = this.#methods.filter((method) => method !== 'none');
    this.peer.send(
      Buffer.of(MSG.USERAUTH_FAILURE),
      strings(methods.join()),
      Buffer.of(Number(partial)),
    );
  }

  #hangUp(): void {
    this.#isOver = true;
    this.peer.send(
      Buffer.of(MSG.DISCONNECT),
      uint32(NO_MORE_AUTH_METHODS),
      strings('Too many authentication failures', ''),
    );
    this.peer.fail('too many attempts to log in', 'AUTH_FAILED');
  }
}
