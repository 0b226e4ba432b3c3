import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import { inspect } from 'node:util';
import type { NativeFailure, NativeLogin } from '../addon/operations';
import { SessionThread } from '../addon/session-thread';
import { Bridge } from '../client/proxy/bridge';
import { algorithmList, isPlainKey } from '../login/config/algorithms';
import { formatDestination } from '../login/config/destination';
import { Key } from '../login/keys/key';
import { IncomingChannels } from '../protocol/channel/incoming';
import { ignore, waitBriefly } from '../util/abort';
import type { SshError } from '../util/errors';
import { printable } from '../util/text';
import { setImmediate } from '../util/timers';
import * as check from '../util/validate';
import { ServerForwarding } from './forwarding';
import { type LoggedIn, ServerLogin } from './login';
import { readLoginMessage } from './login-message';
import type { ServerSettings } from './options';
import { Peer } from './peer';
import { acceptSession } from './session';

interface Owner {
  onLogin(): void;
  onError(error: unknown): void;
}

function bridgeTo(stream: Duplex, thread: SessionThread): Bridge {
  const close = (): void =>
    void waitBriefly(finished(stream.end(), { readable: false })).then(() => stream.destroy());
  return new Bridge({ stream, close }, thread);
}

/**
 * One client's connection to a Server. `close` is emitted with the error that ended the connection,
 * or with nothing after `close()`.
 */
export class ServerConnection
  extends EventEmitter<{
    /** The connection has ended. */
    close: [error?: SshError];
  }>
  implements AsyncDisposable
{
  /** The client's IP address. Empty for a stream of `accept()` that has none. */
  readonly address: string;
  /** The client's TCP port. 0 for a stream that has none. */
  readonly port: number;
  readonly #thread: SessionThread;
  readonly #login: ServerLogin;
  readonly #incoming: IncomingChannels;
  readonly #forwarding: ServerForwarding;
  #who?: LoggedIn;
  #clientBanner?: string;

  /**
   * The addon duplicates the stream's `descriptor`, and the caller destroys the stream
   * afterwards. The bytes of any other stream are carried through JavaScript.
   *
   * @internal
   */
  constructor(stream: Duplex, settings: ServerSettings, owner: Owner, descriptor?: number) {
    check.ownConstruction(typeof owner?.onLogin === 'function', new.target.name, 'a Server');
    super();
    const { remoteAddress = '', remotePort = 0 } = stream as Partial<Socket>;
    [this.address, this.port] = [remoteAddress, remotePort];
    const thread = (this.#thread = new SessionThread(
      this.address ? formatDestination({ host: this.address, port: this.port }) : 'stream',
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
    const bridge = descriptor === undefined ? bridgeTo(stream, thread) : undefined;
    const args = {
      stream: bridge?.native ?? { descriptor: descriptor! },
      hostKeys: settings.hostKeys.map((key) => Key.partsOf(key).privateKey!.handle),
      software: 'libssh-ts',
      publicKeys: algorithmList('HostKeyAlgorithms', undefined).filter(isPlainKey).join(),
    };
    thread.call('server.accept', args, { operation: 'accept' }).then(
      (banner) => (this.#clientBanner = banner),
      ({ code, message }: SshError) => peer.fail(message.replace(/^.*?accept: /, ''), code),
    );
    bridge?.start();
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
      setImmediate(() => this.#login.take(readLoginMessage(value as NativeLogin)));
    } else if (this.#who && kind === 'incoming') {
      this.#incoming.offer(value as Buffer);
    } else if (this.#who && kind === 'request') {
      this.#forwarding.takeRequest(value as Buffer);
    }
  }
}
