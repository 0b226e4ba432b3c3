import type { Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import type { ChannelCore, ExitStatus } from '../channel/core';
import { readableOf, writableOf } from '../channel/streams';
import type { Hold } from '../engine/link';
import { type Abortable, abortable, abortError, ignore, onAbort, type Scope } from '../util/abort';
import * as check from '../util/validate';
import { strings } from '../util/wire';

const NO_STATUS: ExitStatus = { exitCode: null, signal: null };

/** A name such as `SIGTERM` or `TERM`, as SSH sends it. */
export function signalPayload(name: string): Buffer {
  check.text(name, 'signal');
  const bare = /^(?:SIG)?([A-Z][A-Z0-9]+(?:@[\w.-]+)?)$/.exec(name)?.[1];
  if (!bare) throw check.invalidValue('signal', 'must be a name such as SIGTERM');
  return strings(bare);
}

/**
 * A running remote command. As with child_process, it stalls once its output fills the buffers, so
 * read or resume() both stdout and stderr.
 */
export class RemoteProcess implements AsyncDisposable {
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;

  readonly #core: ChannelCore;
  readonly #hold: Hold;
  readonly #outcome: Promise<ExitStatus>;

  /** @internal When `scope` aborts, the command is stopped. */
  constructor(core: ChannelCore, scope: Scope, onStdoutDestroyed: () => void) {
    this.#core = core;
    this.#hold = core.link.hold();
    this.stdin = writableOf(core);
    this.stdout = readableOf(core.stdout, onStdoutDestroyed);
    this.stderr = readableOf(core.stderr);
    this.#outcome = this.#watch(scope);
    this.#outcome.catch(ignore);
  }

  async #watch(scope: Scope): Promise<ExitStatus> {
    const core = this.#core;
    const stop = (): void => {
      this.kill();
      core.close(abortError(scope.signal) as Error);
    };
    // Some servers leave the closing to the client.
    const closeWhenDone = (): void => void (core.eof && core.exit && core.close());
    const ended = new Promise<void>((resolve) =>
      core.ended ? resolve() : core.once('end', resolve),
    );
    core.on('eof', closeWhenDone).on('exit', closeWhenDone);
    closeWhenDone();
    const stopListening = onAbort(scope.signal, stop);
    await ended;
    stopListening();
    scope.dispose();
    this.#hold.release();
    if (!this.stdin.writableEnded) this.stdin.destroy();
    if (scope.signal.aborted) throw abortError(scope.signal);
    if (core.error) throw core.error;
    return core.exit ?? NO_STATUS;
  }

  /** Null until the command has exited, and after a signal. */
  get exitCode(): number | null {
    return this.#core.exit?.exitCode ?? null;
  }

  /** The signal that ended the command. */
  get signal(): string | null {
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
  kill(signal = 'SIGTERM'): boolean {
    const payload = signalPayload(signal);
    if (this.#core.ended) return false;
    this.#core.notice('signal', payload);
    return true;
  }

  ref(): this {
    this.#hold.ref(true);
    return this;
  }

  /** Lets the process exit while this command runs. */
  unref(): this {
    this.#hold.ref(false);
    return this;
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
    return `RemoteProcess { ${this.#core.link.label}, ${state} }`;
  }
}
