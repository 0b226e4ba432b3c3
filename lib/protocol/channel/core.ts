import { EventEmitter } from 'node:events';
import type { NativeFailure } from '../../addon/operations';
import type { SessionThread } from '../../addon/session-thread';
import { hasCode, type SignalName, type SshError } from '../../util/errors';
import { queueMicrotask } from '../../util/timers';
import { ReceiveQueue } from './receive-queue';

/** How a remote program ended. `exitCode` and `signal` are null if the server did not say. */
export interface ExitStatus {
  /** The program's exit code. Null if a signal ended it. */
  exitCode: number | null;
  /** The signal that ended the program, such as `SIGTERM`, or null. */
  signal: SignalName | null;
  /** Present and true if the signal made the program dump core. */
  coreDumped?: boolean;
  /** The server's own words about the signal, if it sent any. OpenSSH sends none. */
  signalMessage?: string;
}

interface NativeExit {
  exitCode?: number;
  signal?: string;
  coreDumped?: boolean;
  message?: string;
}

interface Events {
  eof: [];
  exit: [ExitStatus];
  /** On a server: a CHANNEL_REQUEST's body after the channel number. */
  request: [Buffer];
  /** The channel is closed on our side: nothing more can be sent or will arrive. */
  end: [];
  /**
   * The peer has closed the channel too. After our close() that may take as long as its command
   * runs.
   */
  release: [];
}

/** The addon copies what it is given, so large writes go down in pieces. */
const WRITE_PIECE = 512 * 1024;
/**
 * Consumed bytes are reported to the addon in steps of this size, because each report wakes the I/O
 * thread. The window is at least 2 MiB, so it never runs dry meanwhile.
 */
const REPORT_AFTER = 256 * 1024;

/**
 * JavaScript's handle on one native channel. Commands, shells, tunnels, SFTP and SCP are all built
 * on it.
 */
export class ChannelCore extends EventEmitter<Events> {
  readonly id: number;
  readonly stdout = new ReceiveQueue((bytes) => this.#consumed(bytes));
  readonly stderr = new ReceiveQueue((bytes) => this.#consumed(bytes));
  exit?: ExitStatus;
  eof = false;
  ended = false;
  /** The session's error, if the session ended while the channel was open. */
  error?: SshError;
  #ending?: Promise<void>;
  #unreported = 0;

  constructor(
    readonly thread: SessionThread,
    public operation: string,
  ) {
    super();
    this.id = thread.newId();
    thread.listen(this.id, (kind, value) => this.#onEvent(kind, value));
  }

  /** Asks the peer for the channel. `fields` are those of its type (RFC 4254). */
  async open(type: string, fields: Buffer = Buffer.alloc(0), socket?: number): Promise<void> {
    try {
      await this.thread.call('channel.open', { channel: this.id, type, fields, socket }, this);
    } catch (error) {
      this.thread.unlisten(this.id);
      throw error;
    }
  }

  async write(data: Uint8Array, isStderr = false): Promise<void> {
    for (let at = 0; at < data.length; at += WRITE_PIECE) {
      const piece = data.subarray(at, at + WRITE_PIECE);
      await this.#send(
        this.thread.call('channel.write', { channel: this.id, data: [piece], isStderr }, this),
      );
    }
  }

  /**
   * Queues all the buffers in one operation, so that calls may overlap without mixing their data.
   */
  writeAll(data: Uint8Array[]): Promise<void> {
    return this.#send(
      this.thread.call('channel.write', { channel: this.id, data, isStderr: false }, this),
    );
  }

  /** Sends EOF after all that was written. A channel that has closed needs none. */
  async sendEof(): Promise<void> {
    if (!this.ended) await this.#send(this.thread.call('channel.end', { channel: this.id }, this));
  }

  async #send(call: Promise<void>): Promise<void> {
    try {
      await call;
    } catch (error) {
      if (!hasCode(error, 'CLOSED') || this.thread.failure) throw error;
      throw this.thread.fail('EPIPE', 'the channel closed before all was written', this);
    }
  }

  async whenEnded(): Promise<void> {
    if (!this.ended)
      await (this.#ending ??= new Promise<void>((resolve) => this.once('end', resolve)));
  }

  /** Returns the exit status of a channel that has ended, or throws the session's error. */
  outcome(): ExitStatus {
    if (this.error) throw this.error;
    return this.exit ?? { exitCode: null, signal: null };
  }

  notice(name: string, payload: Buffer = Buffer.alloc(0)): void {
    this.thread.post('channel.notice', { channel: this.id, name, payload });
  }

  /**
   * Closes the channel. Streams that have not ended are destroyed with `error`, if there is one.
   */
  close(error?: Error): void {
    if (!this.ended) this.thread.post('channel.close', { channel: this.id });
    this.#end(error);
  }

  #consumed(bytes: number): void {
    this.#unreported += bytes;
    if (this.#unreported < REPORT_AFTER || this.eof || this.ended) return;
    this.thread.post('channel.consumed', { channel: this.id, bytes: this.#unreported });
    this.#unreported = 0;
  }

  #onEvent(kind: string, value: unknown): void {
    if (kind === 'data') return this.stdout.add(value as Buffer);
    if (kind === 'stderr') return this.stderr.add(value as Buffer);
    if (kind === 'request') return void this.emit('request', value as Buffer);
    if (kind === 'eof') return this.#onEof();
    if (kind === 'exit') return this.#onExit(value as NativeExit);
    if (kind === 'fail' && !this.ended)
      this.error = this.thread.error(value as NativeFailure, this);
    this.thread.unlisten(this.id);
    this.emit('release');
    this.#end(this.error);
  }

  #onEof(): void {
    this.eof = true;
    this.stdout.end();
    this.stderr.end();
    this.emit('eof');
    this.#closeIfDone();
  }

  #onExit({ exitCode, signal, coreDumped, message }: NativeExit): void {
    if (this.exit || this.ended) return;
    const name = signal === undefined ? null : `SIG${signal.replace(/^SIG/, '')}`;
    this.exit = {
      exitCode: exitCode ?? null,
      signal: name,
      ...(coreDumped && { coreDumped }),
      ...(message && { signalMessage: message }),
    };
    this.emit('exit', this.exit);
    this.#closeIfDone();
  }

  /**
   * Closes the channel after EOF and the exit status, because some servers leave that to the
   * client.
   */
  #closeIfDone(): void {
    // A microtask later, because the server's own CLOSE is usually the next event of the same
    // batch.
    if (this.eof && this.exit) queueMicrotask(() => this.close());
  }

  #end(error?: Error): void {
    if (this.ended) return;
    this.ended = true;
    this.stdout.end(error);
    this.stderr.end(error);
    this.emit('end');
  }
}
