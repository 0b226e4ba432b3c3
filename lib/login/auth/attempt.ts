import { answerInTime } from '../../util/abort';
import { secretsToTry } from '../../util/secrets';
import { formatDestination } from '../config/destination';
import type { Settings } from '../config/settings';
import type { Credentials } from './credentials';
import { LoginMemory, MEMORY } from './login-memory';
import type { AuthRequests } from './requests';
import { withTerminal } from './terminal-prompts';

/** The state of one call that authenticates: its credentials, its settings and its abort signal. */
export class AuthAttempt {
  /**
   * The caller's credentials, with BatchMode, the time limit and the terminal's prompts applied.
   */
  readonly credentials: Credentials;
  /**
   * The caller gave a password or a keyboard-interactive callback, which can be tried if the keys
   * fail.
   */
  readonly hasFallback: boolean;
  readonly isInteractive: boolean;
  /** How many times a secret is asked for. */
  readonly prompts: number;

  constructor(
    readonly requests: AuthRequests,
    readonly settings: Settings<{ [MEMORY]?: LoginMemory }>,
    given: Credentials & { interactive?: boolean },
    readonly signal: AbortSignal,
  ) {
    const { options, config, user } = settings;
    const { password, passphrase, keyboardInteractive: answer } = given;
    const inTime = <Result>(
      operation: string,
      ask: (signal: AbortSignal) => Result | Promise<Result>,
    ): Promise<Result> =>
      answerInTime(ask, options.timeout, signal, { host: formatDestination(settings), operation });
    const limited = (name: string, secret: Credentials['password']): Credentials['password'] => {
      if (typeof secret !== 'function') return secret;
      return config.BatchMode
        ? undefined
        : (request) =>
            inTime(name, (combinedSignal) => secret({ ...request, signal: combinedSignal }));
    };
    const credentials: Credentials = {
      ...given,
      password: limited('password', password),
      passphrase: limited('passphrase', passphrase),
      keyboardInteractive:
        answer && !config.BatchMode
          ? (prompts, round) =>
              inTime('keyboardInteractive', (combinedSignal) =>
                answer(prompts, { ...round, signal: combinedSignal }),
              )
          : undefined,
    };
    this.isInteractive = Boolean(given.interactive) && !config.BatchMode;
    this.hasFallback = (credentials.password ?? credentials.keyboardInteractive) !== undefined;
    const complete = this.isInteractive ? withTerminal(user, credentials) : credentials;
    this.credentials = options[MEMORY]?.apply(formatDestination(settings), complete) ?? complete;
    this.prompts = config.NumberOfPasswordPrompts ?? 3;
  }

  secretsToTry(secret: 'password' | 'passphrase', path?: string): AsyncGenerator<string> {
    const { host, user } = this.settings;
    return secretsToTry(
      this.credentials[secret],
      this.prompts,
      { host, user, ...(path && { path }), signal: this.signal },
      this.isInteractive,
    );
  }
}
