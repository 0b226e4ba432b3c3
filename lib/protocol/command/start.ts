import { type Abortable, abortError, AbortScope, onAbort, throwIfAborted } from '../../util/abort';
import { type RemotePath, remotePath } from '../../util/paths';
import { commandLine, quote, quotePath } from '../../util/shell-quoting';
import * as check from '../../util/validate';
import type { Connection } from '../channel/connection';
import type { ChannelCore, ExitStatus } from '../channel/core';
import { ChannelRequests, type ChannelSetup, SETUP_CHECKS } from '../channel/requests';
import type { ChannelUse } from '../channel/slots';

/**
 * A command: either one line for the remote shell to interpret, or an array of words that reach the
 * program exactly as they are.
 */
export type Command = string | readonly (string | Buffer)[];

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
}

export const SPAWN_CHECKS: check.Checks<Omit<SpawnOptions, 'signal'>> = {
  cwd: (value, name) => remotePath(value as RemotePath, name),
  ...SETUP_CHECKS,
  combineOutput: check.flag,
  timeout: check.limit,
};

function shellLine(command: Command, { cwd, combineOutput }: SpawnOptions): Buffer {
  if (typeof command !== 'string' && !Array.isArray(command)) {
    throw check.invalidType('command', 'a string or an array', command);
  }
  if (command.length === 0) throw check.invalidValue('command', 'must not be empty');
  const words = typeof command === 'string' ? [command] : (command as (string | Buffer)[]);
  for (const word of words) check.text(Buffer.isBuffer(word) ? word.toString() : word, 'command');
  return commandLine(
    ...(combineOutput ? ['exec 2>&1;'] : []),
    ...(cwd === undefined ? [] : ['cd', quotePath(remotePath(cwd)), '|| exit;']),
    ...(typeof command === 'string' ? words : words.map(quote)),
  );
}

export interface StartedCommand {
  core: ChannelCore;
  requests: ChannelRequests;
  /** Aborts on the user's signal or on the timeout, which stops the command. */
  scope: AbortScope;
}

export async function startCommand(
  connection: Connection,
  operation: string,
  command: Command,
  options: SpawnOptions,
  use: ChannelUse = 'command',
): Promise<StartedCommand> {
  const line = shellLine(command, options);
  const { timeout } = options;
  const scope = new AbortScope(options.signal).deadline(timeout, () =>
    connection.thread.fail('ETIMEDOUT', `the command took over ${timeout} ms`, { operation }),
  );
  const { signal } = scope;
  try {
    return await connection.startOnChannel(use, { operation, signal }, async (core) => {
      const requests = new ChannelRequests(connection, core);
      try {
        await requests.setUp(options, signal);
        await requests.exec(line, signal);
        throwIfAborted(signal);
      } catch (error) {
        if (signal.aborted) requests.signal('SIGTERM');
        throw error;
      }
      // Only with OpenSSH: other servers may close an idle channel, or disconnect when a second one
      // is opened.
      if (connection.profile.isOpenSsh && use === 'command') connection.slots.openAhead();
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
