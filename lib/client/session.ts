import { EventEmitter } from 'node:events';
import type * as http from 'node:http';
import type * as https from 'node:https';
import { inspect } from 'node:util';
import type { NegotiatedAlgorithms } from '../addon/operations';
import { CREDENTIAL_CHECKS, type Credentials } from '../login/auth/credentials';
import { AuthMethods, type AuthOptions } from '../login/auth/methods';
import { localUser } from '../login/config/tokens';
import { Key } from '../login/keys/key';
import type { HostKeyStatus } from '../login/trust/host-record';
import type { Address, ListenAddress } from '../protocol/channel/address';
import { Channel } from '../protocol/channel/channel';
import type { ExitStatus } from '../protocol/channel/core';
import { openTunnel, type TunnelSocket } from '../protocol/channel/tunnel';
import { exec, type ExecOptions, type ExecResult } from '../protocol/command/exec';
import { type RemoteProcess, spawn } from '../protocol/command/process';
import { attachShell, openShell, type ShellOptions } from '../protocol/command/shell';
import type { Command, SpawnOptions } from '../protocol/command/start';
import type { Forward } from '../protocol/forward/forward';
import { tunnelAgent } from '../protocol/forward/http-agent';
import { forwardLocal } from '../protocol/forward/local';
import { type ConnectionHandler, forwardRemote } from '../protocol/forward/remote';
import { forwardSocks } from '../protocol/forward/socks';
import { Scp } from '../transfer/scp/scp';
import { type Abortable, abortable } from '../util/abort';
import { addCallerStacks, withCallerStack } from '../util/caller-stack';
import type { SshError } from '../util/errors';
import * as check from '../util/validate';
import { SessionLifecycle, type SessionState } from './lifecycle';
import type { SessionOptions } from './options';
import { readRequest } from './request';
import { Sftp } from './sftp';

export interface SessionEvents {
  /** Once. It has the cause unless close() ended the session. There is no `error` event. */
  close: [error?: SshError];
}

const LOGIN_CHECKS = { ...CREDENTIAL_CHECKS, timeout: check.limit };

/** One SSH connection. Any calls may overlap on it. */
export class Session extends EventEmitter<SessionEvents> implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  readonly #lifecycle: SessionLifecycle;

  /** `target` is `user@host:port` or an `ssh://` URL. Nothing happens until connect(). */
  constructor(target: string | SessionOptions, options?: SessionOptions) {
    super();
    this.#lifecycle = new SessionLifecycle(readRequest(target, options), (cause) =>
      this.emit('close', cause),
    );
  }

  /** This and the next two follow the config once connect() has read it. */
  get host(): string {
    return (this.#lifecycle.settings ?? this.#lifecycle.request.destination).host;
  }

  get port(): number {
    return (this.#lifecycle.settings ?? this.#lifecycle.request.destination).port ?? 22;
  }

  get user(): string {
    return (this.#lifecycle.settings ?? this.#lifecycle.request.destination).user ?? localUser();
  }

  get state(): SessionState {
    return this.#lifecycle.state;
  }

  /** From the first key exchange. */
  get algorithms(): NegotiatedAlgorithms | undefined {
    return this.#lifecycle.handshake?.algorithms;
  }

  /** The server's version line, such as `SSH-2.0-OpenSSH_9.2`. */
  get serverBanner(): string | undefined {
    return this.#lifecycle.handshake?.serverBanner;
  }

  get clientBanner(): string | undefined {
    return this.#lifecycle.handshake?.clientBanner;
  }

  /** The notice that the server sent during authentication, unfiltered. */
  get banner(): string | undefined {
    return this.#lifecycle.banner;
  }

  /** Reads the config, connects and exchanges keys (ssh_connect). A failure or an abort closes the session for good. */
  async connect(options?: Abortable): Promise<void> {
    return this.#lifecycle.connect(check.options(options, {}).signal);
  }

  /** The key that the server showed, trusted or not. Undefined before connect(). */
  get hostKey(): Key | undefined {
    return this.#lifecycle.trust && new Key(this.#lifecycle.trust.key);
  }

  /** What known_hosts says of the server's key. It connects if need be. */
  async hostKeyStatus(options?: Abortable): Promise<HostKeyStatus> {
    await this.connect(options);
    return abortable(this.#lifecycle.trust!.status(), options?.signal);
  }

  /** Adds the server's key to the first known_hosts file, unless it is listed. It removes no other. */
  async addHostKey(options?: Abortable): Promise<void> {
    await this.connect(options);
    return this.#lifecycle.trust!.add();
  }

  /**
   * Connects if need be, checks the host key, and then tries the given keys, the agent, the default
   * key files, keyboard-interactive and the password. After a failure it can be called again.
   */
  async authenticate(options?: Credentials & AuthOptions): Promise<void> {
    return this.#lifecycle.login(check.options(options, LOGIN_CHECKS));
  }

  /** As authenticate(), but like the ssh command it asks at the terminal about a new host key, and for secrets. */
  async authenticateInteractive(options?: Credentials & AuthOptions): Promise<void> {
    return this.#lifecycle.login(check.options(options, LOGIN_CHECKS), true);
  }

  /** Each method of authentication by itself. */
  readonly auth = new AuthMethods((options, work) => this.#lifecycle.attempt(options, work));

  /** Runs a command to its end, and gives its output. */
  exec(
    command: Command,
    options: ExecOptions & { encoding: 'buffer' },
  ): Promise<ExecResult<Buffer>>;
  exec(
    command: Command,
    options?: ExecOptions & { encoding?: BufferEncoding | undefined },
  ): Promise<ExecResult>;
  exec(command: Command, options?: ExecOptions): Promise<ExecResult<string | Buffer>>;
  async exec(command: Command, options?: ExecOptions): Promise<ExecResult<string | Buffer>> {
    return exec(this.#lifecycle.ready('exec'), command, options);
  }

  /** Starts a command, and gives its live streams. */
  async spawn(command: Command, options?: SpawnOptions): Promise<RemoteProcess> {
    return spawn(this.#lifecycle.ready('spawn'), command, options);
  }

  /** Starts the user's shell, with a terminal unless `pty` is false. */
  async shell(options?: ShellOptions): Promise<Channel> {
    return openShell(this.#lifecycle.ready('shell'), options);
  }

  /** Runs the user's shell on this process's terminal, as `ssh host` does, until it ends. */
  async attachShell(options?: ShellOptions): Promise<ExitStatus> {
    return attachShell(this.#lifecycle.ready('shell'), options);
  }

  /** A bare session channel, on which you make the requests. */
  async openChannel(options?: Abortable): Promise<Channel> {
    const connection = this.#lifecycle.ready('open channel');
    return new Channel(
      connection,
      await connection.slots.open('command', 'channel', check.options(options, {}).signal),
    );
  }

  /** A connection from the server to `host`. No port is bound here. */
  async openTcp(host: string, port: number, options?: Abortable): Promise<TunnelSocket> {
    return openTunnel(this.#lifecycle.ready('openTcp'), { host, port }, check.options(options, {}));
  }

  /** A connection to a Unix socket on the server, which must be OpenSSH. */
  async openUnix(path: string, options?: Abortable): Promise<TunnelSocket> {
    return openTunnel(this.#lifecycle.ready('openUnix'), { path }, check.options(options, {}));
  }

  /** As `ssh -L`: listens here, and connects each client from the server to `target`. */
  async forwardLocal(
    listen: ListenAddress,
    target: Address,
    options?: Abortable,
  ): Promise<Forward> {
    return forwardLocal(
      this.#lifecycle.ready('forwardLocal'),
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
      this.#lifecycle.ready('forwardRemote'),
      listen,
      target,
      check.options(options, {}),
    );
  }

  /** As `ssh -D`: a SOCKS5 proxy here, whose connections start at the server. */
  async forwardSocks(listen: ListenAddress, options?: Abortable): Promise<Forward> {
    return forwardSocks(this.#lifecycle.ready('forwardSocks'), listen, check.options(options, {}));
  }

  /** For http.request(): its connections start at the server. */
  httpAgent(options?: http.AgentOptions): http.Agent {
    return tunnelAgent('http', (address) => this.#openTunnel(address), options);
  }

  httpsAgent(options?: https.AgentOptions): https.Agent {
    return tunnelAgent('https', (address) => this.#openTunnel(address), options);
  }

  #openTunnel(address: Address): Promise<TunnelSocket> {
    return address.path === undefined
      ? this.openTcp(address.host!, address.port)
      : this.openUnix(address.path);
  }

  /** Starts an SFTP session on a new channel. */
  async sftp(options?: Abortable): Promise<Sftp> {
    return Sftp.start(this.#lifecycle.ready('start SFTP'), check.options(options, {}).signal);
  }

  /** File transfers for servers without SFTP. */
  readonly scp = new Scp((operation) => this.#lifecycle.ready(operation));

  /** Keeps the process alive until the session closes, even while it is idle. */
  ref(): this {
    this.#lifecycle.keepAlive(true);
    return this;
  }

  /** Lets the process exit, even while the session has work. */
  unref(): this {
    this.#lifecycle.keepAlive(false);
    return this;
  }

  /** Disconnects. All pending work rejects with CLOSED. It never rejects itself. */
  close(): Promise<void> {
    return this.#lifecycle.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Session { ${this.#lifecycle.label}, ${this.state} }`;
  }
}

/** Connects, checks the host key and authenticates. On failure nothing stays open. */
export function connect(
  target: string | SessionOptions,
  options?: SessionOptions,
): Promise<Session> {
  return withCallerStack(connectOrClose(target, options));
}

async function connectOrClose(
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
