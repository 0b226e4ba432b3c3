import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { inspect } from 'node:util';
import type { NativeFailure, NativeLogin } from '../addon/operations';
import { SessionThread } from '../addon/session-thread';
import { algorithmList } from '../login/config/algorithms';
import { formatDestination } from '../login/config/destination';
import { Key } from '../login/keys/key';
import { IncomingChannels } from '../protocol/channel/incoming';
import { ignore } from '../util/abort';
import type { SshError } from '../util/errors';
import { printable } from '../util/text';
import * as check from '../util/validate';
import { ServerForwarding } from './forwarding';
import { type LoggedIn, ServerLogin } from './login';
import type { ServerSettings } from './options';
import { Peer } from './peer';
import { acceptSession } from './session';

interface Owner {
  onLogin(): void;
  onError(error: unknown): void;
}

/**
 * One client's connection to a Server. `close` is emitted with the error that ended the connection,
 * or with nothing after `close()`.
 */
export class ServerConnection
  extends EventEmitter<{
    /** Disconnects the client, and aborts the signals that its handlers were given. */
    close: [error?: SshError];
  }>
  implements AsyncDisposable
{
  /** The client's IP address. */
  readonly address: string;
  /** The client's TCP port. */
  readonly port: number;
  readonly #thread: SessionThread;
  readonly #login: ServerLogin;
  readonly #incoming: IncomingChannels;
  readonly #forwarding: ServerForwarding;
  #who?: LoggedIn;
  #clientBanner?: string;

  /**
   * The addon duplicates the socket's descriptor, so the caller destroys the socket afterwards.
   *
   * @internal
   */
  constructor(socket: Socket, settings: ServerSettings, owner: Owner) {
    check.ownConstruction(typeof owner?.onLogin === 'function', new.target.name, 'a Server');
    super();
    [this.address, this.port] = [socket.remoteAddress ?? '', socket.remotePort ?? 0];
    const thread = (this.#thread = new SessionThread(
      formatDestination({ host: this.address, port: this.port }),
      (kind, value) => this.#onEvent(kind, value),
    ));
    const peer = new Peer(thread, settings, this, (error) => owner.onError(error));
    const { loginTime, keepalive } = settings.limits;
    const stopClock = thread.closeAfter(
      loginTime,
      `the client did not log in within ${loginTime} ms`,
    );
    thread.onEnd(stopClock);
    this.#incoming = new IncomingChannels(thread);
    this.#incoming.expect('session', (offer) => acceptSession(peer, offer));
    this.#forwarding = new ServerForwarding(peer, this.#incoming);
    this.#login = new ServerLogin(peer, (who) => {
      this.#who = who;
      stopClock();
      thread.post('session.keepalive', { interval: keepalive, maxUnanswered: 3 });
      owner.onLogin();
    });
    const args = {
      local: { descriptor: (socket as unknown as { _handle: { fd: number } })._handle.fd },
      hostKeys: settings.hostKeys.map((key) => Key.partsOf(key).privateKey!.handle),
      software: 'libssh-ts',
      publicKeys: algorithmList('HostKeyAlgorithms', undefined).join(),
    };
    thread.call('server.accept', args, { operation: 'accept' }).then(
      (banner) => (this.#clientBanner = banner),
      ({ code, message }: SshError) => peer.fail(message.replace(/^.*?accept: /, ''), code),
    );
  }

  /** The user who has logged in. Undefined until then. */
  get user(): string | undefined {
    return this.#who?.user;
  }

  /** The key that the client logged in with, if it used one. */
  get key(): Key | undefined {
    return this.#who?.key;
  }

  /** The client's version line, such as `SSH-2.0-OpenSSH_9.2`. */
  get clientBanner(): string | undefined {
    return this.#clientBanner;
  }

  /** @internal */
  keepAlive(always: boolean): void {
    if (!this.#thread.failure) this.#thread.keepAlive(always);
  }

  /** Disconnects the client, and aborts the signals that its handlers were given. */
  close(): Promise<void> {
    return this.#thread.close().catch(ignore);
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `ServerConnection { ${this.user === undefined ? '' : `${printable(this.user)}@`}${this.#thread.label}, ${this.#thread.failure ? 'closed' : 'open'} }`;
  }

  #onEvent(kind: string, value: unknown): void {
    if (kind === 'close') {
      const failure = value as NativeFailure;
      this.emit('close', failure.code === 'CLOSED' ? undefined : this.#thread.error(failure, {}));
    } else if (kind === 'login') {
      // This waits until the handshake's result has been handled, so that handlers see
      // `clientBanner`.
      setImmediate(() => this.#login.take(value as NativeLogin));
    } else if (this.#who && kind === 'incoming') {
      this.#incoming.offer(value as Buffer);
    } else if (this.#who && kind === 'request') {
      this.#forwarding.takeRequest(value as Buffer);
    }
  }
}
