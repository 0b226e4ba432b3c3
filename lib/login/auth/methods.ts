import { inspect } from 'node:util';
import type { AuthReply } from '../../addon/operations';
import type { Abortable } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { SshError } from '../../util/errors';
import * as check from '../../util/validate';
import { formatDestination } from '../config/destination';
import { checkKey, Key } from '../keys/key';
import type { AuthAttempt } from './attempt';
import { CREDENTIAL_CHECKS, type Credentials, type Prompt } from './credentials';
import { type GssapiOptions, tryGssapi } from './gssapi';
import { identityFrom, loadCertificate } from './identity';
import { KeySources } from './key-sources';

export interface AuthResult {
  /** `'partial'`: it was right, and the server wants another method too. `'more'`: answer the challenge. */
  status: 'success' | 'partial' | 'denied' | 'more';
  /** The methods that the server last said it accepts. */
  methods: string[];
  challenge?: { name: string; instruction: string; prompts: Prompt[] };
}

export interface AuthOptions extends Abortable {
  /** For the whole call. */
  timeout?: number | undefined;
}

export type RunAttempt = <Result>(
  options: Credentials & AuthOptions,
  work: (attempt: AuthAttempt) => Promise<Result>,
) => Promise<Result>;

const CHECKS = { timeout: check.limit };
const { passphrase, certificate, agent } = CREDENTIAL_CHECKS;

/** One method at a time. Each connects if need be, and checks the host key first. A refusal is a result, not an error. */
export class AuthMethods {
  static {
    addCallerStacks(this);
  }

  readonly #run: RunAttempt;

  /** @internal */
  constructor(run: RunAttempt) {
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

  /** ssh_userauth_none. */
  async none(options?: AuthOptions): Promise<AuthResult> {
    return this.#ask(check.options(options, CHECKS), ({ requests, signal }) =>
      requests.send('auth.none', {}, signal),
    );
  }

  /** The methods that the server accepts now. Empty once authenticated. */
  async methods(options?: AuthOptions): Promise<string[]> {
    const result = await this.#ask(check.options(options, CHECKS), async ({ requests, signal }) =>
      requests.methods?.length ? undefined : requests.send('auth.none', {}, signal),
    );
    return result.methods;
  }

  /** ssh_userauth_password. */
  async password(password: string, options?: AuthOptions): Promise<AuthResult> {
    check.text(password, 'password');
    return this.#ask({ ...check.options(options, CHECKS), password }, ({ requests, signal }) =>
      requests.send('auth.password', { password }, signal),
    );
  }

  /** ssh_userauth_try_publickey: whether this key or certificate would do. Nothing is signed. */
  async acceptsKey(key: Key, options?: AuthOptions): Promise<boolean> {
    checkKey(key, 'key');
    return this.#run(
      check.options(options, CHECKS),
      async ({ requests, signal }) =>
        (await requests.offerKey(Key.partsOf(key).publicKey, signal)).status === 'accepted',
    );
  }

  /** ssh_userauth_publickey. The agent signs for a key that is public or locked, if it holds it. */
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

  /** Tries the agent's keys and certificates, until one is not refused. */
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

  /** ssh_userauth_kbdint. Without `answers` it starts; with them it answers the last challenge. */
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

  /** Kerberos, with the current ticket. Without one, or without the library, it is GSSAPI_FAILED. */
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
