import { type Abortable, abortError, AbortScope, onAbort, throwIfAborted } from '../../util/abort';
import { type RemotePath, remotePath } from '../../util/paths';
import { commandLine, quote, quotePath } from '../../util/shell-quoting';
import * as check from '../../util/validate';
import type { Connection } from '../channel/connection';
import type { ChannelCore, ExitStatus } from '../channel/core';
import { ChannelRequests, type ChannelSetup, SETUP_CHECKS } from '../channel/requests';
import type { ChannelUse } from '../channel/slots';

/** A line for the remote shell, or words that reach the program exactly as they are. */
export type Command = string | readonly (string | Buffer)[];

export interface SpawnOptions extends Abortable, ChannelSetup {
  /** The command does not run if the folder cannot be entered. */
  cwd?: RemotePath | undefined;
  /** Sends stderr to stdout, in the order of writing, as `2>&1` does. */
  combineOutput?: boolean | undefined;
  /** From the call on, so a wait for a free channel counts. Then the command gets SIGTERM. */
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
  /** Follows the signal and the timeout. When it aborts, the command is stopped. */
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
      // Other servers may close an idle channel, or hang up on a second one.
      if (connection.profile.isOpenSsh && use === 'command') connection.slots.openAhead();
      return { core, requests, scope };
    });
  } catch (error) {
    scope.dispose();
    throw error;
  }
}

/** Resolves for any exit, once all output has arrived. */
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
