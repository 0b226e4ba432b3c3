import type { Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { defineRefMethods, type Refable } from '../../addon/refable';
import type { WorkToken } from '../../addon/session-thread';
import { type Abortable, abortable, ignore } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import type { SignalName } from '../../util/errors';
import * as check from '../../util/validate';
import type { Connection } from '../channel/connection';
import { ChannelCore, type ExitStatus } from '../channel/core';
import type { ChannelRequests } from '../channel/requests';
import { readableOf, writableOf } from '../channel/streams';
import type { AnyCommand } from './command-line';
import { LINES_CHECKS, linesOf, type LinesOptions } from './lines';
import {
  outcomeOf,
  SPAWN_CHECKS,
  type SpawnOptions,
  startCommand,
  type StartedCommand,
} from './start';

/**
 * A command that is running on the server, from `session.spawn()`. Like a child process, it stalls
 * once its output fills the buffers, so read or `resume()` both stdout and stderr.
 */
export class RemoteProcess implements AsyncDisposable {
  /** The command's standard input. Ending it sends EOF. */
  readonly stdin: Writable;
  /** The command's standard output. */
  readonly stdout: Readable;
  /** The command's standard error. */
  readonly stderr: Readable;

  readonly #core: ChannelCore;
  readonly #requests: ChannelRequests;
  readonly #token: WorkToken;
  readonly #outcome: Promise<ExitStatus>;

  /** @internal */
  constructor(command: StartedCommand, onStdoutDestroyed: () => void) {
    check.ownConstruction(command?.core instanceof ChannelCore, new.target.name, 'session.spawn()');
    const { core } = command;
    this.#core = core;
    this.#requests = command.requests;
    this.#token = core.thread.trackWork();
    this.stdin = writableOf(core);
    this.stdout = readableOf(core.stdout, onStdoutDestroyed);
    this.stderr = readableOf(core.stderr);
    this.#outcome = outcomeOf(command).finally(() => {
      this.#token.release();
      if (!this.stdin.writableEnded) this.stdin.destroy();
    });
    this.#outcome.catch(ignore);
  }

  /** The command's exit code. Null while it runs, and if a signal ended it. */
  get exitCode(): number | null {
    return this.#core.exit?.exitCode ?? null;
  }

  /** The signal that ended the command, or null. */
  get signal(): SignalName | null {
    return this.#core.exit?.signal ?? null;
  }

  /**
   * Resolves with the exit status once all output has arrived, whatever the status is. It rejects
   * if the session ends first, or on the `timeout` or the `signal` that `spawn()` was given.
   */
  async wait(options?: Abortable): Promise<ExitStatus> {
    return abortable(this.#outcome, check.options(options, {}).signal);
  }

  /**
   * Yields the command's output line by line, as UTF-8 and without the line ends. The command is
   * slowed to the pace of the loop, and is stopped if the loop is left early. Of the other output,
   * only the latest is kept unless you read it.
   *
   * @throws `MAX_BUFFER` for a line over 1 MiB, or `CONNECTION_LOST`. How the command ended is for
   * `wait()` to tell.
   *
   * @example
   * ```ts
   * const child = await session.spawn(['tail', '-n', '100', '/var/log/syslog']);
   * for await (const line of child.lines()) console.log(line);
   * ```
   */
  async *lines(options?: LinesOptions): AsyncGenerator<string, void> {
    const checked = check.options(options, LINES_CHECKS);
    const { from = 'stdout' } = checked;
    const core = this.#core;
    core[from === 'stdout' ? 'stderr' : 'stdout'].keepOnlyLatest();
    let isAtEnd = false;
    try {
      yield* linesOf(this[from], checked, (code, reason) => core.thread.fail(code, reason, core));
      isAtEnd = true;
    } finally {
      if (!isAtEnd) await this.close();
    }
    // The session may have been lost after the output ended, and before the command did.
    if (core.error) throw core.error;
  }

  /**
   * Sends a signal to the command, which a server may ignore. It returns false if the command has
   * ended.
   */
  kill(signal: SignalName = 'SIGTERM'): boolean {
    return this.#requests.signal(signal);
  }

  /**
   * Tells the server the new size of the command's terminal. It returns false if the command has
   * ended.
   */
  resize(cols: number, rows: number): boolean {
    return this.#requests.resize(cols, rows);
  }

  static {
    addCallerStacks(this);
    defineRefMethods(this.prototype, (handle, on) => handle.#token.ref(on));
  }

  /** Sends SIGTERM if the command is still running, and closes its channel. */
  async close(): Promise<void> {
    this.kill();
    this.#core.close();
    await this.#outcome.catch(ignore);
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#core.ended
      ? `ended (${this.signal ?? this.exitCode ?? 'no status'})`
      : 'running';
    return `RemoteProcess { ${this.#core.thread.label}, ${state} }`;
  }
}

export interface RemoteProcess extends Refable {}

export async function spawn(
  connection: Connection,
  command: AnyCommand,
  given?: SpawnOptions,
): Promise<RemoteProcess> {
  const started = await startCommand(
    connection,
    'spawn',
    command,
    check.options(given, SPAWN_CHECKS),
  );
  const { core } = started;
  return new RemoteProcess(started, () => {
    // As ssh does when its reader goes away, so that the command gets SIGPIPE.
    if (connection.profile.isOpenSsh && !core.eof && !core.ended) core.notice('eow@openssh.com');
  });
}
