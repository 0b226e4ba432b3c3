import type { Settings } from '../session/settings';
import { formatTarget } from '../session/target';
import { answerInTime } from '../util/abort';
import type { Credentials } from './credentials';
import { withTerminal } from './dialogue';
import { MEMORY } from './memory';
import type { AuthRequests } from './requests';
import { guesses } from './secrets';

/** One call that authenticates, on a session whose server is trusted. */
export class Attempt {
  /** As they are to be used: under BatchMode, the timeout and the terminal. */
  readonly credentials: Credentials;
  /** The caller has a way in other than keys, without asking anybody. */
  readonly hasFallback: boolean;
  readonly isInteractive: boolean;
  /** How many times a secret is asked for. */
  readonly prompts: number;

  constructor(
    readonly requests: AuthRequests,
    readonly settings: Settings,
    given: Credentials & { interactive?: boolean },
    readonly signal: AbortSignal,
  ) {
    const { options, config, user } = settings;
    const { password, passphrase, keyboardInteractive: answer } = given;
    const inTime = <Result>(
      operation: string,
      ask: (signal: AbortSignal) => Result | Promise<Result>,
    ): Promise<Result> =>
      answerInTime(ask, options.timeout, signal, { host: formatTarget(settings), operation });
    const limited = (name: string, secret: Credentials['password']): Credentials['password'] => {
      if (typeof secret !== 'function') return secret;
      return config.BatchMode
        ? undefined
        : (request) => inTime(name, (either) => secret({ ...request, signal: either }));
    };
    const credentials: Credentials = {
      ...given,
      password: limited('password', password),
      passphrase: limited('passphrase', passphrase),
      keyboardInteractive:
        answer && !config.BatchMode
          ? (prompts, round) =>
              inTime('keyboardInteractive', (either) =>
                answer(prompts, { ...round, signal: either }),
              )
          : undefined,
    };
    this.isInteractive = Boolean(given.interactive) && !config.BatchMode;
    this.hasFallback = (credentials.password ?? credentials.keyboardInteractive) !== undefined;
    const complete = this.isInteractive ? withTerminal(user, credentials) : credentials;
    this.credentials = options[MEMORY]?.apply(formatTarget(settings), complete) ?? complete;
    this.prompts = config.NumberOfPasswordPrompts ?? 3;
  }

  guesses(secret: 'password' | 'passphrase', path?: string): AsyncGenerator<string> {
    const { host, user } = this.settings;
    return guesses(
      this.credentials[secret],
      this.prompts,
      { host, user, ...(path && { path }), signal: this.signal },
      this.isInteractive,
    );
  }
}
