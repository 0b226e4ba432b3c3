import type { Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { defineRefMethods, type Refable } from '../../addon/refable';
import type { WorkToken } from '../../addon/session-thread';
import { type Abortable, abortable, ignore } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import type { SignalName } from '../../util/errors';
import * as check from '../../util/validate';
import type { Connection } from '../channel/connection';
import type { ChannelCore, ExitStatus } from '../channel/core';
import type { ChannelRequests } from '../channel/requests';
import { readableOf, writableOf } from '../channel/streams';
import {
  type Command,
  outcomeOf,
  SPAWN_CHECKS,
  type SpawnOptions,
  startCommand,
  type StartedCommand,
} from './start';

/**
 * A running remote command. As with child_process, it stalls once its output fills the buffers, so
 * read or resume() both stdout and stderr.
 */
export class RemoteProcess implements AsyncDisposable {
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;

  readonly #core: ChannelCore;
  readonly #requests: ChannelRequests;
  readonly #token: WorkToken;
  readonly #outcome: Promise<ExitStatus>;

  /** @internal */
  constructor(command: StartedCommand, onStdoutDestroyed: () => void) {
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

  /** Null until the command has exited, and after a signal. */
  get exitCode(): number | null {
    return this.#core.exit?.exitCode ?? null;
  }

  /** The signal that ended the command. */
  get signal(): SignalName | null {
    return this.#core.exit?.signal ?? null;
  }

  /**
   * Resolves for any exit, once all output has arrived. Rejects when the session ends first, or on
   * the timeout or the signal that spawn() was given.
   */
  async wait(options?: Abortable): Promise<ExitStatus> {
    return abortable(this.#outcome, check.options(options, {}).signal);
  }

  /** Sends a signal, which a server may ignore. False when the command is over. */
  kill(signal: SignalName = 'SIGTERM'): boolean {
    return this.#requests.signal(signal);
  }

  /** For a command with a `pty`. False when the command is over. */
  resize(cols: number, rows: number): boolean {
    return this.#requests.resize(cols, rows);
  }

  static {
    addCallerStacks(this);
    defineRefMethods(this.prototype, (handle, on) => handle.#token.ref(on));
  }

  /** Sends SIGTERM if the command still runs, and closes its channel. */
  async close(): Promise<void> {
    this.kill();
    this.#core.close();
    await this.#outcome.catch(ignore);
  }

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
  command: Command,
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
