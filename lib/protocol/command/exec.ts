import { constants } from 'node:buffer';
import { Readable } from 'node:stream';
import { ignore } from '../../util/abort';
import { CommandError, hasCode, SshError } from '../../util/errors';
import { printable } from '../../util/text';
import * as check from '../../util/validate';
import type { Connection } from '../channel/connection';
import type { ExitStatus } from '../channel/core';
import type { ReceiveQueue } from '../channel/receive-queue';
import type { ChannelUse } from '../channel/slots';
import { writableOf } from '../channel/streams';
import {
    type Command,
    outcomeOf,
    SPAWN_CHECKS,
    type SpawnOptions,
    startCommand,
    type StartedCommand,
} from './start';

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
};

/**
 * Writes `input` to the command's stdin. A command may exit without reading it all. If the input
 * stream fails, the command is stopped, so that it does not take the failure for EOF.
 */
function feed({ core, scope }: StartedCommand, input: ExecOptions['input']): void {
  if (input === undefined) return void core.sendEof().catch(ignore);
  const stdin = writableOf(core);
  if (typeof input === 'string' || ArrayBuffer.isView(input)) {
    return void stdin.end(check.toBytes(input, 'input'));
  }
  const source = Readable.from(input, { objectMode: false });
  source.on('error', (error) => scope.fail(error)).pipe(stdin);
  void core.whenEnded().then(() => source.destroy());
}

function describeExit({ exitCode, signal }: ExitStatus, stderr: string | Buffer): string {
  const how = signal
    ? `the command was killed by ${printable(signal)}`
    : exitCode === null
      ? 'the channel closed without an exit status'
      : `the command exited with code ${exitCode}`;
  const said = stderr.slice(-QUOTED_STDERR).toString().trim();
  return said ? `${how}: ${said.split(/\r?\n/).map(printable).join('\n')}` : how;
}

export async function exec(
  connection: Connection,
  command: Command,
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
  let buffered = 0;
  const collect = (queue: ReceiveQueue): (() => string | Buffer) => {
    const chunks: Buffer[] = [];
    queue.drainTo((chunk) => {
      chunks.push(chunk.subarray(0, Math.max(0, maxBuffer - buffered)));
      buffered += chunk.length;
      if (buffered > maxBuffer) scope.fail(new SshError('MAX_BUFFER', ''));
    });
    return () => (asBytes ? Buffer.concat(chunks) : Buffer.concat(chunks).toString(encoding));
  };
  const [stdout, stderr] = [collect(core.stdout), collect(core.stderr)];
  feed(started, input);
  const [ending] = await Promise.allSettled([outcome]);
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
  if (result.exitCode === 0 || options.check === false) return result;
  const said = options.combineOutput ? result.stdout : result.stderr;
  throw new CommandError('COMMAND_FAILED', describeExit(result, said), result, context);
}
