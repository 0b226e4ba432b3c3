import { inspect } from 'node:util';
import type { AuthReply } from '../../addon/operations';
import type { Abortable } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { AuthenticationError, SshError } from '../../util/errors';
import * as check from '../../util/validate';
import { formatDestination } from '../config/destination';
import { checkKey, Key } from '../keys/key';
import type { AuthAttempt } from './attempt';
import { CREDENTIAL_CHECKS, type Credentials, type Prompt } from './credentials';
import { type GssapiOptions, tryGssapi } from './gssapi';
import { identityFrom, loadCertificate } from './identity';
import { KeySources } from './key-sources';
import { expiredPassword } from './login';

/** The server's answer to one attempt to log in. */
export interface AuthResult {
  /**
   * `'success'` and `'denied'` are final. `'partial'` means that the credential was right and the
   * server wants another method too. `'more'` means that `challenge` has to be answered.
   */
  status: 'success' | 'partial' | 'denied' | 'more';
  /** The methods that the server will go on with, such as `publickey`. */
  methods: string[];
  /** The keyboard-interactive questions to answer, when `status` is `'more'`. */
  challenge?: {
    /** The title of this round of questions. It may be empty. */
    name: string;
    /** Text to show before the questions. It may be empty. */
    instruction: string;
    /** The questions, each of which needs one answer. */
    prompts: Prompt[];
  };
}

/** The limits of one call that logs in. */
export interface AuthOptions extends Abortable {
  /** The milliseconds allowed for the whole call. */
  timeout?: number | undefined;
}

export type RunAttempt = <Result>(
  options: Credentials & AuthOptions,
  work: (attempt: AuthAttempt) => Promise<Result>,
) => Promise<Result>;

const CHECKS = { timeout: check.limit };
const { passphrase, certificate, agent } = CREDENTIAL_CHECKS;

/**
 * The methods of authentication one by one, as `session.auth`. Each call connects first if
 * necessary, and checks the host key. A refusal is a result, not an error.
 */
export class AuthMethods {
  static {
    addCallerStacks(this);
  }

  readonly #run: RunAttempt;

  /** @internal */
  constructor(run: RunAttempt) {
    check.ownConstruction(typeof run === 'function', new.target.name, 'session.auth');
    this.#run = run;
  }

  #ask(
    options: Credentials & AuthOptions,
    request: (attempt: AuthAttempt) => Promise<AuthReply | undefined>,
  ): Promise<AuthResult> {
    return this.#run(options, async (attempt) => {
      const { requests } = attempt;
      const reply = requests.succeeded ? undefined : await request(attempt);
      if (requests.succeeded) return { status: 'success', methods: [] };
      const status = (reply?.status ?? 'denied') as AuthResult['status'];
      return {
        status,
        methods: [...(requests.methods ?? [])],
        ...(reply?.challenge && { challenge: reply.challenge }),
      };
    });
  }

  /**
   * Asks to log in without any credential, as libssh's `ssh_userauth_none` does. Most servers
   * refuse, and list their methods.
   */
  async none(options?: AuthOptions): Promise<AuthResult> {
    return this.#ask(check.options(options, CHECKS), ({ requests, signal }) =>
      requests.send('auth.none', {}, signal),
    );
  }

  /**
   * Lists the methods that the server accepts at this point. The list is empty once the session has
   * logged in.
   */
  async methods(options?: AuthOptions): Promise<string[]> {
    const result = await this.#ask(check.options(options, CHECKS), async ({ requests, signal }) =>
      requests.methods?.length ? undefined : requests.send('auth.none', {}, signal),
    );
    return result.methods;
  }

  /**
   * Tries a password, as libssh's `ssh_userauth_password` does.
   *
   * @throws `AUTH_FAILED` where the password has expired.
   */
  async password(password: string, options?: AuthOptions): Promise<AuthResult> {
    check.text(password, 'password');
    return this.#ask({ ...check.options(options, CHECKS), password }, async (attempt) => {
      const { requests, settings, signal } = attempt;
      const reply = await requests.send('auth.password', { password }, signal);
      if (reply.changeRequest === undefined) return reply;
      const context = { host: formatDestination(settings), operation: 'authenticate' };
      const reason = expiredPassword(reply.changeRequest);
      throw new AuthenticationError(
        reason,
        ['password (expired)'],
        requests.methods ?? [],
        context,
      );
    });
  }

  /**
   * Asks whether the server would accept a key or a certificate, as libssh's
   * `ssh_userauth_try_publickey` does. Nothing is signed.
   */
  async acceptsKey(key: Key, options?: AuthOptions): Promise<boolean> {
    checkKey(key, 'key');
    return this.#run(
      check.options(options, CHECKS),
      async ({ requests, signal }) =>
        (await requests.offerKey(Key.partsOf(key).publicKey, signal)).status === 'accepted',
    );
  }

  /**
   * Tries a key, as libssh's `ssh_userauth_publickey` does. If the key is public or encrypted and
   * the agent holds it, the agent signs.
   */
  async publicKey(
    key: Key | string | Buffer,
    options?: AuthOptions &
      Pick<Credentials, 'passphrase' | 'agent'> & {
        certificate?: Key | string | Buffer | undefined;
      },
  ): Promise<AuthResult> {
    CREDENTIAL_CHECKS.privateKey(key, 'key');
    const checked = check.options(options, { ...CHECKS, passphrase, certificate, agent });
    return this.#ask({ ...checked, privateKey: key }, async (attempt) => {
      const certified =
        checked.certificate === undefined ? undefined : await loadCertificate(checked.certificate);
      const sources = new KeySources(attempt, () => {});
      return sources.tryKey(identityFrom(key, attempt), certified).finally(() => sources.close());
    });
  }

  /**
   * Tries the agent's keys and certificates in turn, until one is not refused.
   *
   * @throws `AGENT_FAILED` where there is no agent, or it holds no key.
   */
  async agent(options?: AuthOptions & { agent?: string | undefined }): Promise<AuthResult> {
    return this.#ask(check.options(options, { ...CHECKS, agent: check.word }), async (attempt) => {
      let why = 'there is no agent';
      let reply: AuthReply | undefined;
      const sources = new KeySources(attempt, (outcome) => (why = outcome));
      try {
        for await (const key of sources.fromAgent()) {
          if ((reply = await key.attempt()).status !== 'denied') break;
        }
      } finally {
        sources.close();
      }
      if (reply) return reply;
      throw new SshError('AGENT_FAILED', why, {
        host: formatDestination(attempt.settings),
        operation: 'authenticate',
      });
    });
  }

  /**
   * Starts a keyboard-interactive login or, with `answers`, answers its last challenge, as libssh's
   * `ssh_userauth_kbdint` does.
   */
  async keyboardInteractive(
    answers?: readonly string[],
    options?: AuthOptions,
  ): Promise<AuthResult> {
    return this.#ask(check.options(options, CHECKS), ({ requests, signal }) =>
      answers === undefined
        ? requests.send('auth.interactive', {}, signal)
        : requests.answer(answers, signal),
    );
  }

  /**
   * Tries Kerberos, with the user's current ticket.
   *
   * @throws `GSSAPI_FAILED` without a ticket, or without the GSSAPI library.
   */
  async gssapi(options?: AuthOptions & GssapiOptions): Promise<AuthResult> {
    const checked = check.options(options, {
      ...CHECKS,
      clientIdentity: check.word,
      serverIdentity: check.word,
      delegate: check.flag,
    });
    return this.#ask(checked, (attempt) => tryGssapi(attempt, checked));
  }

  /** @internal */
  [inspect.custom](): string {
    return 'AuthMethods { none, methods, password, acceptsKey, publicKey, agent, keyboardInteractive, gssapi }';
  }
}
