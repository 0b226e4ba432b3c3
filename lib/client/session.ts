import { EventEmitter } from 'node:events';
import type * as http from 'node:http';
import type * as https from 'node:https';
import { inspect } from 'node:util';
import type { NegotiatedAlgorithms } from '../addon/operations';
import { CREDENTIAL_CHECKS, type Credentials } from '../login/auth/credentials';
import { AuthMethods, type AuthOptions } from '../login/auth/methods';
import { localUser } from '../login/config/tokens';
import { type Certificate, certificateIn } from '../login/keys/certificate';
import { Key } from '../login/keys/key';
import type { HostKeyStatus } from '../login/trust/host-record';
import type { Address, ListenAddress } from '../protocol/channel/address';
import { Channel } from '../protocol/channel/channel';
import type { ExitStatus } from '../protocol/channel/core';
import { openTunnel, type TunnelOptions, type TunnelSocket } from '../protocol/channel/tunnel';
import type { Command } from '../protocol/command/command-line';
import { exec, type ExecOptions, type ExecResult } from '../protocol/command/exec';
import { type RemoteProcess, spawn } from '../protocol/command/process';
import { attachShell, openShell, type ShellOptions } from '../protocol/command/shell';
import type { SpawnOptions } from '../protocol/command/start';
import { type CommandValue, readCall } from '../protocol/command/template';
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
import { Sftp, type SftpOptions } from './sftp';

/** The events of a Session. There is no `error` event: each call reports its own failure. */
export interface SessionEvents {
  /** Emitted once, with the error that ended the session, or with nothing after `close()`. */
  close: [error?: SshError];
}

const LOGIN_CHECKS = { ...CREDENTIAL_CHECKS, timeout: check.limit };

/**
 * One SSH connection to a server. Commands, SFTP sessions and tunnels share it, and any calls may
 * overlap.
 *
 * Most programs get a session from {@link connect}. Construct one yourself to look at the host key,
 * or to choose each step of the login.
 *
 * @example
 * ```ts
 * const session = new Session('deploy@example.org');
 * await session.connect();
 * console.log(session.hostKey?.fingerprint());
 * await session.authenticate();
 * ```
 */
export class Session extends EventEmitter<SessionEvents> implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  readonly #lifecycle: SessionLifecycle;

  /**
   * Checks its arguments. Nothing is sent until `connect()` or `authenticate()`.
   *
   * @param target - `[user@]host[:port]`, an `ssh://` URL, an alias from ssh_config, or options
   * with a `host`.
   * @param options - Credentials and settings. They win over ssh_config.
   */
  constructor(target: string | SessionOptions, options?: SessionOptions) {
    super();
    this.#lifecycle = new SessionLifecycle(readRequest(target, options), (cause) =>
      this.emit('close', cause),
    );
  }

  /** The server's host name. After `connect()`, as ssh_config resolves it. */
  get host(): string {
    return (this.#lifecycle.settings ?? this.#lifecycle.request.destination).host;
  }

  /** The server's port. After `connect()`, as ssh_config resolves it. */
  get port(): number {
    return (this.#lifecycle.settings ?? this.#lifecycle.request.destination).port ?? 22;
  }

  /** The user to log in as. After `connect()`, as ssh_config resolves it. */
  get user(): string {
    return (this.#lifecycle.settings ?? this.#lifecycle.request.destination).user ?? localUser();
  }

  /** How far the session has come, from `'new'` to `'closed'`. */
  get state(): SessionState {
    return this.#lifecycle.state;
  }

  /** The algorithms that the first key exchange agreed on. Undefined before `connect()`. */
  get algorithms(): NegotiatedAlgorithms | undefined {
    return this.#lifecycle.handshake?.algorithms;
  }

  /** The server's version line, such as `SSH-2.0-OpenSSH_9.2`. Undefined before `connect()`. */
  get serverBanner(): string | undefined {
    return this.#lifecycle.handshake?.serverBanner;
  }

  /** The version line that this client sent. Undefined before `connect()`. */
  get clientBanner(): string | undefined {
    return this.#lifecycle.handshake?.clientBanner;
  }

  /**
   * The notice that the server sent during authentication, if any. It may hold control characters,
   * so filter it before printing.
   */
  get banner(): string | undefined {
    return this.#lifecycle.banner;
  }

  /**
   * Reads ssh_config, connects and exchanges keys, as libssh's `ssh_connect` does. The host key is
   * not checked yet. A failure or an abort closes the session for good.
   *
   * @throws `ENOTFOUND`, `ECONNREFUSED`, `ETIMEDOUT`, `CONFIG_INVALID`, `NO_COMMON_ALGORITHM` or
   * `CONNECTION_LOST`.
   */
  async connect(options?: Abortable): Promise<void> {
    return this.#lifecycle.connect(check.options(options, {}).signal);
  }

  /**
   * The host key that the server presented, whether it is trusted or not. Undefined before
   * `connect()`.
   */
  get hostKey(): Key | undefined {
    return this.#lifecycle.trust && new Key(this.#lifecycle.trust.key);
  }

  /**
   * The certificate that the server presented for its host key, whether it holds or not. One is
   * asked for where known_hosts has a `@cert-authority` for the host.
   */
  get hostCertificate(): Certificate | undefined {
    return this.#lifecycle.trust && certificateIn(this.#lifecycle.trust.presented)?.claims;
  }

  /** Looks the server's host key up in known_hosts. It connects first if necessary. */
  async hostKeyStatus(options?: Abortable): Promise<HostKeyStatus> {
    await this.connect(options);
    return abortable(this.#lifecycle.trust!.status(), options?.signal);
  }

  /**
   * Adds the server's host key to the first known_hosts file, unless it is listed already. No other
   * line is removed.
   *
   * @throws `HOST_KEY_REVOKED`.
   */
  async addHostKey(options?: Abortable): Promise<void> {
    await this.connect(options);
    return this.#lifecycle.trust!.add();
  }

  /**
   * Logs in. It connects first if necessary and checks the host key. Then it tries the given keys,
   * the agent, the default key files, keyboard-interactive and the password. After a refusal it can
   * be called again.
   *
   * @throws `AUTH_FAILED`, `HOST_KEY_UNKNOWN`, `HOST_KEY_CHANGED`, `HOST_KEY_REVOKED`, `ETIMEDOUT`,
   * and the codes of `connect()`.
   *
   * @example
   * ```ts
   * await session.authenticate({ password: process.env.SSH_PASSWORD });
   * ```
   */
  async authenticate(options?: Credentials & AuthOptions): Promise<void> {
    return this.#lifecycle.login(check.options(options, LOGIN_CHECKS));
  }

  /**
   * Logs in like `authenticate()`, and asks at the terminal as the ssh command does: about an
   * unknown host key, and for passphrases and passwords.
   */
  async authenticateInteractive(options?: Credentials & AuthOptions): Promise<void> {
    return this.#lifecycle.login(check.options(options, LOGIN_CHECKS), true);
  }

  /** The methods of authentication one by one, for programs that choose each step of the login. */
  readonly auth = new AuthMethods((options, work) => this.#lifecycle.attempt(options, work));

  /**
   * Runs a command that is written as a template. The template is shell syntax. Each value stays
   * text, and becomes one word; an array becomes several.
   *
   * @example
   * ```ts
   * const { stdout } = await session.exec`ls -l ${'My Files'} | head`;
   * ```
   */
  exec(template: TemplateStringsArray, ...values: CommandValue[]): Promise<ExecResult>;
  /**
   * Runs a command to its end, and resolves with its output as Buffers.
   *
   * @throws `COMMAND_FAILED`, `MAX_BUFFER`, `ETIMEDOUT`, `ENV_REFUSED` or `CONNECTION_LOST`.
   */
  exec(
    command: Command,
    options: ExecOptions & { encoding: 'buffer' },
  ): Promise<ExecResult<Buffer>>;
  /**
   * Runs a command to its end, and resolves with its output as text. Pass the command as an array,
   * and each word reaches the program as it is, whatever characters it holds.
   *
   * @throws `COMMAND_FAILED` for any exit but code 0, unless `check` is false; `MAX_BUFFER`,
   * `ETIMEDOUT`, `ENV_REFUSED`, `SUDO_PASSWORD_WRONG` or `CONNECTION_LOST`.
   *
   * @example
   * ```ts
   * const { stdout } = await session.exec(['ls', '-l', 'My Files']);
   * ```
   */
  exec(
    command: Command,
    options?: ExecOptions & { encoding?: BufferEncoding | undefined },
  ): Promise<ExecResult>;
  /**
   * Runs a command to its end, and resolves with its output as text or as Buffers, as `encoding`
   * says.
   */
  exec(command: Command, options?: ExecOptions): Promise<ExecResult<string | Buffer>>;
  async exec(command: Command, ...rest: unknown[]): Promise<ExecResult<string | Buffer>> {
    return exec(this.#lifecycle.ready('exec'), ...readCall<Command, ExecOptions>(command, rest));
  }

  /** Starts a command that is written as a template, like that of `exec()`. */
  spawn(template: TemplateStringsArray, ...values: CommandValue[]): Promise<RemoteProcess>;
  /**
   * Starts a command, and resolves with its stdin, stdout and stderr as streams.
   *
   * @throws `REQUEST_REFUSED`, `ENV_REFUSED` or `CHANNEL_LIMIT`.
   *
   * @example
   * ```ts
   * const child = await session.spawn(['tail', '-n', '100', '/var/log/syslog']);
   * child.stdout.pipe(process.stdout);
   * child.stderr.pipe(process.stderr);
   * const { exitCode } = await child.wait();
   * ```
   */
  spawn(command: Command, options?: SpawnOptions): Promise<RemoteProcess>;
  async spawn(command: Command, ...rest: unknown[]): Promise<RemoteProcess> {
    return spawn(this.#lifecycle.ready('spawn'), ...readCall<Command, SpawnOptions>(command, rest));
  }

  /**
   * Starts the user's login shell, with a terminal unless `pty` is false.
   *
   * @throws `REQUEST_REFUSED`, `ENV_REFUSED` or `CHANNEL_LIMIT`.
   *
   * @example
   * ```ts
   * const shell = await session.shell();
   * shell.pipe(process.stdout);
   * shell.write('uptime; exit\n');
   * await shell.wait();
   * ```
   */
  async shell(options?: ShellOptions): Promise<Channel> {
    return openShell(this, this.#lifecycle.ready('shell'), options);
  }

  /**
   * Runs the user's login shell on this process's terminal, as `ssh host` does, and resolves when
   * the shell has ended.
   */
  async attachShell(options?: ShellOptions): Promise<ExitStatus> {
    return attachShell(this, this.#lifecycle.ready('shell'), options);
  }

  /**
   * Opens a session channel on which nothing runs yet. Use its `request…()` methods to start
   * something.
   */
  async openChannel(options?: Abortable): Promise<Channel> {
    const connection = this.#lifecycle.ready('open channel');
    return new Channel(
      this,
      connection,
      await connection.slots.open('command', 'channel', check.options(options, {}).signal),
    );
  }

  /**
   * Makes the server connect to `host` and `port`, and resolves with that connection as a stream.
   * No port is opened on this machine. Like a `net.Socket`, the stream ends when the far side does.
   *
   * @throws `ECONNREFUSED`, `ENOTFOUND`, `EHOSTUNREACH`, or `CHANNEL_REFUSED` where the server
   * forbids forwarding.
   *
   * @example
   * ```ts
   * const socket = await session.openTcp('cache.internal', 6379);
   * socket.end('PING\r\n').pipe(process.stdout);
   * ```
   */
  async openTcp(host: string, port: number, options?: TunnelOptions): Promise<TunnelSocket> {
    return openTunnel(this.#lifecycle.ready('openTcp'), { host, port }, options);
  }

  /**
   * Makes the server connect to one of its Unix sockets, and resolves with that connection as a
   * stream. The server must be OpenSSH.
   *
   * @throws `CHANNEL_REFUSED`.
   */
  async openUnix(path: string, options?: TunnelOptions): Promise<TunnelSocket> {
    return openTunnel(this.#lifecycle.ready('openUnix'), { path }, options);
  }

  /**
   * Listens on this machine, and makes the server connect each client to `target`, as `ssh -L`
   * does.
   *
   * @throws `EADDRINUSE` or `EACCES`.
   *
   * @example
   * ```ts
   * const forward = await session.forwardLocal({ port: 0 }, { host: 'db.internal', port: 5432 });
   * console.log(`the database is at 127.0.0.1:${forward.port}`);
   * ```
   */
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

  /**
   * Listens on the server, as `ssh -R` does. Each client is connected from this machine to `target`
   * or, if that is a function, passed to it as a stream.
   *
   * @throws `REQUEST_REFUSED` where the address is in use, or the server forbids forwarding.
   *
   * @example
   * ```ts
   * await session.forwardRemote({ port: 8080 }, { port: 3000 });
   * ```
   */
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

  /**
   * Runs a SOCKS5 proxy on this machine whose connections start at the server, as `ssh -D` does.
   */
  async forwardSocks(listen: ListenAddress, options?: Abortable): Promise<Forward> {
    return forwardSocks(this.#lifecycle.ready('forwardSocks'), listen, check.options(options, {}));
  }

  /** Makes an agent for `http.request()` whose connections start at the server. */
  httpAgent(options?: http.AgentOptions): http.Agent {
    return tunnelAgent('http', (address) => this.#openTunnel(address), options);
  }

  /**
   * Makes an agent for `https.request()` whose connections start at the server. TLS runs from this
   * process to the final host.
   */
  httpsAgent(options?: https.AgentOptions): https.Agent {
    return tunnelAgent('https', (address) => this.#openTunnel(address), options);
  }

  #openTunnel(address: Address): Promise<TunnelSocket> {
    return address.path === undefined
      ? this.openTcp(address.host!, address.port)
      : this.openUnix(address.path);
  }

  /**
   * Starts an SFTP session on a new channel.
   *
   * @throws `SFTP_UNAVAILABLE`, `SHELL_NOISE` or `CHANNEL_LIMIT`.
   *
   * @example
   * ```ts
   * const sftp = await session.sftp();
   * console.log(await sftp.readdir('/var/log'));
   * ```
   */
  async sftp(options?: SftpOptions): Promise<Sftp> {
    return Sftp.start(this.#lifecycle.ready('start SFTP'), options);
  }

  /** Downloads and uploads by the SCP protocol, for servers without SFTP. */
  readonly scp = new Scp((operation) => this.#lifecycle.ready(operation));

  /** Keeps the process alive until the session closes. By default an idle session does not. */
  ref(): this {
    this.#lifecycle.keepAlive(true);
    return this;
  }

  /** Lets the process exit, even while the session has work under way. */
  unref(): this {
    this.#lifecycle.keepAlive(false);
    return this;
  }

  /** Disconnects. Every pending call rejects with `CLOSED`. `close()` itself never rejects. */
  close(): Promise<void> {
    return this.#lifecycle.close();
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Session { ${this.#lifecycle.label}, ${this.state} }`;
  }
}

/**
 * Connects to a server, checks its host key and logs in, with the user's ssh_config, known_hosts,
 * agent and keys. On failure nothing stays open.
 *
 * @param target - `[user@]host[:port]`, an `ssh://` URL, an alias from ssh_config, or options with
 * a `host`.
 * @param options - Credentials and settings. They win over ssh_config.
 * @throws `AUTH_FAILED`, `HOST_KEY_UNKNOWN`, `HOST_KEY_CHANGED`, `HOST_KEY_REVOKED`, `ENOTFOUND`,
 * `ECONNREFUSED`, `ETIMEDOUT`, `CONFIG_INVALID` or `NO_COMMON_ALGORITHM`.
 *
 * @example
 * ```ts
 * const session = await connect('deploy@example.org', { privateKey: process.env.DEPLOY_KEY });
 * console.log((await session.exec('uptime')).stdout);
 * await session.close();
 * ```
 */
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
