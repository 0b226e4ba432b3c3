import { EventEmitter } from 'node:events';
import type * as http from 'node:http';
import type * as https from 'node:https';
import { inspect } from 'node:util';
import { CREDENTIAL_CHECKS, type Credentials } from '../auth/credentials';
import { AuthMethods, type AuthOptions } from '../auth/methods';
import { Channel } from '../channel/channel';
import type { ExitStatus } from '../channel/core';
import { exec, type ExecOptions, type ExecResult } from '../command/exec';
import { type RemoteProcess, spawn } from '../command/process';
import { attachShell, openShell, type ShellOptions } from '../command/shell';
import type { Command, SpawnOptions } from '../command/start';
import { localUser } from '../config/tokens';
import type { NegotiatedAlgorithms } from '../engine/addon';
import type { SshError } from '../errors';
import type { Address, ListenAddress } from '../forward/address';
import type { Forward } from '../forward/forward';
import { tunnelAgent } from '../forward/http-agent';
import { forwardLocal } from '../forward/local';
import { type ConnectionHandler, forwardRemote } from '../forward/remote';
import { forwardSocks } from '../forward/socks';
import { openTunnel, type TunnelSocket } from '../forward/tunnel';
import { Key } from '../keys/key';
import { Scp } from '../scp/scp';
import { Sftp } from '../sftp/sftp';
import type { HostKeyStatus } from '../trust/host-record';
import { type Abortable, abortable } from '../util/abort';
import * as check from '../util/validate';
import { Lifecycle, type SessionState } from './lifecycle';
import type { SessionOptions } from './options';
import { readRequest } from './settings';

export interface SessionEvents {
  /** Once. It has the cause unless close() ended the session. There is no `error` event. */
  close: [error?: SshError];
}

const LOGIN_CHECKS = { ...CREDENTIAL_CHECKS, timeout: check.limit };

/** One SSH connection. Any calls may overlap on it. */
export class Session extends EventEmitter<SessionEvents> implements AsyncDisposable {
  readonly #life: Lifecycle;

  /** `target` is `user@host:port` or an `ssh://` URL. Nothing happens until connect(). */
  constructor(target: string | SessionOptions, options?: SessionOptions) {
    super();
    this.#life = new Lifecycle(readRequest(target, options), (cause) => this.emit('close', cause));
  }

  /** This and the next two follow the config once connect() has read it. */
  get host(): string {
    return (this.#life.settings ?? this.#life.request.target).host;
  }

  get port(): number {
    return (this.#life.settings ?? this.#life.request.target).port ?? 22;
  }

  get user(): string {
    return (this.#life.settings ?? this.#life.request.target).user ?? localUser();
  }

  get state(): SessionState {
    return this.#life.state;
  }

  /** From the first key exchange. */
  get algorithms(): NegotiatedAlgorithms | undefined {
    return this.#life.handshake?.algorithms;
  }

  /** The server's version line, such as `SSH-2.0-OpenSSH_9.2`. */
  get serverBanner(): string | undefined {
    return this.#life.handshake?.serverBanner;
  }

  get clientBanner(): string | undefined {
    return this.#life.handshake?.clientBanner;
  }

  /** The notice that the server sent during authentication, unfiltered. */
  get banner(): string | undefined {
    return this.#life.banner;
  }

  /** Reads the config, connects and exchanges keys (ssh_connect). A failure or an abort closes the session for good. */
  async connect(options?: Abortable): Promise<void> {
    return this.#life.connect(check.options(options, {}).signal);
  }

  /** The key that the server showed, trusted or not. Undefined before connect(). */
  get hostKey(): Key | undefined {
    return this.#life.trust && new Key(this.#life.trust.key);
  }

  /** What known_hosts says of the server's key. It connects if need be. */
  async hostKeyStatus(options?: Abortable): Promise<HostKeyStatus> {
    await this.connect(options);
    return abortable(this.#life.trust!.status(), options?.signal);
  }

  /** Adds the server's key to the first known_hosts file, unless it is listed. It removes no other. */
  async addHostKey(options?: Abortable): Promise<void> {
    await this.connect(options);
    return this.#life.trust!.add();
  }

  /**
   * Connects if need be, checks the host key, and then tries the given keys, the agent, the default
   * key files, keyboard-interactive and the password. After a failure it can be called again.
   */
  async authenticate(options?: Credentials & AuthOptions): Promise<void> {
    return this.#life.login(check.options(options, LOGIN_CHECKS));
  }

  /** As authenticate(), but like the ssh command it asks at the terminal about a new host key, and for secrets. */
  async authenticateInteractive(options?: Credentials & AuthOptions): Promise<void> {
    return this.#life.login(check.options(options, LOGIN_CHECKS), true);
  }

  /** Each method of authentication by itself. */
  readonly auth = new AuthMethods((options, work) => this.#life.attempt(options, work));

  /** Runs a command to its end, and gives its output. */
  exec(
    command: Command,
    options: ExecOptions & { encoding: 'buffer' },
  ): Promise<ExecResult<Buffer>>;
  exec(
    command: Command,
    options?: ExecOptions & { encoding?: BufferEncoding },
  ): Promise<ExecResult>;
  exec(command: Command, options?: ExecOptions): Promise<ExecResult<string | Buffer>>;
  async exec(command: Command, options?: ExecOptions): Promise<ExecResult<string | Buffer>> {
    return exec(this.#life.ready('exec'), command, options);
  }

  /** Starts a command, and gives its live streams. */
  async spawn(command: Command, options?: SpawnOptions): Promise<RemoteProcess> {
    return spawn(this.#life.ready('spawn'), command, options);
  }

  /** Starts the user's shell, with a terminal unless `pty` is false. */
  async shell(options?: ShellOptions): Promise<Channel> {
    return openShell(this.#life.ready('shell'), options);
  }

  /** Runs the user's shell on this process's terminal, as `ssh host` does, until it ends. */
  async attachShell(options?: ShellOptions): Promise<ExitStatus> {
    return attachShell(this.#life.ready('shell'), options);
  }

  /** A bare session channel, on which you make the requests. */
  async openChannel(options?: Abortable): Promise<Channel> {
    const connection = this.#life.ready('open channel');
    return new Channel(
      connection,
      await connection.slots.open('command', 'channel', check.options(options, {}).signal),
    );
  }

  /** A connection from the server to `host`. No port is bound here. */
  async openTcp(host: string, port: number, options?: Abortable): Promise<TunnelSocket> {
    return openTunnel(this.#life.ready('openTcp'), { host, port }, check.options(options, {}));
  }

  /** A connection to a Unix socket on the server, which must be OpenSSH. */
  async openUnix(path: string, options?: Abortable): Promise<TunnelSocket> {
    return openTunnel(this.#life.ready('openUnix'), { path }, check.options(options, {}));
  }

  /** As `ssh -L`: listens here, and connects each client from the server to `target`. */
  async forwardLocal(
    listen: ListenAddress,
    target: Address,
    options?: Abortable,
  ): Promise<Forward> {
    return forwardLocal(
      this.#life.ready('forwardLocal'),
      listen,
      target,
      check.options(options, {}),
    );
  }

  /** As `ssh -R`: listens on the server, and connects each client from here to `target`, or hands it to a function. */
  async forwardRemote(
    listen: ListenAddress,
    target: Address | ConnectionHandler,
    options?: Abortable,
  ): Promise<Forward> {
    return forwardRemote(
      this.#life.ready('forwardRemote'),
      listen,
      target,
      check.options(options, {}),
    );
  }

  /** As `ssh -D`: a SOCKS5 proxy here, whose connections start at the server. */
  async forwardSocks(listen: ListenAddress, options?: Abortable): Promise<Forward> {
    return forwardSocks(this.#life.ready('forwardSocks'), listen, check.options(options, {}));
  }

  /** For http.request(): its connections start at the server. */
  httpAgent(options?: http.AgentOptions): http.Agent {
    return tunnelAgent('http', this, options);
  }

  httpsAgent(options?: https.AgentOptions): https.Agent {
    return tunnelAgent('https', this, options);
  }

  /** Starts an SFTP session on a new channel. */
  async sftp(options?: Abortable): Promise<Sftp> {
    return Sftp.start(this.#life.ready('start SFTP'), check.options(options, {}).signal);
  }

  /** File transfers for servers without SFTP. */
  readonly scp = new Scp((operation) => this.#life.ready(operation));

  /** Keeps the process alive until the session closes, even while it is idle. */
  ref(): this {
    this.#life.keepAlive(true);
    return this;
  }

  /** Lets the process exit, even while the session has work. */
  unref(): this {
    this.#life.keepAlive(false);
    return this;
  }

  /** Disconnects. All pending work rejects with CLOSED. It never rejects itself. */
  close(): Promise<void> {
    return this.#life.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Session { ${this.#life.label}, ${this.state} }`;
  }
}

/** Connects, checks the host key and authenticates. On failure nothing stays open. */
export async function connect(
  target: string | SessionOptions,
  options?: SessionOptions,
): Promise<Session> {
  const session = new Session(target, options);
  try {
    await session.authenticate();
    return session;
  } catch (error) {
    await session.close();
    throw error;
  }
}
