import type { Duplex } from 'node:stream';
import { BridgeEnd } from '../../addon/bridge';
import type { NativeStream } from '../../addon/operations';
import { SessionThread } from '../../addon/session-thread';
import { ignore, startTimer } from '../../util/abort';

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
 * Carries bytes between a transport and libssh. It holds the session weakly, so that a forgotten one
 * is still collected.
 */
export class Bridge {
  readonly #thread: WeakRef<SessionThread>;
  readonly #end: BridgeEnd;

  constructor(
    private readonly transport: Transport,
    thread: SessionThread,
  ) {
    this.#thread = new WeakRef(thread);
    this.#end = new BridgeEnd(thread);
    transport.stream.on('error', this.#onError);
  }

  /** The argument for the operation that gives libssh its socket. */
  get native(): NativeStream {
    return this.#end.native;
  }

  readonly #onError = ({ message }: Error): void => {
    void this.#thread
      .deref()
      ?.close({ code: 'CONNECTION_LOST', message: `the transport failed: ${message}`, status: 0 });
  };

  /** Call this right after that operation. */
  start(): void {
    const [{ stream }, end] = [this.transport, this.#end];
    end.start();
    const onClose = (): void => void end.end();
    end.once('close', () => {
      stream.unpipe(end).off('close', onClose);
      // The server may still reset the connection, and the stream's owner may have no 'error'
      // listener.
      stream.off('error', this.#onError).on('error', ignore);
      this.transport.close?.();
    });
    stream.once('close', onClose).pipe(end).pipe(stream, { end: false });
    if (stream.destroyed || stream.readableEnded) end.destroy();
    // Our end is destroyed a second after the session ends, in case the stream never takes libssh's
    // last bytes.
    this.#thread.deref()?.onEnd(() => void startTimer(1000, () => end.destroy()));
  }
}
