import type { Readable } from 'node:stream';
// eslint-disable-next-line import-x/no-restricted-paths -- only the type, for `channel.session`
import type { Session } from '../../client/session';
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
 * A session channel, as a Duplex stream. What you write is the remote program's stdin, and what you
 * read is its stdout. {@link ChannelEvents} lists its events.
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
  /** The remote program's stderr. With a terminal it is empty, and errors arrive on stdout. */
  readonly stderr: Readable;
  readonly #session: Session;
  readonly #core: ChannelCore;
  readonly #requests: ChannelRequests;

  /** @internal */
  constructor(session: Session, connection: Connection, core: ChannelCore) {
    super(core);
    this.#session = session;
    this.#core = core;
    this.#requests = new ChannelRequests(connection, core);
    this.stderr = readableOf(core.stderr);
    core.on('exit', (status) => this.emit('exit', status));
  }

  /** The channel itself, so that code written for a RemoteProcess works with a shell too. */
  get stdin(): this {
    return this;
  }

  /** The channel itself, so that code written for a RemoteProcess works with a shell too. */
  get stdout(): this {
    return this;
  }

  /** The session that the channel belongs to, as libssh's `ssh_channel_get_session` gives it. */
  get session(): Session {
    return this.#session;
  }

  /** How the remote program ended. Undefined until the server has reported that. */
  get exitStatus(): ExitStatus | undefined {
    return this.#core.exit;
  }

  /**
   * Resolves with the exit status when the channel has closed, whatever the status is. It rejects
   * if the session ends first.
   */
  async wait(options?: Abortable): Promise<ExitStatus> {
    await abortable(this.#core.whenEnded(), signalOf(options));
    return this.#core.outcome();
  }

  /**
   * Runs a command on the channel, as libssh's `ssh_channel_request_exec` does. The remote shell
   * reads the line as it is.
   *
   * @throws `REQUEST_REFUSED`.
   */
  async requestExec(command: string, options?: Abortable): Promise<void> {
    check.word(command, 'command');
    await this.#requests.exec(Buffer.from(command), signalOf(options));
  }

  /**
   * Starts the user's login shell on the channel, as libssh's `ssh_channel_request_shell` does.
   *
   * @throws `REQUEST_REFUSED`.
   */
  async requestShell(options?: Abortable): Promise<void> {
    await this.#requests.shell(signalOf(options));
  }

  /**
   * Starts a subsystem, such as `netconf`, on the channel, as libssh's
   * `ssh_channel_request_subsystem` does.
   *
   * @throws `REQUEST_REFUSED`.
   */
  async requestSubsystem(name: string, options?: Abortable): Promise<void> {
    check.word(name, 'name');
    await this.#requests.subsystem(name, signalOf(options));
  }

  /**
   * Sets an environment variable for the program that is started next, as libssh's
   * `ssh_channel_request_env` does.
   *
   * @throws `ENV_REFUSED` unless the server's `AcceptEnv` allows the name.
   */
  async requestEnv(name: string, value: string, options?: Abortable): Promise<void> {
    check.word(name, 'name');
    SETUP_CHECKS.env({ [name]: value ?? null }, 'env');
    await this.#requests.env(name, value, signalOf(options));
  }

  /**
   * Asks for a terminal for the program that is started next, as libssh's
   * `ssh_channel_request_pty_size_modes` does.
   *
   * @throws `REQUEST_REFUSED`.
   */
  async requestPty(options: PtyOptions & Abortable = {}): Promise<void> {
    checkPty(options, 'options');
    await this.#requests.pty(options, signalOf(options));
  }

  /**
   * Forwards X11 to `display`, by default `DISPLAY`, as libssh's `ssh_channel_request_x11` does.
   * With `singleConnection`, only the first program that connects gets through.
   *
   * @throws `REQUEST_REFUSED`.
   */
  async requestX11(
    options?: Abortable & { display?: string | undefined; singleConnection?: boolean | undefined },
  ): Promise<void> {
    const { display, singleConnection, signal } = check.options(options, {
      display: check.word,
      singleConnection: check.flag,
    });
    await this.#requests.x11(display, signal, singleConnection);
  }

  /**
   * Forwards the session's agent, or the one at `socket`, while the channel is open. The server
   * does not say whether it agrees.
   */
  async requestAgentForwarding(options?: { socket?: string | undefined }): Promise<void> {
    this.#requests.forwardAgent(check.options(options, { socket: check.word }).socket);
  }

  /** Tells the server the terminal's new size. It returns false if the channel is closed. */
  resize(cols: number, rows: number): boolean {
    return this.#requests.resize(cols, rows);
  }

  /**
   * Sends a signal to the remote program, which a server may ignore. It returns false if the
   * channel is closed.
   */
  kill(signal: SignalName = 'SIGTERM'): boolean {
    return this.#requests.signal(signal);
  }

  /**
   * Sends a serial line's BREAK of this length (RFC 4335), which a server may ignore. It returns
   * false if the channel is closed.
   */
  sendBreak(milliseconds = 500): boolean {
    return this.#requests.sendBreak(milliseconds);
  }

  /**
   * Node.js destroys a stream that was read to its end, but the exit status may still be on its
   * way, so this waits for the channel to close.
   *
   * @internal
   */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (error || !this.readableEnded) return super._destroy(error, done);
    this.#core.sendEof().catch(ignore);
    settle(this.#core.whenEnded(), () => super._destroy(error, done));
  }
}
