import { constants } from 'node:buffer';
import { Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { fromLocal } from '../../addon/failures';
import { ignore, throwIfAborted } from '../../util/abort';
import { CommandError, hasCode, SshError } from '../../util/errors';
import { printable } from '../../util/text';
import * as check from '../../util/validate';
import type { Connection } from '../channel/connection';
import type { ExitStatus } from '../channel/core';
import type { ChannelUse } from '../channel/slots';
import { readableOf, writableOf } from '../channel/streams';
import { type AnyCommand, programOf } from './command-line';
import { lendStdin, passOn } from './inherit';
import {
  hasOneOutput,
  outcomeOf,
  SPAWN_CHECKS,
  type SpawnOptions,
  startCommand,
  type StartedCommand,
} from './start';
import { lacksPassword } from './sudo';

/** The options of `session.exec()`. */
export interface ExecOptions extends SpawnOptions {
  /** The data for the command's stdin, which is closed afterwards. Default: stdin is empty. */
  input?: string | Uint8Array | AsyncIterable<string | Uint8Array> | undefined;
  /** The encoding of the output. With `'buffer'` it stays bytes. Default `'utf8'`. */
  encoding?: BufferEncoding | 'buffer' | undefined;
  /** Whether any end but exit code 0 rejects, with `COMMAND_FAILED`. Default true. */
  check?: boolean | undefined;
  /**
   * The most bytes to collect of stdout and stderr together. More is `MAX_BUFFER`. Default 64 MiB.
   */
  maxBuffer?: number | undefined;
  /** Called with stdout as it arrives, as text of whole characters. The result still has it all. */
  onStdout?: ((text: string) => void) | undefined;
  /** Called with stderr as it arrives, as text of whole characters. The result still has it all. */
  onStderr?: ((text: string) => void) | undefined;
  /**
   * With `'inherit'` the output goes to this process's stdout and stderr, and is not collected. The
   * command reads this process's stdin, unless there is an `input`. Default `'pipe'`.
   */
  stdio?: 'pipe' | 'inherit' | undefined;
}

/** The exit status and the output of a command. */
export interface ExecResult<Output extends string | Buffer = string> extends ExitStatus {
  /** All that the command wrote to stdout. */
  stdout: Output;
  /** All that the command wrote to stderr. */
  stderr: Output;
}

const DEFAULT_MAX_BUFFER = 64 << 20;
const QUOTED_STDERR = 500;

const CHECKS: check.Checks<Omit<ExecOptions, 'signal'>> = {
  ...SPAWN_CHECKS,
  input: (value, name) =>
    Symbol.asyncIterator in Object(value) ? undefined : check.data(value, name),
  encoding: check.encoding,
  check: check.flag,
  maxBuffer: check.limit,
  onStdout: check.callback,
  onStderr: check.callback,
  stdio: check.oneOf('pipe', 'inherit'),
};

/**
 * Writes `input` to the command's stdin. A command may exit without reading it all. If the input
 * stream fails, the command is stopped, so that it does not take the failure for EOF.
 */
function feed({ core, scope }: StartedCommand, input: ExecOptions['input']): void {
  if (input === undefined) return void core.sendEof().catch(ignore);
  if (typeof input === 'string' || ArrayBuffer.isView(input)) {
    return void core
      .write(check.toBytes(input, 'input'))
      .then(() => core.sendEof())
      .catch(ignore);
  }
  const source = Readable.from(input, { objectMode: false });
  source.on('error', (error) => scope.fail(error)).pipe(writableOf(core));
  void core.whenEnded().then(() => source.destroy());
}

function describeExit(status: ExitStatus, command: AnyCommand, stderr: string): string {
  const { exitCode, signal, coreDumped, signalMessage } = status;
  const subject = ['the command', programOf(command)].filter(Boolean).join(' ');
  const notes = [coreDumped && 'core dumped', signalMessage].filter(Boolean).join('; ');
  const how = signal
    ? `${subject} was killed by ${printable(signal + (notes && ` (${notes.slice(0, 200)})`))}`
    : exitCode === null
      ? 'the channel closed without an exit status'
      : `${subject} exited with code ${exitCode}`;
  return stderr ? `${how}: ${stderr.split(/\r?\n/).map(printable).join('\n')}` : how;
}

/**
 * Returns a function that passes chunks to the user's `listener` as text, and that is called without
 * one at the end. If the listener fails, so does the command.
 */
function liveText(
  { scope }: StartedCommand,
  encoding: BufferEncoding,
  listener?: (text: string) => unknown,
): (chunk?: Buffer) => void {
  if (!listener) return ignore;
  const decoder = new StringDecoder(encoding);
  const tell = async (text: string): Promise<unknown> => await listener(text);
  return (chunk) => {
    const text = chunk ? decoder.write(chunk) : decoder.end();
    if (text && !scope.signal.aborted) tell(text).catch((error: unknown) => scope.fail(error));
  };
}

export async function exec(
  connection: Connection,
  command: AnyCommand,
  given?: ExecOptions,
  use?: ChannelUse,
): Promise<ExecResult<string | Buffer>> {
  const options = check.options(given, CHECKS);
  const { encoding = 'utf8', input } = options;
  const asBytes = encoding === 'buffer' || encoding === null;
  const mostPossible = asBytes ? constants.MAX_LENGTH : constants.MAX_STRING_LENGTH;
  const maxBuffer = Math.min(options.maxBuffer ?? DEFAULT_MAX_BUFFER, mostPossible);
  // The command is left out of errors: it may hold a secret.
  const context = { host: connection.thread.label, operation: 'exec' };

  // If the stream fails while the channel opens, feed() reports that later.
  if (input instanceof Readable) input.on('error', ignore);
  const started = await startCommand(connection, 'exec', command, options, use);
  const { core, scope } = started;
  const token = core.thread.trackWork();
  const outcome = outcomeOf(started);
  const inherits = options.stdio === 'inherit';
  const passing: Promise<void>[] = [];
  let buffered = 0;
  const collect = (
    name: 'stdout' | 'stderr',
    listener: ExecOptions['onStdout'],
  ): (() => string | Buffer) => {
    const chunks: Buffer[] = [];
    const tell = liveText(started, asBytes ? 'utf8' : encoding, listener);
    if (inherits)
      passing.push(
        passOn(readableOf(core[name]), process[name], tell).catch((error: unknown) =>
          scope.fail(fromLocal(error, context)),
        ),
      );
    else
      core[name].drainTo((chunk) => {
        chunks.push(chunk.subarray(0, Math.max(0, maxBuffer - buffered)));
        buffered += chunk.length;
        if (buffered > maxBuffer) scope.fail(new SshError('MAX_BUFFER', ''));
        tell(chunk);
      });
    return () => (
      tell(),
      asBytes ? Buffer.concat(chunks) : Buffer.concat(chunks).toString(encoding)
    );
  };
  const [stdout, stderr] = [
    collect('stdout', options.onStdout),
    collect('stderr', options.onStderr),
  ];
  const lending =
    inherits && input === undefined && lendStdin(writableOf(core), Boolean(options.pty));
  if (!lending) feed(started, input);

  const [ending] = await Promise.allSettled([outcome, ...passing]);
  if (lending) (await lending)(ending.status === 'rejected');
  token.release();
  const result = { stdout: stdout(), stderr: stderr(), exitCode: null, signal: null, ...core.exit };
  if (buffered > maxBuffer) {
    const reason = `the output is over maxBuffer (${maxBuffer} bytes); raise it, or stream with spawn()`;
    throw new CommandError('MAX_BUFFER', reason, result, context);
  }
  if (ending.status === 'rejected') {
    if (!(ending.reason instanceof SshError) || !hasCode(ending.reason, 'ETIMEDOUT'))
      throw ending.reason;
    throw new CommandError(
      'ETIMEDOUT',
      `the command took over ${options.timeout} ms`,
      result,
      context,
    );
  }
  // A listener may have failed on the last of the output.
  throwIfAborted(scope.signal);
  if (result.exitCode === 0 || options.check === false) return result;
  const said = (hasOneOutput(options) ? result.stdout : result.stderr)
    .slice(-QUOTED_STDERR)
    .toString()
    .trim();
  if (options.sudo && result.exitCode === 1 && lacksPassword(said))
    throw new CommandError(
      'SUDO_PASSWORD_REQUIRED',
      'sudo needs a password; pass sudo: { password }',
      result,
      context,
    );
  throw new CommandError('COMMAND_FAILED', describeExit(result, command, said), result, context);
}
