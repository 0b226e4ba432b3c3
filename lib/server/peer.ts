import type { SessionThread } from '../addon/session-thread';
import type { ServerConnection } from './connection';
import type { ServerSettings } from './options';

const MAX_WAITING_REQUESTS = 1024;

/** What all parts of a Server share about one client: its thread, its settings and its limits. */
export class Peer {
  readonly signal: AbortSignal;
  /** The number of the client's open channels and listeners. */
  #held = 0;
  #waiting = 0;

  constructor(
    readonly thread: SessionThread,
    /** After the login, without the handlers that the user's certificate does not permit. */
    public settings: ServerSettings,
    readonly connection: ServerConnection,
    readonly report: (error: unknown) => void,
  ) {
    const controller = new AbortController();
    thread.onEnd(() => controller.abort());
    this.signal = controller.signal;
  }

  send(...parts: Buffer[]): void {
    this.thread.post('session.send', { message: Buffer.concat(parts) });
  }

  /**
   * Calls one of the user's handlers. Returns undefined if there is none, or if it throws, which is
   * reported.
   */
  async ask<Request, Answer>(
    handler: ((request: Request) => Answer | Promise<Answer>) | undefined,
    request: Request,
  ): Promise<Answer | undefined> {
    try {
      return await handler?.(request);
    } catch (error) {
      this.report(error);
      return undefined;
    }
  }

  /**
   * Counts one more channel or listener, and returns the function that releases it. Undefined if
   * the limit is reached.
   */
  reserveChannel(): (() => void) | undefined {
    if (this.#held >= this.settings.limits.channels) return undefined;
    this.#held++;
    let isHeld = true;
    return () => {
      if (isHeld) this.#held--;
      isHeld = false;
    };
  }

  /**
   * Returns a function that runs requests one after another, because SSH's replies must come in the
   * order of the requests.
   */
  newQueue(): (request: () => Promise<void>) => void {
    let last = Promise.resolve();
    return (request) => {
      if (++this.#waiting > MAX_WAITING_REQUESTS)
        return this.fail('the client has sent too many requests that wait for an answer');
      last = last
        .then(() => (this.thread.failure ? undefined : request()))
        .catch((error: unknown) =>
          error instanceof RangeError
            ? this.fail('the client sent a malformed request')
            : this.report(error),
        )
        .finally(() => this.#waiting--);
    };
  }

  fail(message: string, code = 'PROTOCOL_ERROR'): void {
    void this.thread.close({ code, message, status: 0 });
  }
}
