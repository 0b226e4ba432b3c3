import type { AuthReply } from '../../addon/operations';
import { abortable } from '../../util/abort';
import { AuthenticationError, hasCode, SshError } from '../../util/errors';
import { printable } from '../../util/text';
import { formatDestination } from '../config/destination';
import type { Directives } from '../config/directives';
import type { AuthAttempt } from './attempt';
import type { KeyboardInteractive } from './credentials';
import { tryGssapi } from './gssapi';
import { type KeyCandidate, KeySources } from './key-sources';
import { PasswordPrompts } from './password-prompts';

/** sshd hangs up at the sixth failure, so the rest of the keys wait until the password has been tried. */
const KEYS_BEFORE_PASSWORD = 4;
const MAX_ROUNDS = 64;
/** Errors that rule out only the credential being tried. The login goes on with the next one. */
const CREDENTIAL_FAILURES = [
  'KEY_INVALID',
  'KEY_UNSUPPORTED',
  'KEY_NOT_PRIVATE',
  'KEY_PASSPHRASE_REQUIRED',
  'KEY_PASSPHRASE_WRONG',
  'AGENT_FAILED',
  'GSSAPI_FAILED',
  'NO_ANSWER',
];

const quoted = (words: string): string =>
  `'${printable(words.trim().replace(/\s+/g, ' ').slice(0, 500))}'`;

export const expiredPassword = (words: string): string =>
  `The password has expired, and the server demands a new one: ${quoted(words)}`;

function allowedMethods(config: Directives): string[] {
  const switches = new Map([
    ['gssapi-with-mic', config.GSSAPIAuthentication ?? false],
    ['publickey', config.PubkeyAuthentication !== false],
    ['keyboard-interactive', config.KbdInteractiveAuthentication ?? true],
    ['password', config.PasswordAuthentication ?? true],
  ]);
  return (config.PreferredAuthentications ?? [...switches.keys()]).filter((method) =>
    switches.get(method),
  );
}

/**
 * One run of authenticate(). It tries each credential in order, among the methods that the server
 * accepts at that point.
 */
export class Login {
  readonly #tried: string[] = [];
  readonly #order: string[];
  readonly #keySources: KeySources;
  readonly #keys: AsyncGenerator<KeyCandidate, undefined>;
  readonly #passwords: AsyncGenerator<string>;
  #heldBack?: KeyCandidate;
  #keysOffered = 0;
  #interactiveLeft: number;
  #lastTranscript?: string;
  #triedNone = false;
  #triedGssapi = false;
  #cause?: unknown;
  /** The server's words, once it has demanded a new password. */
  #changeRequest?: string;

  constructor(private readonly attempt: AuthAttempt) {
    this.#order = allowedMethods(attempt.settings.config);
    this.#keySources = new KeySources(attempt, (outcome, error) => {
      this.#tried.push(outcome);
      this.#cause ??= error;
    });
    this.#keys = this.#keySources.all();
    this.#passwords = attempt.secretsToTry('password');
    this.#interactiveLeft = attempt.prompts;
  }

  async run(): Promise<void> {
    const { requests, credentials, settings } = this.attempt;
    try {
      // A key that the user named is tried without a `none` request first. That saves a round trip,
      // and a refusal lists the methods too.
      const named =
        credentials.privateKey ?? (credentials.identity?.length || settings.config.IdentityFile);
      if (!requests.methods && named && this.#order[0] === 'publickey') await this.#tryKey(0);
      if (!requests.methods) await this.#tryNone();
      while (!requests.succeeded) {
        if (this.#changeRequest !== undefined || !(await this.#tryNext())) throw this.#failure();
      }
    } catch (error) {
      if (!hasCode(error, 'CONNECTION_LOST') || !/too many auth/i.test((error as Error).message))
        throw error;
      this.#cause = error;
      throw this.#failure('the server hung up after too many attempts');
    } finally {
      this.#keySources.close();
    }
  }

  /** Makes one attempt. False when nothing is left to try. */
  async #tryNext(): Promise<boolean> {
    const ways: Record<string, () => Promise<boolean>> = {
      'gssapi-with-mic': () => this.#tryGssapi(),
      publickey: () => this.#tryKey(this.attempt.hasFallback ? KEYS_BEFORE_PASSWORD : Infinity),
      'keyboard-interactive': () => this.#tryInteractive(),
      password: () => this.#tryPassword(),
    };
    for (const method of this.#order) {
      if (this.#accepts(method) && (await ways[method]!())) return true;
    }
    return (this.#accepts('publickey') && (await this.#tryKey(Infinity))) || this.#tryNone();
  }

  #accepts(method: string): boolean {
    return (
      this.#order.includes(method) && (this.attempt.requests.methods?.includes(method) ?? true)
    );
  }

  async #tryNone(): Promise<boolean> {
    if (this.#triedNone) return false;
    this.#triedNone = true;
    await this.attempt.requests.send('auth.none', {}, this.attempt.signal);
    return true;
  }

  /**
   * Runs a request and records its outcome for the error message. `request` returns undefined for
   * an attempt that should not be recorded.
   */
  async #record(label: string, request: () => Promise<AuthReply | undefined>): Promise<true> {
    try {
      const reply = await request();
      if (reply)
        this.#tried.push(
          `${label} (${reply.status === 'partial' ? 'accepted, but not enough' : 'refused'})`,
        );
    } catch (error) {
      if (!hasCode(error, ...CREDENTIAL_FAILURES)) throw error;
      this.#cause ??= error;
      this.#tried.push(
        `${label} (${(error as Error).message.replace(`${formatDestination(this.attempt.settings)}: authenticate: `, '')})`,
      );
    }
    return true;
  }

  async #tryGssapi(): Promise<boolean> {
    if (this.#triedGssapi) return false;
    this.#triedGssapi = true;
    return this.#record('gssapi-with-mic', () => tryGssapi(this.attempt));
  }

  async #tryKey(most: number): Promise<boolean> {
    const key = (this.#heldBack ??= (await this.#keys.next()).value);
    if (!key || (!key.given && this.#keysOffered >= most)) return false;
    this.#heldBack = undefined;
    this.#keysOffered++;
    const wereMethodsUnknown = !this.attempt.requests.methods;
    return this.#record(key.label, async () => {
      const reply = await key.attempt();
      if (!wereMethodsUnknown || reply.status !== 'denied' || this.#accepts('publickey'))
        return reply;
      // The server does not accept keys yet, so this one is kept for after another method.
      this.#heldBack = key;
      return undefined;
    });
  }

  async #tryPassword(): Promise<boolean> {
    const { requests, signal } = this.attempt;
    const next = await this.#passwords.next();
    if (next.done) return false;
    const password = next.value;
    if (!this.#accepts('password'))
      return this.#record('password by keyboard-interactive', () => this.#answerWith(password));
    return this.#record('password', async () => {
      const reply = await requests.send('auth.password', { password }, signal);
      this.#changeRequest = reply.changeRequest;
      return reply;
    });
  }

  /** Goes through keyboard-interactive with only a password. Any other prompt gets an empty answer. */
  async #answerWith(password: string): Promise<AuthReply> {
    const finder = new PasswordPrompts();
    let [notices, unanswered] = ['', ''];
    const reply = await this.#converse((prompts, { instruction }) => {
      notices += `${instruction} `;
      const words = `${notices}${prompts.map(({ prompt }) => prompt).join(' ')}`;
      if (finder.demandsChange(words, prompts)) this.#changeRequest ??= words;
      return prompts.map((prompt) => {
        if (this.#changeRequest === undefined && finder.wantsPassword(prompt, prompts))
          return password;
        unanswered ||= words;
        return '';
      });
    }, true);
    if (reply.status !== 'denied' || !unanswered || this.#changeRequest) return reply;
    throw new SshError('NO_ANSWER', `refused; the server also asked: ${quoted(unanswered)}`);
  }

  async #tryInteractive(): Promise<boolean> {
    const answer = this.attempt.credentials.keyboardInteractive;
    // Servers that leave passwords to PAM ask for them in a prompt.
    if (!answer) return !this.#accepts('password') && this.#tryPassword();
    if (this.#interactiveLeft <= 0) return false;
    const given: string[] = [];
    await this.#record('keyboard-interactive', () =>
      this.#converse(async (prompts, round) => {
        const answers = await answer(prompts, round);
        given.push(JSON.stringify(answers));
        return answers;
      }),
    );
    // Another attempt is made only if the answers could differ from the last ones.
    const transcript = given.join();
    const futile =
      transcript === '' || (transcript === this.#lastTranscript && !this.attempt.isInteractive);
    this.#interactiveLeft = futile ? 0 : this.#interactiveLeft - 1;
    this.#lastTranscript = transcript;
    return true;
  }

  async #converse(
    answer: KeyboardInteractive,
    takesNotices = this.attempt.isInteractive,
  ): Promise<AuthReply> {
    const { requests, settings, signal } = this.attempt;
    let reply = await requests.send('auth.interactive', {}, signal);
    for (let round = 0; reply.challenge; round++) {
      if (round === MAX_ROUNDS)
        throw this.#failure(`the server asked ${round} rounds of questions`);
      const { prompts, ...about } = reply.challenge;
      // A round without prompts can still have something to say, such as "check your phone".
      const isSilent = prompts.length === 0 && !takesNotices;
      const answers = isSilent
        ? []
        : await abortable(answer(prompts, { ...about, host: settings.host, signal }), signal);
      reply = await requests.answer(answers, signal);
    }
    return reply;
  }

  #failure(what = 'no credential was accepted'): AuthenticationError {
    const { requests, settings } = this.attempt;
    const accepted = requests.methods ?? [];
    const tried =
      this.#tried.join('; ') || 'nothing, because no key or password for these was found';
    const barred = accepted.filter(
      (method) =>
        ['publickey', 'password', 'keyboard-interactive'].includes(method) &&
        !this.#order.includes(method),
    );
    const reason = [
      what,
      this.#changeRequest !== undefined && expiredPassword(this.#changeRequest),
      `The server accepts: ${printable(accepted.join(', '))}`,
      barred.length > 0 && `The config turns off: ${barred.join(', ')}`,
      settings.config.BatchMode && 'BatchMode allows no questions',
      `Tried: ${tried}`,
    ];
    const context = {
      host: formatDestination(settings),
      operation: 'authenticate',
      cause: this.#cause,
    };
    return new AuthenticationError(
      reason.filter(Boolean).join('. '),
      this.#tried,
      accepted,
      context,
    );
  }
}
