import type { Handshake, NativeFailure } from '../addon/operations';
import { SessionThread } from '../addon/session-thread';
import { AuthAttempt } from '../login/auth/attempt';
import type { Credentials } from '../login/auth/credentials';
import { Login } from '../login/auth/login';
import { LoginMemory, MEMORY } from '../login/auth/login-memory';
import type { AuthOptions } from '../login/auth/methods';
import { AuthRequests } from '../login/auth/requests';
import { hostKeyBlob } from '../login/auth/session-binding';
import { showBanner } from '../login/auth/terminal-prompts';
import { formatDestination } from '../login/config/destination';
import {
  type ConnectRequest,
  log,
  LOG_LEVELS,
  resolveSettings,
  type Settings,
} from '../login/config/settings';
import { PublicKey } from '../login/keys/public-key';
import { HostRecord } from '../login/trust/host-record';
import { HostTrust } from '../login/trust/host-trust';
import { Connection, type OwnedConnection } from '../protocol/channel/connection';
import { IncomingChannels } from '../protocol/channel/incoming';
import { abortable, AbortScope, ignore, throwIfAborted } from '../util/abort';
import { SshError } from '../util/errors';
import { defined } from '../util/validate';
import { nextTick } from '../util/timers';
import { handshake, startKeepalives, withAttempts } from './handshake';
import { openTransport } from './open-transport';
import type { SessionOptions } from './options';
import type { Transport } from './proxy/bridge';

/**
 * How far a session has come. `'connected'` means that keys are exchanged, and nobody has logged in
 * yet.
 */
export type SessionState = 'new' | 'connecting' | 'connected' | 'authenticated' | 'closed';

const MAX_BANNER_LENGTH = 64 * 1024;

/**
 * The state machine behind a Session: it resolves the settings, connects, authenticates and closes.
 */
export class SessionLifecycle {
  settings?: Settings<SessionOptions>;
  handshake?: Handshake;
  trust?: HostTrust;
  banner?: string;
  /** Aborts, with the reason, when the session ends. */
  readonly #lifetime = new AbortScope();
  #thread?: SessionThread;
  #requests?: AuthRequests;
  #connection?: Connection;
  #connecting?: Promise<void>;
  #authenticating: Promise<unknown> = Promise.resolve();
  #closing?: Promise<void>;
  #keepAlive?: boolean;
  #interactive = false;
  /**
   * The credentials that were passed to authenticate() and its relatives, kept for further
   * connections.
   */
  readonly #credentials: Credentials = {};

  constructor(
    readonly request: ConnectRequest<SessionOptions>,
    private readonly onClose: (cause?: SshError) => void = ignore,
    /** If this session is to a jump host, the hosts that will be reached through it. */
    private readonly downstreamHosts: string[] = [],
  ) {
    request.options[MEMORY] ??= new LoginMemory(true);
  }

  get label(): string {
    return formatDestination(
      this.settings ?? { ...this.request.destination, port: this.request.destination.port ?? 22 },
    );
  }

  get state(): SessionState {
    if (this.#lifetime.signal.aborted || (this.handshake && this.#thread!.failure)) return 'closed';
    if (this.#connection) return 'authenticated';
    return this.handshake ? 'connected' : this.#connecting ? 'connecting' : 'new';
  }

  async connect(signal?: AbortSignal): Promise<void> {
    this.#throwIfClosed('connect');
    if (this.#connecting) return abortable(this.#connecting, signal);
    return (this.#connecting = this.#scope(signal)
      .run((combinedSignal) => this.#connect(combinedSignal))
      .catch(async (error: unknown) => {
        await this.close(error instanceof SshError ? error : undefined);
        throw error;
      }));
  }

  async #connect(signal: AbortSignal): Promise<void> {
    const settings = (this.settings = await resolveSettings(this.request, signal));
    const record = new HostRecord(settings);
    await abortable(record.prepare(signal), signal);
    // A pin is for one key, so an authority must not make the server choose another.
    const expectations = {
      ...record.expectations,
      ...(settings.options.hostKeyFingerprint !== undefined && { hasAuthority: false }),
    };
    const interactive = this.#interactive || settings.options.interactive;
    const transport = await openTransport(
      { ...settings, options: { ...settings.options, interactive } },
      (request, downstreamHosts) => new SessionLifecycle(request, ignore, downstreamHosts),
      this.downstreamHosts,
      signal,
    );
    const agreed = await withAttempts(
      transport ? 1 : (settings.config.ConnectionAttempts ?? 1),
      signal,
      async () => {
        if (this.#thread) await this.#thread.close();
        return handshake(this.#newThread(transport), settings, expectations, transport, signal);
      },
    );
    const thread = this.#thread!;
    thread.throwIfEnded({ operation: 'connect' });
    this.handshake = agreed;
    this.trust = new HostTrust(
      settings,
      record,
      new PublicKey(hostKeyBlob(agreed)),
      agreed.address,
    );
    this.#requests = new AuthRequests(thread, settings, agreed, () => {
      this.#connection = new Connection(
        thread,
        agreed,
        settings,
        settings.options.socket
          ? undefined
          : (combinedSignal) => this.#connectAgain(combinedSignal),
      );
      startKeepalives(thread, settings);
      settings.options[MEMORY]?.noteLogin(this.label, this.trust!.key.fingerprint());
    });
  }

  async login(options: Credentials & AuthOptions, interactive = false): Promise<void> {
    this.#throwIfClosed('authenticate');
    if (!this.#connection)
      await this.attempt(options, (attempt) => new Login(attempt).run(), interactive);
  }

  /**
   * Runs one call that authenticates. Such calls run one at a time, and only after the host key has
   * been trusted.
   */
  async attempt<Result>(
    { signal, timeout, ...given }: Credentials & AuthOptions,
    work: (attempt: AuthAttempt) => Promise<Result>,
    asks = false,
  ): Promise<Result> {
    this.#throwIfClosed('authenticate');
    const { options } = this.request;
    const interactive = (this.#interactive = asks || Boolean(options.interactive));

    Object.assign(this.#credentials, defined(given));
    const credentials = { ...options, ...defined(given), interactive };
    const before = this.#authenticating;
    const late = (): Error =>
      this.#error('ETIMEDOUT', `it took over ${timeout} ms`, 'authenticate');
    const result = this.#scope(signal)
      .deadline(timeout, late)
      .run(async (combinedSignal) => {
        if (!this.handshake) await this.connect(combinedSignal);
        // The process must stay alive while a callback of the user's, such as a prompt, is waiting.
        const token = this.#thread!.trackWork();
        try {
          await abortable(before, combinedSignal);
          await this.trust!.verify(interactive, combinedSignal);
          return await work(
            new AuthAttempt(this.#requests!, this.settings!, credentials, combinedSignal),
          );
        } finally {
          token.release();
        }
      });
    this.#authenticating = Promise.allSettled([before, result]).then(ignore);
    return result;
  }

  /** Opens another session to the same server, with the answers that this one logged in with. */
  async #connectAgain(signal: AbortSignal): Promise<OwnedConnection> {
    const { options } = this.request;
    const again = {
      ...options,
      ...this.#credentials,
      interactive: this.#interactive,
      [MEMORY]: options[MEMORY]!.replaying(),
    };
    return SessionLifecycle.open({ ...this.request, options: again }, signal);
  }

  /** Connects and logs in, for a transfer that needs no Session. On failure nothing stays open. */
  static async open(
    request: ConnectRequest<SessionOptions>,
    signal: AbortSignal,
  ): Promise<OwnedConnection> {
    const session = new SessionLifecycle(request);
    try {
      await session.login({ signal });
      return { connection: session.ready('transfer'), close: () => session.close() };
    } catch (error) {
      await session.close();
      throw error;
    }
  }

  /** Returns the authenticated connection, or throws the reason why there is none. */
  ready(operation: string): Connection {
    this.#throwIfClosed(operation);
    if (this.#connection) return this.#connection;
    throw this.#error('NOT_AUTHENTICATED', 'await authenticate() first', operation);
  }

  keepAlive(always: boolean): void {
    this.#keepAlive = always;
    if (!this.#closing) this.#thread?.keepAlive(always);
  }

  close(cause?: SshError): Promise<void> {
    return (this.#closing ??= (async () => {
      const reason = cause ?? this.#error('CLOSED', 'the session is closed');
      this.#lifetime.fail(reason);
      if (this.#connection?.tasks.isBusy) await this.#connection.tasks.close(reason);
      await this.#thread?.close();
      // The event is emitted on a separate tick, so that an exception in a listener does not reject
      // close().
      nextTick(this.onClose, cause);
      await new Promise<void>((resolve) => nextTick(resolve));
    })());
  }

  #newThread(transport?: Transport): SessionThread {
    try {
      throwIfAborted(this.#lifetime.signal);
      this.#thread = new SessionThread(this.label, (kind, value) => this.#onEvent(kind, value));
    } catch (error) {
      transport?.close?.();
      throw error;
    }
    if (this.#keepAlive !== undefined) this.#thread.keepAlive(this.#keepAlive);
    return this.#thread;
  }

  #scope(signal?: AbortSignal): AbortScope {
    return new AbortScope(signal, this.request.options.signal, this.#lifetime.signal);
  }

  #error(code: string, reason: string, operation?: string): SshError {
    return new SshError(code, reason, { host: this.label, operation });
  }

  #throwIfClosed(operation: string): void {
    if (this.state !== 'closed') return;
    // After a lost connection, the loss says more than "closed" does.
    if (this.handshake) this.#thread!.throwIfEnded({ operation });
    throw this.#error('CLOSED', 'the session is closed', operation);
  }

  #onEvent(kind: string, value: unknown): void {
    if (kind === 'banner') {
      const more = (value as string).slice(0, MAX_BANNER_LENGTH - (this.banner ??= '').length);
      this.banner += more;
      const isRepeat = this.request.options[MEMORY]?.hostKey(this.label) !== undefined;
      if (
        this.#interactive &&
        !isRepeat &&
        !/QUIET|SILENT|FATAL|ERROR/.test(this.settings!.config.LogLevel ?? '')
      )
        showBanner(more);
    } else if (kind === 'incoming') {
      // A channel may be opened together with the login's success, before #connection exists. It is
      // then refused.
      (this.#connection?.incoming ?? new IncomingChannels(this.#thread!)).offer(value as Buffer);
    } else if (kind === 'log') {
      const [line, level] = value as [string, number];
      log(this.settings!, line, LOG_LEVELS[level - 1] ?? 'trace');
    } else if (this.handshake) {
      void this.close(this.#thread!.error(value as NativeFailure, {}));
    }
  }
}
