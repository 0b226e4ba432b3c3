import { Attempt } from '../auth/attempt';
import type { Credentials } from '../auth/credentials';
import { showBanner } from '../auth/dialogue';
import { Login } from '../auth/login';
import { LoginMemory, MEMORY } from '../auth/memory';
import type { AuthOptions } from '../auth/methods';
import { AuthRequests } from '../auth/requests';
import { IncomingChannels } from '../channel/incoming';
import type { Handshake, NativeFailure } from '../engine/addon';
import { Link } from '../engine/link';
import { SshError } from '../errors';
import { PublicKey } from '../keys/public-key';
import type { Transport } from '../transport/bridge';
import { openTransport } from '../transport/open';
import { HostRecord } from '../trust/host-record';
import { HostTrust } from '../trust/host-trust';
import { abortable, ignore, Scope, throwIfAborted } from '../util/abort';
import { defined } from '../util/validate';
import { Connection } from './connection';
import { handshake, startKeepalives, withAttempts } from './handshake';
import { LOG_LEVELS } from './options';
import { log, type Request, resolveSettings, type Settings } from './settings';
import { formatTarget } from './target';

export type SessionState = 'new' | 'connecting' | 'connected' | 'authenticated' | 'closed';

const MAX_BANNER_LENGTH = 64 * 1024;

/** Takes a session from its request through connecting and authenticating to its end. */
export class Lifecycle {
  settings?: Settings;
  handshake?: Handshake;
  trust?: HostTrust;
  banner?: string;
  /** Aborts, with the reason, when the session ends. */
  readonly #life = new Scope();
  #link?: Link;
  #requests?: AuthRequests;
  #connection?: Connection;
  #connecting?: Promise<void>;
  #authenticating: Promise<unknown> = Promise.resolve();
  #closing?: Promise<void>;
  #keepAlive?: boolean;
  #interactive = false;
  /** What the calls that authenticate were given, for further connections. */
  readonly #credentials: Credentials = {};

  constructor(
    readonly request: Request,
    private readonly onClose: (cause?: SshError) => void = ignore,
    /** For a jump host, the hosts that wait for it. */
    private readonly beyond: string[] = [],
  ) {
    request.options[MEMORY] ??= new LoginMemory(true);
  }

  get label(): string {
    return formatTarget(
      this.settings ?? { ...this.request.target, port: this.request.target.port ?? 22 },
    );
  }

  get state(): SessionState {
    if (this.#life.signal.aborted || (this.handshake && this.#link!.failure)) return 'closed';
    if (this.#connection) return 'authenticated';
    return this.handshake ? 'connected' : this.#connecting ? 'connecting' : 'new';
  }

  async connect(signal?: AbortSignal): Promise<void> {
    this.#throwIfClosed('connect');
    if (this.#connecting) return abortable(this.#connecting, signal);
    return (this.#connecting = this.#scope(signal)
      .run((either) => this.#connect(either))
      .catch(async (error: unknown) => {
        await this.close(error instanceof SshError ? error : undefined);
        throw error;
      }));
  }

  async #connect(signal: AbortSignal): Promise<void> {
    const settings = (this.settings = await resolveSettings(this.request, signal));
    const record = new HostRecord(settings);
    await abortable(record.load(), signal);
    const interactive = this.#interactive || settings.options.interactive;
    const transport = await openTransport(
      { ...settings, options: { ...settings.options, interactive } },
      (request, beyond) => new Lifecycle(request, ignore, beyond),
      this.beyond,
      signal,
    );
    const agreed = await withAttempts(
      transport ? 1 : (settings.config.ConnectionAttempts ?? 1),
      signal,
      async () => {
        if (this.#link) await this.#link.close();
        return handshake(this.#newLink(transport), settings, record.knownTypes, transport, signal);
      },
    );
    const link = this.#link!;
    link.throwIfEnded({ operation: 'connect' });
    this.handshake = agreed;
    this.trust = new HostTrust(
      settings,
      record,
      new PublicKey(Buffer.from(agreed.hostKey, 'base64')),
      agreed.address,
    );
    this.#requests = new AuthRequests(link, settings, agreed.address, () => {
      this.#connection = new Connection(
        link,
        agreed.serverBanner,
        settings,
        settings.options.socket ? undefined : () => this.#twin(),
      );
      startKeepalives(link, settings);
      settings.options[MEMORY]?.noteLogin(this.label, this.trust!.key.fingerprint());
    });
  }

  async login(options: Credentials & AuthOptions, interactive = false): Promise<void> {
    this.#throwIfClosed('authenticate');
    if (!this.#connection)
      await this.attempt(options, (attempt) => new Login(attempt).run(), interactive);
  }

  /** One at a time, and only once the server is trusted. */
  async attempt<Result>(
    { signal, timeout, ...given }: Credentials & AuthOptions,
    work: (attempt: Attempt) => Promise<Result>,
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
      .run(async (either) => {
        if (!this.handshake) await this.connect(either);
        // A callback that waits is work too.
        const hold = this.#link!.hold();
        try {
          await abortable(before, either);
          await this.trust!.verify(interactive, either);
          return await work(new Attempt(this.#requests!, this.settings!, credentials, either));
        } finally {
          hold.release();
        }
      });
    this.#authenticating = Promise.allSettled([before, result]).then(ignore);
    return result;
  }

  /** A new session to the same server, which logs in with this one's answers and asks nothing. */
  #twin(): Lifecycle {
    const { options } = this.request;
    return new Lifecycle({
      ...this.request,
      options: {
        ...options,
        ...this.#credentials,
        interactive: this.#interactive,
        [MEMORY]: options[MEMORY]!.replaying(),
      },
    });
  }

  /** Throws unless the session is authenticated. */
  ready(operation: string): Connection {
    this.#throwIfClosed(operation);
    if (this.#connection) return this.#connection;
    throw this.#error('NOT_AUTHENTICATED', 'await authenticate() first', operation);
  }

  keepAlive(always: boolean): void {
    this.#keepAlive = always;
    if (!this.#closing) this.#link?.keepAlive(always);
  }

  close(cause?: SshError): Promise<void> {
    return (this.#closing ??= (async () => {
      const reason = cause ?? this.#error('CLOSED', 'the session is closed');
      this.#life.fail(reason);
      if (this.#connection?.tasks.isBusy) await this.#connection.tasks.close(reason);
      await this.#link?.close();
      // On a tick of its own, so that what a listener throws does not reject close().
      process.nextTick(this.onClose, cause);
      await new Promise((resolve) => process.nextTick(resolve));
    })());
  }

  #newLink(transport?: Transport): Link {
    try {
      throwIfAborted(this.#life.signal);
      this.#link = new Link(this.label, (kind, value) => this.#onEvent(kind, value));
    } catch (error) {
      transport?.close?.();
      throw error;
    }
    if (this.#keepAlive !== undefined) this.#link.keepAlive(this.#keepAlive);
    return this.#link;
  }

  #scope(signal?: AbortSignal): Scope {
    return new Scope(signal, this.request.options.signal, this.#life.signal);
  }

  #error(code: string, reason: string, operation?: string): SshError {
    return new SshError(code, reason, { host: this.label, operation });
  }

  #throwIfClosed(operation: string): void {
    if (this.state !== 'closed') return;
    // After a lost connection, the loss says more than "closed" does.
    if (this.handshake) this.#link!.throwIfEnded({ operation });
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
      // It may arrive together with the success of authentication, before there is a connection.
      (this.#connection?.incoming ?? new IncomingChannels(this.#link!)).offer(value as Buffer);
    } else if (kind === 'log') {
      const [line, level] = value as [string, number];
      log(this.settings!, line, LOG_LEVELS[level - 1] ?? 'trace');
    } else if (this.handshake) {
      void this.close(this.#link!.error(value as NativeFailure, {}));
    }
  }
}
