import type { AuthReply } from '../engine/addon';
import { AuthenticationError, hasCode } from '../errors';
import type { Settings } from '../session/settings';
import { formatTarget } from '../session/target';
import { abortable } from '../util/abort';
import { printable } from '../util/text';
import * as check from '../util/validate';
import type { Credentials, KeyboardInteractive } from './credentials';
import { type KeyCandidate, KeySources } from './key-sources';
import type { AuthRequests } from './requests';
import { guesses } from './secrets';

/** sshd hangs up at the sixth failure, so the rest of the keys wait until the password has been tried. */
const KEYS_BEFORE_PASSWORD = 4;
const MAX_ROUNDS = 64;
const UNUSABLE_KEY = [
  'KEY_INVALID',
  'KEY_PASSPHRASE_REQUIRED',
  'KEY_PASSPHRASE_WRONG',
  'AGENT_FAILED',
];

/** One run of authenticate(): tries what it has, in order, with whatever the server accepts next. */
export class Login {
  readonly #tried: string[] = [];
  readonly #keySources: KeySources;
  readonly #keys: AsyncGenerator<KeyCandidate, undefined>;
  readonly #passwords: AsyncGenerator<string>;
  #heldBack?: KeyCandidate;
  #keysOffered = 0;
  #interactiveLeft: number;
  #lastTranscript?: string;
  #triedNone = false;
  #cause?: unknown;

  constructor(
    private readonly requests: AuthRequests,
    private readonly settings: Settings,
    private readonly credentials: Credentials,
    private readonly signal: AbortSignal,
  ) {
    const note = (outcome: string): void => void this.#tried.push(outcome);
    const { host, user, config } = settings;
    const attempts = config.NumberOfPasswordPrompts ?? 3;
    this.#keySources = new KeySources(requests, settings, credentials, signal, note);
    this.#keys = this.#keySources.candidates();
    this.#passwords = guesses(credentials.password, attempts, { host, user, signal });
    this.#interactiveLeft = attempts;
  }

  async run(): Promise<void> {
    try {
      // A key that the user named is tried at once: a refusal lists the methods too.
      const named = this.credentials.privateKey ?? this.credentials.identity?.length;
      if (!this.requests.methods && named) await this.#tryKey(0);
      if (!this.requests.methods) await this.#tryNone();
      while (!this.requests.succeeded) {
        if (!(await this.#tryNext())) throw this.#failure();
      }
    } catch (error) {
      if (!hasCode(error, 'CONNECTION_LOST') || !/too many auth/i.test((error as Error).message)) {
        throw error;
      }
      this.#cause = error;
      throw this.#failure('the server hung up after too many attempts');
    } finally {
      this.#keySources.close();
    }
  }

  /** Makes one attempt. False when nothing is left to try. */
  async #tryNext(): Promise<boolean> {
    return (
      (await this.#tryKey(KEYS_BEFORE_PASSWORD)) ||
      (await this.#tryInteractive()) ||
      (await this.#tryPassword()) ||
      (await this.#tryKey(Infinity)) ||
      (await this.#tryNone())
    );
  }

  #accepts(method: string): boolean {
    return this.requests.methods?.includes(method) ?? true;
  }

  async #tryNone(): Promise<boolean> {
    if (this.#triedNone) return false;
    this.#triedNone = true;
    await this.requests.send('auth.none', {}, this.signal);
    return true;
  }

  #record(label: string, { status }: AuthReply): true {
    this.#tried.push(`${label} (${status === 'partial' ? 'accepted, but not enough' : 'refused'})`);
    return true;
  }

  async #tryKey(most: number): Promise<boolean> {
    if (!this.#accepts('publickey')) return false;
    const key = (this.#heldBack ??= (await this.#keys.next()).value);
    if (!key || (!key.given && this.#keysOffered >= most)) return false;
    this.#heldBack = undefined;
    this.#keysOffered++;
    try {
      const wasBlind = !this.requests.methods;
      const reply = await key.attempt();
      // The server wants something else first, so the key has not had its chance.
      if (wasBlind && reply.status === 'denied' && !this.#accepts('publickey')) {
        this.#heldBack = key;
        return true;
      }
      return this.#record(key.label, reply);
    } catch (error) {
      if (!hasCode(error, ...UNUSABLE_KEY)) throw error;
      this.#cause ??= error;
      this.#tried.push(`${key.label} (${(error as Error).message})`);
      return true;
    }
  }

  async #tryPassword(): Promise<boolean> {
    const direct = this.#accepts('password');
    // Servers that leave passwords to PAM ask for them in a prompt.
    const prompted = this.#accepts('keyboard-interactive') && !this.credentials.keyboardInteractive;
    if (!direct && !prompted) return false;
    const next = await this.#passwords.next();
    if (next.done) return false;
    const password = next.value;
    if (direct) {
      return this.#record(
        'password',
        await this.requests.send('auth.password', { password }, this.signal),
      );
    }
    const reply = await this.#converse((prompts) =>
      prompts.map(({ prompt, echo }) => (!echo && /passw/i.test(prompt) ? password : '')),
    );
    return this.#record('password by keyboard-interactive', reply);
  }

  async #tryInteractive(): Promise<boolean> {
    const answer = this.credentials.keyboardInteractive;
    if (!answer || !this.#accepts('keyboard-interactive') || this.#interactiveLeft <= 0)
      return false;
    const given: string[] = [];
    const reply = await this.#converse(async (prompts, round) => {
      const answers = await answer(prompts, round);
      given.push(JSON.stringify(answers));
      return answers;
    });
    // Asking again helps only where a person might answer differently.
    const transcript = given.join();
    const futile = transcript === '' || transcript === this.#lastTranscript;
    this.#interactiveLeft = futile ? 0 : this.#interactiveLeft - 1;
    this.#lastTranscript = transcript;
    return this.#record('keyboard-interactive', reply);
  }

  async #converse(answer: KeyboardInteractive): Promise<AuthReply> {
    const { requests, signal } = this;
    let reply = await requests.send('auth.interactive', {}, signal);
    for (let round = 0; reply.challenge; round++) {
      if (round === MAX_ROUNDS)
        throw this.#failure(`the server asked ${round} rounds of questions`);
      const { prompts, ...about } = reply.challenge;
      const answers =
        prompts.length > 0
          ? await abortable(answer(prompts, { ...about, host: this.settings.host, signal }), signal)
          : [];
      checkAnswers(answers, prompts.length);
      reply = await requests.send('auth.interactive', { answers }, signal);
    }
    return reply;
  }

  #failure(what = 'no credential was accepted'): AuthenticationError {
    const accepted = this.requests.methods ?? [];
    const tried =
      this.#tried.join('; ') || 'nothing, because no key or password for these was found';
    const reason = `${what}. The server accepts: ${printable(accepted.join(', '))}. Tried: ${tried}`;
    const context = {
      host: formatTarget(this.settings),
      operation: 'authenticate',
      cause: this.#cause,
    };
    return new AuthenticationError(reason, this.#tried, accepted, context);
  }
}

function checkAnswers(answers: unknown, count: number): void {
  const name = "keyboardInteractive's answers";
  if (!Array.isArray(answers)) throw check.invalidType(name, 'an array', answers);
  if (answers.length !== count) throw check.invalidValue(name, `must be ${count}, one a prompt`);
  for (const answer of answers) check.text(answer, name);
}
