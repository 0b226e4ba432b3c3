import type { ChannelCore } from '../channel/core';
import type { Connection } from '../session/connection';
import { type Abortable, Scope, throwIfAborted } from '../util/abort';
import { type RemotePath, remotePath } from '../util/paths';
import { commandLine, quote, quotePath } from '../util/shell';
import * as check from '../util/validate';
import { RemoteProcess, signalPayload } from './process';

/** A line for the remote shell, or words that reach the program exactly as they are. */
export type Command = string | readonly (string | Buffer)[];

export interface SpawnOptions extends Abortable {
  /** The command does not run if the folder cannot be entered. */
  cwd?: RemotePath;
  /** The server must accept each name (AcceptEnv in sshd_config). */
  env?: Record<string, string | undefined>;
  /** Sends stderr to stdout, in the order of writing, as `2>&1` does. */
  combineOutput?: boolean;
  /** From the call on, so a wait for a free channel counts. Then the command gets SIGTERM. */
  timeout?: number;
}

export const SPAWN_CHECKS: check.Checks<Omit<SpawnOptions, 'signal'>> = {
  cwd: (value, name) => remotePath(value as RemotePath, name),
  env(value, name) {
    check.record(value, name);
    for (const [key, text] of Object.entries(value as object)) {
      if (!/^[^=\0]+$/.test(key))
        throw check.invalidValue(name, 'has a name that is empty or holds =');
      if (text !== undefined) check.text(text, `${name}.${key}`);
    }
  },
  combineOutput: check.flag,
  timeout: check.limit,
};

/** sshd ends the whole connection on a packet over 256 KiB, and Linux runs no longer `sh -c`. */
const MAX_COMMAND_BYTES = 128 * 1024;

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

function checkSize(name: string, text: string | Buffer): void {
  if (Buffer.byteLength(text) <= MAX_COMMAND_BYTES) return;
  throw check.invalidValue(name, 'must not be longer than 128 KiB; pass large data as input');
}

export async function requestEnv(
  core: ChannelCore,
  env: SpawnOptions['env'] = {},
  signal?: AbortSignal,
): Promise<void> {
  const context = { operation: core.operation, signal };
  const requests = Object.entries(env).map(async ([name, value]) => {
    if (value === undefined) return;
    checkSize(`env.${name}`, name + value);
    if (await core.link.call('channel.env', { channel: core.id, name, value }, context)) return;
    const reason = `the server refused the variable ${name}; allow it with AcceptEnv in its sshd_config`;
    throw core.link.fail('ENV_REFUSED', reason, context);
  });
  await Promise.all(requests);
}

export async function requestExec(
  core: ChannelCore,
  command: Buffer,
  signal?: AbortSignal,
): Promise<void> {
  const context = { operation: core.operation, signal };
  checkSize('command', command);
  if (await core.link.call('channel.exec', { channel: core.id, command }, context)) return;
  throw core.link.fail('REQUEST_REFUSED', 'the server refused to run a command', context);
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
      try {
        await requestEnv(core, options.env, signal);
        await requestExec(core, line, signal);
        throwIfAborted(signal);
      } catch (error) {
        if (signal.aborted) core.notice('signal', signalPayload('SIGTERM'));
        throw error;
      }
      return new RemoteProcess(core, scope, () => {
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
