import { EventEmitter } from 'node:events';
import type { NativeFailure } from '../../addon/operations';
import type { SessionThread } from '../../addon/session-thread';
import { hasCode, type SignalName, type SshError } from '../../util/errors';
import { ReceiveQueue } from './receive-queue';

/** How a remote command ended. Both are null when the server never said. */
export interface ExitStatus {
  exitCode: number | null;
  /** Such as `SIGTERM`. */
  signal: SignalName | null;
}

interface Events {
  eof: [];
  exit: [ExitStatus];
  /** For a server: what follows the channel's number in a CHANNEL_REQUEST. */
  request: [Buffer];
  /** Nothing more can be sent or will arrive. */
  end: [];
  /** The peer has let go of it too. After close() that can take as long as its command runs. */
  release: [];
}

/** The addon copies what it is given, so large writes go down in pieces. */
const WRITE_PIECE = 512 * 1024;
/** A window of 2 MiB or more reopens in steps of this, and each report wakes the I/O thread. */
const REPORT_AFTER = 256 * 1024;

/** One native channel. Commands, tunnels and SFTP are faces of this. */
export class ChannelCore extends EventEmitter<Events> {
  readonly id: number;
  readonly stdout = new ReceiveQueue((bytes) => this.#consumed(bytes));
  readonly stderr = new ReceiveQueue((bytes) => this.#consumed(bytes));
  exit?: ExitStatus;
  eof = false;
  ended = false;
  /** Set when the session ended under the channel. */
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

  /** In one piece, so calls may overlap and keep their order. */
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

  /** Of a channel that has ended. */
  outcome(): ExitStatus {
    if (this.error) throw this.error;
    return this.exit ?? { exitCode: null, signal: null };
  }

  notice(name: string, payload: Buffer = Buffer.alloc(0)): void {
    this.thread.post('channel.notice', { channel: this.id, name, payload });
  }

  /** `error` goes to the streams that have not ended. */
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
    if (kind === 'exit') return this.#onExit(value as { exitCode?: number; signal?: string });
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

  #onExit({ exitCode, signal }: { exitCode?: number; signal?: string }): void {
    if (this.exit || this.ended) return;
    const name = signal === undefined ? null : `SIG${signal.replace(/^SIG/, '')}`;
    this.exit = { exitCode: exitCode ?? null, signal: name };
    this.emit('exit', this.exit);
    this.#closeIfDone();
  }

  /** Some servers leave the closing to the client. */
  #closeIfDone(): void {
    // Not at once: theirs is usually the next event.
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
