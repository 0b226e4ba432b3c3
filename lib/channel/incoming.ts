import type { Link } from '../engine/link';
import { strings, uint32, WireReader } from '../util/wire';
import { ChannelCore } from './core';

const OPEN_FAILURE = 92;
const REASONS = { prohibited: 1, 'connect failed': 2, 'resource shortage': 4 };

/** A channel that the peer wants to open. */
export interface Offer {
  /** What follows the fields that all types share. */
  details(): WireReader;
  /** With the id of a socket of the addon, the channel's data goes to that. */
  accept(operation: string, socket?: number): ChannelCore;
  refuse(reason: keyof typeof REASONS, text?: string): void;
}

/** True when it takes the offer, and will accept or refuse it. */
type Taker = (offer: Offer) => boolean;

/** Hands the peer's channels to whoever asked for them, and refuses the rest. */
export class IncomingChannels {
  readonly #takers = new Set<{ type: string; take: Taker }>();

  #held?: Promise<void>;

  constructor(private readonly link: Link) {}

  /** Gives the function that stops expecting. */
  expect(type: string, take: Taker): () => void {
    const entry = { type, take };
    this.#takers.add(entry);
    return () => void this.#takers.delete(entry);
  }

  /** A listener's first client can arrive together with the news that it is listening. */
  holdUntil(listening: Promise<unknown>): void {
    const held = Promise.allSettled([this.#held, listening]).then(() => {
      if (this.#held === held) this.#held = undefined;
    });
    this.#held = held;
  }

  /** Takes the body of a CHANNEL_OPEN message. */
  offer(message: Buffer): void {
    if (this.#held) void this.#held.then(() => this.#route(message));
    else this.#route(message);
  }

  #route(message: Buffer): void {
    const { link } = this;
    try {
      const reader = new WireReader(message);
      const [type, sender, window, maxPacket] = [
        reader.text(),
        reader.uint32(),
        reader.uint32(),
        reader.uint32(),
      ];
      const rest = reader.rest();
      const offer: Offer = {
        details: () => new WireReader(rest),
        refuse: (reason, text = reason) =>
          link.post('session.send', {
            message: Buffer.concat([
              Buffer.of(OPEN_FAILURE),
              uint32(sender),
              uint32(REASONS[reason]),
              strings(text, ''),
            ]),
          }),
        accept(operation, socket) {
          const core = new ChannelCore(link, operation);
          link.post('channel.accept', { channel: core.id, sender, window, maxPacket, socket });
          if (link.failure) core.close(link.error(link.failure, { operation }));
          return core;
        },
      };
      if ([...this.#takers].some((taker) => taker.type === type && taker.take(offer))) return;
      offer.refuse('prohibited');
    } catch {
      void link.close({
        code: 'PROTOCOL_ERROR',
        message: 'the peer sent a malformed channel request',
        status: 0,
      });
    }
  }
}
