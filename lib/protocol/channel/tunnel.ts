import { type AddressInfo, isIP, type SocketReadyState } from 'node:net';
import { type Abortable, abortable, ignore, throwIfAborted } from '../../util/abort';
import { hasCode, SshError } from '../../util/errors';
import { clearTimeout, nextTick, setTimeout } from '../../util/timers';
import * as check from '../../util/validate';
import { strings, uint32 } from '../../util/wire';
import { type Address, checkAddress, formatAddress } from './address';
import type { Connection } from './connection';
import { ChannelCore } from './core';
import { ChannelDuplex } from './duplex';
import type { LocalSocket } from './local-socket';

/**
 * A connection that is carried over SSH, as a Duplex stream. It has the members of `net.Socket`, for
 * http, tls, undici and database drivers.
 */
export class TunnelSocket extends ChannelDuplex {
  /** Always false, because the socket is connected when you get it. */
  readonly connecting = false;
  /**
   * The client's address as the server reports it, for a connection that came in through
   * `forwardRemote()`.
   */
  remoteAddress: string | undefined;
  /**
   * The client's port as the server reports it, for a connection that came in through
   * `forwardRemote()`.
   */
  remotePort: number | undefined;
  /** The family of `remoteAddress`, `'IPv4'` or `'IPv6'`. */
  get remoteFamily(): string | undefined {
    const version = isIP(this.remoteAddress ?? '');
    return version ? `IPv${version}` : undefined;
  }

  /** Always false, because the socket is connected when you get it. */
  readonly pending = false;
  /** Always null, because no `net.Server` has accepted the socket. */
  readonly server = null;
  /** Always empty, because the server chooses the address. */
  readonly autoSelectFamilyAttemptedAddresses: string[] = [];
  /** The number of bytes that have arrived. */
  bytesRead = 0;
  /** The number of bytes that have been passed to the session. */
  bytesWritten = 0;
  /** The milliseconds that `setTimeout()` was last given. */
  timeout?: number;
  #idle?: NodeJS.Timeout;

  /** The number of bytes that wait to be sent. */
  get bufferSize(): number {
    return this.writableLength;
  }

  /** Which directions are still open. */
  get readyState(): SocketReadyState {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  /** Returns an empty object, because a tunnel has no address on this machine. */
  address(): AddressInfo | Record<string, never> {
    return {};
  }

  /** The same as `destroy()`, because SSH cannot pass a reset on. */
  resetAndDestroy(): this {
    return this.destroy();
  }

  /** Does nothing. The session's own traffic class comes from `IPQoS`. */
  setTypeOfService(): this {
    return this;
  }

  /** Returns 0, because a tunnel has no packets of its own. */
  getTypeOfService(): number {
    return 0;
  }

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
    nextTick(() => this.emit('connect'));
    return this;
  }

  /** Ends the socket, and destroys it once all that was written has been sent. */
  destroySoon(): void {
    this.end(() => this.destroy());
  }

  /** @internal */
  override push(chunk: unknown): boolean {
    this.#idle?.refresh();
    this.bytesRead += (chunk as Buffer | null)?.length ?? 0;
    return super.push(chunk);
  }

  /** @internal */
  override _writev(...args: Parameters<ChannelDuplex['_writev']>): void {
    this.#idle?.refresh();
    for (const { chunk } of args[0]) this.bytesWritten += chunk.length;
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
  /**
   * With `openTcp()`, the address that the server is told the connection comes from, and may log.
   * Default `127.0.0.1`, port 0.
   */
  origin?:
    | {
        /** An IP address. */
        host: string;
        /** A port number. */
        port: number;
      }
    | undefined;
}

const checkOrigin: check.Check = (value, name) => {
  check.record(value, name);
  const { host, port } = value as Record<string, unknown>;
  check.word(host, `${name}.host`);
  if ((host as string).length > 255)
    throw check.invalidValue(`${name}.host`, 'is too long for an address');
  check.integer(0, 65535)(port, `${name}.port`);
};

export async function openTunnel(
  connection: Connection,
  target: Address,
  options?: TunnelOptions,
): Promise<TunnelSocket> {
  const { allowHalfOpen = false, ...rest } = check.options(options, {
    allowHalfOpen: check.flag,
    origin: checkOrigin,
  });
  const socket = new TunnelSocket(await openChannelTo(connection, target, rest));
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
  { signal, origin: given }: Pick<TunnelOptions, 'signal' | 'origin'>,
  client?: LocalSocket,
): Promise<ChannelCore> {
  checkAddress(target, 'target');
  throwIfAborted(signal);
  const core = new ChannelCore(thread, `connect to ${formatAddress(target)}`);
  const from = client?.origin ?? given;
  const origin = [strings(from?.host ?? '127.0.0.1'), uint32(from?.port ?? 0)];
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
