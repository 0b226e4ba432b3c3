import type { Readable } from 'node:stream';
import { type Abortable, abortable, ignore } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import type { SignalName } from '../../util/errors';
import * as check from '../../util/validate';
import type { AddChannelListener } from './channel-events';
import type { Connection } from './connection';
import type { ChannelCore, ExitStatus } from './core';
import { ChannelDuplex } from './duplex';
import { checkPty, type PtyOptions } from './pty';
import { ChannelRequests, SETUP_CHECKS } from './requests';
import { readableOf, settle } from './streams';

const signalOf = (options?: Abortable): AbortSignal | undefined =>
  check.options(options, {}).signal;

/**
 * A session channel. Writing is the program's stdin, and reading its stdout. Besides a Duplex's
 * events it has `eof`, and `exit` with the ExitStatus.
 */
export class Channel extends ChannelDuplex {
  static {
    addCallerStacks(this);
  }

  /** Adds a listener for one of the {@link ChannelEvents}. */
  declare on: AddChannelListener<this>;
  /** Adds a listener for the next time that one of the {@link ChannelEvents} is emitted. */
  declare once: AddChannelListener<this>;
  /** The same as `on()`. */
  declare addListener: AddChannelListener<this>;
  /** Like `on()`, but the listener is called before those that were added earlier. */
  declare prependListener: AddChannelListener<this>;
  /** Like `once()`, but the listener is called before those that were added earlier. */
  declare prependOnceListener: AddChannelListener<this>;
  readonly stderr: Readable;
  readonly #core: ChannelCore;
  readonly #requests: ChannelRequests;

  /** @internal */
  constructor(connection: Connection, core: ChannelCore) {
    super(core);
    this.#core = core;
    this.#requests = new ChannelRequests(connection, core);
    this.stderr = readableOf(core.stderr);
    core.on('exit', (status) => this.emit('exit', status));
  }

  /** The channel itself, so that code for a RemoteProcess serves a shell too. */
  get stdin(): this {
    return this;
  }

  get stdout(): this {
    return this;
  }

  /** Undefined until the server has sent it. */
  get exitStatus(): ExitStatus | undefined {
    return this.#core.exit;
  }

  /** Resolves when the channel has closed, for any exit. Rejects when the session ends first. */
  async wait(options?: Abortable): Promise<ExitStatus> {
    await abortable(this.#core.whenEnded(), signalOf(options));
    return this.#core.outcome();
  }

  /** ssh_channel_request_exec: a line for the remote shell, as it is. */
  async requestExec(command: string, options?: Abortable): Promise<void> {
    check.word(command, 'command');
    await this.#requests.exec(Buffer.from(command), signalOf(options));
  }

  /** ssh_channel_request_shell. */
  async requestShell(options?: Abortable): Promise<void> {
    await this.#requests.shell(signalOf(options));
  }

  /** ssh_channel_request_subsystem. */
  async requestSubsystem(name: string, options?: Abortable): Promise<void> {
    check.word(name, 'name');
    await this.#requests.subsystem(name, signalOf(options));
  }

  /** ssh_channel_request_env. */
  async requestEnv(name: string, value: string, options?: Abortable): Promise<void> {
    check.word(name, 'name');
    SETUP_CHECKS.env({ [name]: value ?? null }, 'env');
    await this.#requests.env(name, value, signalOf(options));
  }

  /** ssh_channel_request_pty_size_modes. */
  async requestPty(options: PtyOptions & Abortable = {}): Promise<void> {
    checkPty(options, 'options');
    await this.#requests.pty(options, signalOf(options));
  }

  /** ssh_channel_request_x11, for `DISPLAY` or this display. */
  async requestX11(options?: Abortable & { display?: string | undefined }): Promise<void> {
    const { display, signal } = check.options(options, { display: check.word });
    await this.#requests.x11(display, signal);
  }

  /** For the session's agent, or the one at this socket. The server does not say whether it agrees. */
  async requestAgentForwarding(options?: { socket?: string | undefined }): Promise<void> {
    this.#requests.forwardAgent(check.options(options, { socket: check.word }).socket);
  }

  /** This and the next two give false when the channel is closed. A server may ignore them. */
  resize(cols: number, rows: number): boolean {
    return this.#requests.resize(cols, rows);
  }

  kill(signal: SignalName = 'SIGTERM'): boolean {
    return this.#requests.signal(signal);
  }

  /** A serial line's BREAK (RFC 4335). */
  sendBreak(milliseconds = 500): boolean {
    return this.#requests.sendBreak(milliseconds);
  }

  /** Node destroys a stream that was read to its end, but the exit status may still be on its way. */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (error || !this.readableEnded) return super._destroy(error, done);
    this.#core.sendEof().catch(ignore);
    settle(this.#core.whenEnded(), () => super._destroy(error, done));
  }
}
