import {
  type Abortable,
  abortError,
  AbortScope,
  ignore,
  onAbort,
  throwIfAborted,
} from '../../util/abort';
import { hasCode, withAdvice } from '../../util/errors';
import { type RemotePath, remotePath } from '../../util/paths';
import * as check from '../../util/validate';
import type { Connection } from '../channel/connection';
import type { ChannelCore, ExitStatus } from '../channel/core';
import { ChannelRequests, type ChannelSetup, SETUP_CHECKS } from '../channel/requests';
import type { ChannelUse } from '../channel/slots';
import { type AnyCommand, shellLine } from './command-line';
import { checkSudo, Sudo, type SudoOptions } from './sudo';

/** The options of `session.spawn()`, which `session.exec()` takes too. */
export interface SpawnOptions extends Abortable, ChannelSetup {
  /** The folder to run the command in. If it cannot be entered, the command does not run. */
  cwd?: RemotePath | undefined;
  /** Sends stderr to stdout, in the order of writing, as `2>&1` does. */
  combineOutput?: boolean | undefined;
  /**
   * The milliseconds allowed, from the call on, so that a wait for a free channel counts. After
   * that the command is sent SIGTERM, and the call rejects with `ETIMEDOUT`.
   */
  timeout?: number | undefined;
  /** Runs the command through sudo. A string is run by `sh -c`, so its pipes and redirections are too. */
  sudo?: boolean | SudoOptions | undefined;
  /**
   * Sets `env` in the command line, which needs no `AcceptEnv`. Other users of the server may see
   * the values with `ps`.
   */
  inlineEnv?: boolean | undefined;
}

export const SPAWN_CHECKS: check.Checks<Omit<SpawnOptions, 'signal'>> = {
  cwd: (value, name) => remotePath(value as RemotePath, name),
  ...SETUP_CHECKS,
  combineOutput: check.flag,
  timeout: check.limit,
  sudo: checkSudo,
  inlineEnv: check.flag,
};

/** Whether the command's stderr arrives as part of its stdout. */
export const hasOneOutput = ({ pty, combineOutput }: SpawnOptions): boolean =>
  Boolean(pty) || Boolean(combineOutput);

export interface StartedCommand {
  core: ChannelCore;
  requests: ChannelRequests;
  /** Aborts on the user's signal or on the timeout, which stops the command. */
  scope: AbortScope;
}

export async function startCommand(
  connection: Connection,
  operation: string,
  command: AnyCommand,
  options: SpawnOptions,
  use: ChannelUse = 'command',
): Promise<StartedCommand> {
  const sudo = options.sudo ? new Sudo(options.sudo) : undefined;
  const line = shellLine(command, options, sudo);
  const { timeout } = options;
  const scope = new AbortScope(options.signal).deadline(timeout, () =>
    connection.thread.fail('ETIMEDOUT', `the command took over ${timeout} ms`, { operation }),
  );
  const { signal } = scope;
  try {
    return await connection.startOnChannel(use, { operation, signal }, async (core) => {
      const requests = new ChannelRequests(connection, core);
      try {
        await requests.setUp(options.inlineEnv ? { ...options, env: {} } : options, signal);
        const errors = hasOneOutput(options) ? core.stdout : core.stderr;
        const authorizing = sudo?.authorize(core, errors, signal);
        authorizing?.catch(ignore);
        const starting = requests.exec(line, signal);
        // Only with OpenSSH: other servers may close an idle channel, or disconnect when a second
        // one is opened.
        if (connection.profile.isOpenSsh && use === 'command') connection.slots.openAhead();
        await starting;
        if (authorizing) {
          const token = core.thread.trackWork();
          await authorizing.finally(() => token.release());
        }
        throwIfAborted(signal);
      } catch (error) {
        if (signal.aborted) requests.signal('SIGTERM');
        throw hasCode(error, 'ENV_REFUSED') ? withAdvice(error, 'or pass inlineEnv: true') : error;
      }
      return { core, requests, scope };
    });
  } catch (error) {
    scope.dispose();
    throw error;
  }
}

/** Resolves with the exit status, whatever it is, once all output has arrived. */
export async function outcomeOf({ core, requests, scope }: StartedCommand): Promise<ExitStatus> {
  const stop = (): void => {
    requests.signal('SIGTERM');
    core.close(abortError(scope.signal) as Error);
  };
  if (scope.signal.aborted) stop();
  const stopListening = onAbort(scope.signal, stop);
  await core.whenEnded();
  stopListening();
  scope.dispose();
  throwIfAborted(scope.signal);
  return core.outcome();
}
