import type {
  ArgumentsOf,
  AuthReply,
  Handshake,
  OperationName,
  ResultOf,
} from '../../addon/operations';
import type { SessionThread } from '../../addon/session-thread';
import { abortable, ignore, throwIfAborted } from '../../util/abort';
import { MSG } from '../../util/message-numbers';
import * as check from '../../util/validate';
import { strings } from '../../util/wire';
import { connectTimeout, DEFAULT_TIMEOUT, type Settings } from '../config/settings';
import type { PublicKey } from '../keys/public-key';
import { hostKeyBlob } from './session-binding';

type AuthOperation = Extract<OperationName, `auth.${string}`>;

/**
 * The milliseconds allowed for an answer that may wait for a person, such as a confirmation on
 * their phone.
 */
export const HUMAN_TIMEOUT = 120_000;

/**
 * Sends authentication requests one at a time, and keeps the methods that the server listed last.
 */
export class AuthRequests {
  /** The methods that can continue; undefined before the first request. */
  methods?: string[];
  succeeded = false;
  #unansweredPrompts?: number;
  #previous: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly thread: SessionThread,
    private readonly settings: Settings,
    readonly handshake: Handshake,
    private readonly onSuccess: () => void,
  ) {}

  /**
   * Sends a request after the previous one has been answered. An abort rejects the call, but the
   * request still runs, because SSH cannot cancel one.
   */
  async send<Name extends AuthOperation>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'user' | 'unbound'>,
    signal: AbortSignal,
  ): Promise<ResultOf<Name>> {
    const request = this.#previous.then(() => {
      throwIfAborted(signal);
      const { user, config } = this.settings;
      const unbound = config.PubkeyAuthentication === 'unbound';
      return this.#exchange(name, { ...args, user, unbound });
    });
    this.#previous = request.catch(ignore);
    return abortable(request, signal);
  }

  async #exchange<Name extends AuthOperation>(
    name: Name,
    args: ArgumentsOf<Name>,
  ): Promise<ResultOf<Name>> {
    const usual = name === 'auth.interactive' ? HUMAN_TIMEOUT : DEFAULT_TIMEOUT;
    // A longer ConnectTimeout says that this server is slow.
    const timeout = this.settings.options.timeout ?? Math.max(usual, connectTimeout(this.settings));
    const stopClock = this.thread.closeAfter(timeout, `the server did not answer in ${timeout} ms`);
    this.#unansweredPrompts = undefined;
    try {
      const reply = await this.thread.call(name, args, { operation: 'authenticate' });
      this.#unansweredPrompts = reply.challenge?.prompts.length;
      // Only a refusal lists the methods, and libssh may refuse a key without asking the server.
      if (reply.methods !== undefined) this.methods = reply.methods.split(',').filter(Boolean);
      if (reply.status === 'success' && !this.succeeded) {
        this.succeeded = true;
        this.onSuccess();
      }
      return reply;
    } finally {
      stopClock();
    }
  }

  /** Answers the last keyboard-interactive challenge. */
  async answer(answers: readonly string[], signal: AbortSignal): Promise<AuthReply> {
    const [name, count] = ["keyboardInteractive's answers", this.#unansweredPrompts];
    if (!Array.isArray(answers)) throw check.invalidType(name, 'an array', answers);
    if (count === undefined)
      throw this.thread.fail('INVALID_STATE', 'there is no challenge to answer', {
        operation: 'authenticate',
      });
    if (answers.length !== count) throw check.invalidValue(name, `must be ${count}, one a prompt`);
    for (const answer of answers) check.text(answer, name);
    return this.send('auth.interactive', { answers: [...(answers as string[])] }, signal);
  }

  offerKey(key: PublicKey, signal: AbortSignal): Promise<ResultOf<'auth.offerKey'>> {
    return this.send('auth.offerKey', key.wire, signal);
  }

  /**
   * After the server has accepted an offered key, sends the request that `sign`, usually the agent,
   * has signed (RFC 4252, section 7). A host-bound request also names the host key, without which a
   * forwarded agent refuses a key that is limited to certain hosts.
   */
  async sendSigned(
    key: PublicKey,
    { algorithm, isHostBound }: ResultOf<'auth.offerKey'>,
    sign: (data: Buffer) => Promise<Buffer>,
    signal: AbortSignal,
  ): Promise<AuthReply> {
    const { handshake } = this;
    const method = isHostBound ? 'publickey-hostbound-v00@openssh.com' : 'publickey';
    const request = Buffer.concat([
      Buffer.of(MSG.USERAUTH_REQUEST),
      strings(this.settings.user, 'ssh-connection', method),
      Buffer.of(1),
      strings(algorithm, key.blob, ...(isHostBound ? [hostKeyBlob(handshake)] : [])),
    ]);
    const signature = await sign(Buffer.concat([strings(handshake.sessionId), request]));
    const message = Buffer.concat([request, strings(signature)]);
    return this.send('auth.signedRequest', { message }, signal);
  }
}
