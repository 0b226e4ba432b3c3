import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SessionThread } from '../../addon/session-thread';
import { ignore } from '../../util/abort';

/** A stream for a session to run over, in place of a TCP connection of its own. */
export interface Transport {
  stream: Duplex;
  /** Closes the stream. Missing for a stream that belongs to the user. */
  close?: () => void;
  /** The milliseconds allowed for the handshake, where the usual default would be too short. */
  timeout?: number;
  /** Returns why the stream ended or is silent, if that is known. */
  explain?: () => Promise<string | undefined>;
}

/**
 * Carries bytes between a transport and the socket pair that libssh has the other end of. It holds
 * the session weakly, so that a forgotten one is still collected.
 */
export class Bridge {
  readonly #thread: WeakRef<SessionThread>;
  #started = false;

  constructor(
    private readonly transport: Transport,
    thread: SessionThread,
  ) {
    this.#thread = new WeakRef(thread);
    transport.stream.on('error', this.#onError);
    thread.onEnd(() => {
      if (!this.#started) this.#letGo();
    });
  }

  readonly #onError = ({ message }: Error): void => {
    void this.#thread
      .deref()
      ?.close({ code: 'CONNECTION_LOST', message: `the transport failed: ${message}`, status: 0 });
  };

  start(fd: number): void {
    this.#started = true;
    const { stream } = this.transport;
    const socket = new Socket({ fd }).unref().on('error', ignore);
    const onClose = (): void => void socket.end();
    socket.once('close', () => {
      stream.unpipe(socket).off('close', onClose);
      this.#letGo();
    });
    stream.once('close', onClose).pipe(socket).pipe(stream, { end: false });
    if (stream.destroyed || stream.readableEnded) socket.destroy();
    // The socket is destroyed a second after the session ends, in case the stream never takes
    // libssh's last bytes.
    const giveUp = (): void => void setTimeout(() => socket.destroy(), 1000).unref();
    this.#thread.deref()?.onEnd(giveUp);
  }

  #letGo(): void {
    // The server may still reset the connection, and the stream's owner may have no 'error'
    // listener.
    this.transport.stream.off('error', this.#onError).on('error', ignore);
    this.transport.close?.();
  }
}
