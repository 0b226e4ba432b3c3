import type { SessionThread } from '../../addon/session-thread';
import { MSG } from '../../util/message-numbers';
import { strings, uint32, WireReader } from '../../util/wire';
import { ChannelCore } from './core';

const REASONS = { prohibited: 1, 'connect failed': 2, 'resource shortage': 4 };

/** A channel that the peer wants to open. */
export interface IncomingChannel {
  /** Reads the fields that are specific to the channel's type. */
  details(): WireReader;
  /**
   * Confirms the channel. With the id of a native socket, its data goes to that socket and not to
   * JavaScript.
   */
  accept(operation: string, socket?: number): ChannelCore;
  refuse(reason: keyof typeof REASONS, text?: string): void;
}

/** Returns true if it is responsible for the channel, and will accept or refuse it. */
type Acceptor = (offer: IncomingChannel) => boolean;

/**
 * Routes the channels that the peer opens to the code that expects them, and refuses all others.
 */
export class IncomingChannels {
  readonly #acceptors = new Set<{ type: string; take: Acceptor; isFallback: boolean }>();

  #held?: Promise<void>;

  constructor(private readonly thread: SessionThread) {}

  /**
   * Registers an acceptor for channels of one type, and returns a function that removes it. A
   * fallback is asked only after all others.
   */
  expect(type: string, take: Acceptor, isFallback = false): () => void {
    const entry = { type, take, isFallback };
    this.#acceptors.add(entry);
    return () => void this.#acceptors.delete(entry);
  }

  /**
   * Delays incoming channels until `listening` settles. A remote listener's first client can arrive
   * before its acceptor is registered.
   */
  holdUntil(listening: Promise<unknown>): void {
    const held = Promise.allSettled([this.#held, listening]).then(() => {
      if (this.#held === held) this.#held = undefined;
    });
    this.#held = held;
  }

  /** Handles the body of a CHANNEL_OPEN message. */
  offer(message: Buffer): void {
    if (this.#held) void this.#held.then(() => this.#route(message));
    else this.#route(message);
  }

  #route(message: Buffer): void {
    const { thread } = this;
    try {
      const reader = new WireReader(message);
      const [type, sender, window, maxPacket] = [
        reader.text(),
        reader.uint32(),
        reader.uint32(),
        reader.uint32(),
      ];
      const rest = reader.rest();
      const offer: IncomingChannel = {
        details: () => new WireReader(rest),
        refuse: (reason, text = reason) =>
          thread.post('session.send', {
            message: Buffer.concat([
              Buffer.of(MSG.CHANNEL_OPEN_FAILURE),
              uint32(sender),
              uint32(REASONS[reason]),
              strings(text, ''),
            ]),
          }),
        accept(operation, socket) {
          const core = new ChannelCore(thread, operation);
          thread.post('channel.accept', { channel: core.id, sender, window, maxPacket, socket });
          if (thread.failure) core.close(thread.error(thread.failure, { operation }));
          return core;
        },
      };
      const acceptors = [...this.#acceptors]
        .filter((acceptor) => acceptor.type === type)
        .sort((a, b) => Number(a.isFallback) - Number(b.isFallback));
      if (acceptors.some(({ take }) => take(offer))) return;
      offer.refuse('prohibited');
    } catch {
      void thread.close({
        code: 'PROTOCOL_ERROR',
        message: 'the peer sent a malformed channel request',
        status: 0,
      });
    }
  }
}
