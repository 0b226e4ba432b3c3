import { EventEmitter } from 'node:events';
import type * as http from 'node:http';
import type * as https from 'node:https';
import { inspect } from 'node:util';
import { CREDENTIAL_CHECKS, type Credentials } from '../auth/credentials';
import { Login } from '../auth/login';
import { AuthRequests } from '../auth/requests';
import { Channel } from '../channel/channel';
import type { ExitStatus } from '../channel/core';
import { IncomingChannels } from '../channel/incoming';
import { exec, type ExecOptions, type ExecResult } from '../command/exec';
import { type RemoteProcess, spawn } from '../command/process';
import { attachShell, openShell, type ShellOptions } from '../command/shell';
import type { Command, SpawnOptions } from '../command/start';
import type { Handshake, NativeFailure, NegotiatedAlgorithms } from '../engine/addon';
import { Link } from '../engine/link';
import { SshError } from '../errors';
import type { Address, ListenAddress } from '../forward/address';
import type { Forward } from '../forward/forward';
import { tunnelAgent } from '../forward/http-agent';
import { forwardLocal } from '../forward/local';
import { type ConnectionHandler, forwardRemote } from '../forward/remote';
import { forwardSocks } from '../forward/socks';
import { openTunnel, type TunnelSocket } from '../forward/tunnel';
import { PublicKey } from '../keys/public-key';
import { Scp } from '../scp/scp';
import { Sftp } from '../sftp/sftp';
import type { Transport } from '../transport/bridge';
import { openTransport } from '../transport/open';
import { HostTrust } from '../trust/host-trust';
import { type Abortable, abortable, ignore, Scope, throwIfAborted } from '../util/abort';
import * as check from '../util/validate';
import { Connection } from './connection';
import { handshake, startKeepalives } from './handshake';
import { LOG_LEVELS, type SessionOptions } from './options';
import { resolveSettings, type Settings } from './settings';
import { formatTarget } from './target';

export type SessionState = 'new' | 'connecting' | 'connected' | 'authenticated' | 'closed';

export interface SessionEvents {
  /** Once. It has the cause unless close() ended the session. There is no `error` event. */
  close: [error?: SshError];
}

const MAX_BANNER_LENGTH = 64 * 1024;

/** One SSH connection. Any calls may overlap on it. */
export class Session extends EventEmitter<SessionEvents> implements AsyncDisposable {
  readonly #settings: Settings;
  readonly #trust: HostTrust;
  /** Aborts, with the reason, when the session ends. */
  readonly #life = new Scope();
  #link?: Link;
  #handshake?: Handshake;
  #requests?: AuthRequests;
  #connection?: Connection;
  #connecting?: Promise<void>;
  #authenticating: Promise<unknown> = Promise.resolve();
  #closing?: Promise<void>;
  #trusted = false;
  #keepAlive?: boolean;
  #banner?: string;

  /** `target` is `user@host:port` or an `ssh://` URL. Nothing happens until connect(). */
  constructor(target: string | SessionOptions, options?: SessionOptions) {
    super();
    this.#settings = resolveSettings(target, options);
    this.#trust = new HostTrust(this.#settings);
  }

  get host(): string {
    return this.#settings.host;
  }

  get port(): number {
    return this.#settings.port;
  }

  get user(): string {
    return this.#settings.user;
  }

  get state(): SessionState {
    if (this.#life.signal.aborted || this.#link?.failure) return 'closed';
    if (this.#connection) return 'authenticated';
    return this.#handshake ? 'connected' : this.#connecting ? 'connecting' : 'new';
  }

  /** From the first key exchange. */
  get algorithms(): NegotiatedAlgorithms | undefined {
    return this.#handshake?.algorithms;
  }

  /** The server's version line, such as `SSH-2.0-OpenSSH_9.2`. */
  get serverBanner(): string | undefined {
    return this.#handshake?.serverBanner;
  }

  get clientBanner(): string | undefined {
    return this.#handshake?.clientBanner;
  }

  /** The notice that the server sent during authentication, unfiltered. */
  get banner(): string | undefined {
    return this.#banner;
  }

  /** Connects and exchanges keys (ssh_connect). A failure or an abort closes the session for good. */
  async connect(options?: Abortable): Promise<void> {
    const { signal } = check.options(options, {});
    this.#throwIfClosed('connect');
    if (this.#connecting) return abortable(this.#connecting, signal);
    return (this.#connecting = this.#connect(signal));
  }

  async #connect(signal?: AbortSignal): Promise<void> {
    try {
      await this.#scope(signal).run(async (either) => {
        await abortable(this.#trust.load(), either);
        const transport = await openTransport(this.#settings, connect, either);
        const link = this.#newLink(transport);
        if (this.#keepAlive !== undefined) link.keepAlive(this.#keepAlive);
        const agreed = await handshake(
          link,
          this.#settings,
          this.#trust.knownTypes,
          transport,
          either,
        );
        link.throwIfEnded({ operation: 'connect' });
        this.#handshake = agreed;
        this.#requests = new AuthRequests(link, this.#settings, () => {
          const agent = this.#settings.options.agent ?? process.env.SSH_AUTH_SOCK;
          this.#connection = new Connection(link, agreed.serverBanner, agent || undefined);
          startKeepalives(link, this.#settings);
        });
      });
    } catch (error) {
      await this.#close(error instanceof SshError ? error : undefined);
      throw error;
    }
  }

  /**
   * Connects if need be, checks the host key, and then tries the given keys, the agent, the default
   * key files, keyboard-interactive and the password. After a failure it can be called again.
   */
  async authenticate(options?: Credentials & Abortable): Promise<void> {
    const { signal, ...given } = check.options(options, CREDENTIAL_CHECKS);
    this.#throwIfClosed('authenticate');
    if (this.#connection) return;
    const defined = Object.entries(given).filter(([, value]) => value !== undefined);
    const credentials = { ...this.#settings.options, ...Object.fromEntries(defined) };
    const before = this.#authenticating;
    const attempt = this.#scope(signal).run(async (either) => {
      if (!this.#handshake) await this.connect({ signal });
      await abortable(before, either);
      const hostKey = new PublicKey(Buffer.from(this.#handshake!.hostKey, 'base64'));
      if (!this.#trusted) await this.#trust.verify(hostKey, either);
      this.#trusted = true;
      await new Login(this.#requests!, this.#settings, credentials, either).run();
    });
    this.#authenticating = Promise.allSettled([before, attempt]);
    return attempt;
  }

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
    return exec(this.#ready('exec'), command, options);
  }

  /** Starts a command, and gives its live streams. */
  async spawn(command: Command, options?: SpawnOptions): Promise<RemoteProcess> {
    return spawn(this.#ready('spawn'), command, options);
  }

  /** Starts the user's shell, with a terminal unless `pty` is false. */
  async shell(options?: ShellOptions): Promise<Channel> {
    return openShell(this.#ready('shell'), options);
  }

  /** Runs the user's shell on this process's terminal, as `ssh host` does, until it ends. */
  async attachShell(options?: ShellOptions): Promise<ExitStatus> {
    return attachShell(this.#ready('shell'), options);
  }

  /** A bare session channel, on which you make the requests. */
  async openChannel(options?: Abortable): Promise<Channel> {
    const connection = this.#ready('open channel');
    return new Channel(
      connection,
      await connection.slots.open('command', 'channel', check.options(options, {}).signal),
    );
  }

  /** A connection from the server to `host`. No port is bound here. */
  async openTcp(host: string, port: number, options?: Abortable): Promise<TunnelSocket> {
    return openTunnel(this.#ready('openTcp'), { host, port }, check.options(options, {}));
  }

  /** A connection to a Unix socket on the server, which must be OpenSSH. */
  async openUnix(path: string, options?: Abortable): Promise<TunnelSocket> {
    return openTunnel(this.#ready('openUnix'), { path }, check.options(options, {}));
  }

  /** As `ssh -L`: listens here, and connects each client from the server to `target`. */
  async forwardLocal(
    listen: ListenAddress,
    target: Address,
    options?: Abortable,
  ): Promise<Forward> {
    return forwardLocal(this.#ready('forwardLocal'), listen, target, check.options(options, {}));
  }

  /** As `ssh -R`: listens on the server, and connects each client from here to `target`, or hands it to a function. */
  async forwardRemote(
    listen: ListenAddress,
    target: Address | ConnectionHandler,
    options?: Abortable,
  ): Promise<Forward> {
    return forwardRemote(this.#ready('forwardRemote'), listen, target, check.options(options, {}));
  }

  /** As `ssh -D`: a SOCKS5 proxy here, whose connections start at the server. */
  async forwardSocks(listen: ListenAddress, options?: Abortable): Promise<Forward> {
    return forwardSocks(this.#ready('forwardSocks'), listen, check.options(options, {}));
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
    return Sftp.start(this.#ready('start SFTP'), check.options(options, {}).signal);
  }

  /** File transfers for servers without SFTP. */
  readonly scp = new Scp((operation) => this.#ready(operation));

  /** Keeps the process alive until the session closes, even while it is idle. */
  ref(): this {
    return this.#setKeepAlive(true);
  }

  /** Lets the process exit, even while the session has work. */
  unref(): this {
    return this.#setKeepAlive(false);
  }

  /** Disconnects. All pending work rejects with CLOSED. It never rejects itself. */
  close(): Promise<void> {
    return this.#close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Session { ${formatTarget(this.#settings)}, ${this.state} }`;
  }

  #newLink(transport?: Transport): Link {
    try {
      throwIfAborted(this.#life.signal);
      return (this.#link = new Link(formatTarget(this.#settings), (kind, value) =>
        this.#onEvent(kind, value),
      ));
    } catch (error) {
      transport?.close?.();
      throw error;
    }
  }

  #setKeepAlive(always: boolean): this {
    this.#keepAlive = always;
    if (!this.#closing) this.#link?.keepAlive(always);
    return this;
  }

  #scope(signal?: AbortSignal): Scope {
    return new Scope(signal, this.#settings.options.signal, this.#life.signal);
  }

  #error(code: string, reason: string, operation?: string): SshError {
    return new SshError(code, reason, { host: formatTarget(this.#settings), operation });
  }

  #throwIfClosed(operation: string): void {
    if (this.state !== 'closed') return;
    // After a lost connection, the loss says more than "closed" does.
    if (this.#handshake) this.#link!.throwIfEnded({ operation });
    throw this.#error('CLOSED', 'the session is closed', operation);
  }

  #ready(operation: string): Connection {
    this.#throwIfClosed(operation);
    if (this.#connection) return this.#connection;
    throw this.#error('NOT_AUTHENTICATED', 'await authenticate() first', operation);
  }

  #close(cause?: SshError): Promise<void> {
    return (this.#closing ??= (async () => {
      const reason = cause ?? this.#error('CLOSED', 'the session is closed');
      this.#life.fail(reason);
      if (this.#connection?.tasks.isBusy) await this.#connection.tasks.close(reason);
      await this.#link?.close();
      // On a tick of its own, so that what a listener throws does not reject close().
      process.nextTick(() => this.emit('close', cause));
      await new Promise((resolve) => process.nextTick(resolve));
    })());
  }

  #onEvent(kind: string, value: unknown): void {
    if (kind === 'banner') {
      this.#banner = ((this.#banner ?? '') + (value as string)).slice(0, MAX_BANNER_LENGTH);
    } else if (kind === 'incoming') {
      // It may arrive together with the success of authentication, before there is a connection.
      (this.#connection?.incoming ?? new IncomingChannels(this.#link!)).offer(value as Buffer);
    } else if (kind === 'log') {
      const [line, level] = value as [string, number];
      // A broken logger must not break the session.
      (async () => this.#settings.options.log?.(line, LOG_LEVELS[level - 1] ?? 'trace'))().catch(
        ignore,
      );
    } else if (this.#handshake) {
      void this.#close(this.#link!.error(value as NativeFailure, {}));
    }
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
