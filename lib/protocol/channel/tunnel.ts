import { type Abortable, abortable, ignore, throwIfAborted } from '../../util/abort';
import { hasCode, SshError } from '../../util/errors';
import * as check from '../../util/validate';
import { strings, uint32 } from '../../util/wire';
import { type Address, checkAddress, formatAddress } from './address';
import type { Connection } from './connection';
import { ChannelCore } from './core';
import { ChannelDuplex } from './duplex';
import type { LocalSocket } from './local-socket';

/**
 * A connection that is carried over SSH, as a Duplex stream. It has enough of `net.Socket` for
 * http, tls and database drivers.
 */
export class TunnelSocket extends ChannelDuplex {
  /** Always false, because the socket is connected when you get it. */
  readonly connecting = false;
  /**
   * The client's address as the server reports it, for a connection that came in through
   * `forwardRemote()`.
   */
  remoteAddress?: string;
  /**
   * The client's port as the server reports it, for a connection that came in through
   * `forwardRemote()`.
   */
  remotePort?: number;
  /** The milliseconds that `setTimeout()` was last given. */
  timeout?: number;
  #idle?: NodeJS.Timeout;

  /**
   * Makes the socket emit `timeout` after this long without traffic. 0 turns that off. The socket
   * stays open.
   */
  setTimeout(milliseconds: number, listener?: () => void): this {
    check.limit(milliseconds, 'milliseconds');
    clearTimeout(this.#idle);
    this.timeout = milliseconds;
    const watches = milliseconds > 0 && milliseconds < 2 ** 31 && !this.destroyed;
    this.#idle = watches ? setTimeout(() => this.emit('timeout'), milliseconds).unref() : undefined;
    if (listener) this[milliseconds > 0 ? 'once' : 'off']('timeout', listener);
    return this;
  }

  /**
   * Does nothing. It is here for code that expects a `net.Socket`; the session has its own
   * `noDelay` option.
   */
  setNoDelay(): this {
    return this;
  }

  /**
   * Does nothing. It is here for code that expects a `net.Socket`; the session sends its own
   * keepalives.
   */
  setKeepAlive(): this {
    return this;
  }

  /**
   * Emits `connect`, for drivers such as pg that call this and wait. The socket is connected
   * already.
   */
  connect(): this {
    process.nextTick(() => this.emit('connect'));
    return this;
  }

  /** Ends the socket, and destroys it once all that was written has been sent. */
  destroySoon(): void {
    this.end(() => this.destroy());
  }

  /** @internal */
  override push(chunk: unknown): boolean {
    this.#idle?.refresh();
    return super.push(chunk);
  }

  /** @internal */
  override _writev(...args: Parameters<ChannelDuplex['_writev']>): void {
    this.#idle?.refresh();
    super._writev(...args);
  }

  /** @internal */
  override _destroy(...args: Parameters<ChannelDuplex['_destroy']>): void {
    clearTimeout(this.#idle);
    super._destroy(...args);
  }
}

const REFUSALS: [RegExp, string][] = [
  [/connection refused/i, 'ECONNREFUSED'],
  [/not known|name resolution|no address/i, 'ENOTFOUND'],
  [/no route/i, 'EHOSTUNREACH'],
  [/network is unreachable/i, 'ENETUNREACH'],
  [/timed out/i, 'ETIMEDOUT'],
];

/** The options of `openTcp()` and `openUnix()`. */
export interface TunnelOptions extends Abortable {
  /**
   * Whether the socket stays writable after the far side has ended. By default it ends too, as a
   * `net.Socket` does, which is how drivers notice a lost connection.
   */
  allowHalfOpen?: boolean | undefined;
}

export async function openTunnel(
  connection: Connection,
  target: Address,
  options?: TunnelOptions,
): Promise<TunnelSocket> {
  const { allowHalfOpen = false, signal } = check.options(options, { allowHalfOpen: check.flag });
  const socket = new TunnelSocket(await openChannelTo(connection, target, { signal }));
  socket.allowHalfOpen = allowHalfOpen;
  return socket;
}

/**
 * Opens a channel that the server connects to `target`. With a `client`, the channel's data stays
 * in the addon until that socket is spliced.
 */
export async function openChannelTo(
  { thread }: Connection,
  target: Address,
  { signal }: Abortable,
  client?: LocalSocket,
): Promise<ChannelCore> {
  checkAddress(target, 'target');
  throwIfAborted(signal);
  const core = new ChannelCore(thread, `connect to ${formatAddress(target)}`);
  const origin = [strings(client?.origin?.host ?? '127.0.0.1'), uint32(client?.origin?.port ?? 0)];
  const opening =
    target.path === undefined
      ? core.open(
          'direct-tcpip',
          Buffer.concat([strings(target.host ?? 'localhost'), uint32(target.port), ...origin]),
          client?.id,
        )
      : core.open(
          'direct-streamlocal@openssh.com',
          Buffer.concat([strings(target.path, ''), uint32(0)]),
          client?.id,
        );
  try {
    await abortable(opening, signal);
    return core;
  } catch (error) {
    opening.then(() => core.close(), ignore);
    if (!hasCode(error, 'CHANNEL_REFUSED')) throw error;
    const said = (error as Error).message.split(`${core.operation}: `)[1] ?? '';
    const code = REFUSALS.find(([pattern]) => pattern.test(said))?.[1];
    const reason = code ? said : `the server refused (${said}); it may not allow this forwarding`;
    throw new SshError(code ?? 'CHANNEL_REFUSED', reason, {
      host: thread.label,
      operation: core.operation,
    });
  }
}
