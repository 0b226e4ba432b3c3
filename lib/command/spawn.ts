import { ChannelRequests, type ChannelSetup, SETUP_CHECKS } from '../channel/requests';
import type { Connection } from '../session/connection';
import { type Abortable, Scope, throwIfAborted } from '../util/abort';
import { type RemotePath, remotePath } from '../util/paths';
import { commandLine, quote, quotePath } from '../util/shell';
import * as check from '../util/validate';
import { RemoteProcess } from './process';

/** A line for the remote shell, or words that reach the program exactly as they are. */
export type Command = string | readonly (string | Buffer)[];

export interface SpawnOptions extends Abortable, ChannelSetup {
  /** The command does not run if the folder cannot be entered. */
  cwd?: RemotePath;
  /** Sends stderr to stdout, in the order of writing, as `2>&1` does. */
  combineOutput?: boolean;
  /** From the call on, so a wait for a free channel counts. Then the command gets SIGTERM. */
  timeout?: number;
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

/** The scope of one command: its signal and its timeout. */
export function commandScope(
  { link }: Connection,
  operation: string,
  options: SpawnOptions,
): Scope {
  const { signal, timeout } = options;
  const late = (): Error =>
    link.fail('ETIMEDOUT', `the command took over ${timeout} ms`, { operation });
  return new Scope(signal).deadline(timeout, late);
}

export async function startProcess(
  connection: Connection,
  operation: string,
  command: Command,
  options: SpawnOptions,
  scope: Scope,
): Promise<RemoteProcess> {
  const { signal } = scope;
  try {
    const line = shellLine(command, options);
    return await connection.startOnChannel('command', { operation, signal }, async (core) => {
      const requests = new ChannelRequests(connection, core);
      try {
        await requests.setUp(options, signal);
        await requests.exec(line, signal);
        throwIfAborted(signal);
      } catch (error) {
        if (signal.aborted) requests.signal('SIGTERM');
        throw error;
      }
      return new RemoteProcess(core, requests, scope, () => {
        // As ssh does when its reader goes away, so that the command gets SIGPIPE.
        if (connection.isOpenSsh && !core.eof && !core.ended) core.notice('eow@openssh.com');
      });
    });
  } catch (error) {
    scope.dispose();
    throw error;
  }
}

export async function spawn(
  connection: Connection,
  command: Command,
  given?: SpawnOptions,
): Promise<RemoteProcess> {
  const options = check.options(given, SPAWN_CHECKS);
  return startProcess(
    connection,
    'spawn',
    command,
    options,
    commandScope(connection, 'spawn', options),
  );
}
