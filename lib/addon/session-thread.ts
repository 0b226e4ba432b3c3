import { AsyncResource } from 'node:async_hooks';
import { abortError, onAbort, startTimer, throwIfAborted } from '../util/abort';
import { type ErrorContext, SshError } from '../util/errors';
import { addon, type IoThread } from './binding';
import { toError } from './failures';
import type { ArgumentsOf, NativeFailure, OperationName, ResultOf } from './operations';

export type Listener = (kind: string, value: unknown) => void;

export interface CallContext extends ErrorContext {
  signal?: AbortSignal;
  /** Gets the operation's own events, such as progress. */
  onEvent?: Listener;
  /** On abort, stop the worker too. Otherwise it runs to its end, unheard. */
  cancellable?: boolean;
  /** Undoes a success that came after an abort. */
  discard?: () => void;
}

/** Something under way: it keeps the session from the collector and, unless unref'd, the process alive. */
export interface WorkToken {
  ref(on: boolean): void;
  release(): void;
}

const SESSION_ID = 0;
/** With this many calls open, commands wait for the rest of the loop's turn, and share one wake-up. */
const BUSY = 16;
const CLOSED: NativeFailure = { code: 'CLOSED', message: 'the session is closed', status: 0 };

const forgotten = new FinalizationRegistry<IoThread>((native) => {
  native.post(0, 'session.close', {});
  native.flush();
});

/** A call that the thread has not answered. Thousands may be open, so it is kept small. */
class Pending {
  kind?: string;
  stopListening?: () => void;
  resolve!: (value: unknown) => void;
  readonly outcome = new Promise((resolve) => (this.resolve = resolve));

  constructor(readonly context: CallContext) {}
}

/** All that the addon holds on to. It reaches the link weakly, except while there is work. */
class EventReceiver {
  strongRef?: SessionThread;
  readonly native: IoThread;

  constructor(thread: WeakRef<SessionThread>) {
    const dispatch = (events: unknown[]): void =>
      (this.strongRef ?? thread.deref())?.dispatch(events);
    // Unbound, every session's listeners would see the AsyncLocalStorage of the first.
    this.native = new addon.IoThread(AsyncResource.bind(dispatch, 'libssh-ts'));
  }
}

/** JavaScript's end of a session's I/O thread: commands go down, events come up. */
export class SessionThread {
  /** Why the session ended or is ending. */
  failure?: NativeFailure;
  /** Resolves when the thread has let go of everything. */
  readonly ended: Promise<void>;

  readonly #receiver: EventReceiver;
  readonly #listeners = new Map<number, Listener>();
  readonly #pending = new Map<number, Pending>();
  #flushDue = false;
  #lastId = SESSION_ID;
  #workCount = 0;
  #refs = 0;
  #keepAlive?: boolean;
  #keepingAlive = true;
  #hasEnded = false;
  #markEnded!: () => void;

  constructor(
    readonly label: string,
    private readonly onSessionEvent: Listener,
  ) {
    try {
      this.#receiver = new EventReceiver(new WeakRef(this));
    } catch (failure) {
      throw toError(failure as NativeFailure, { host: label, operation: 'connect' });
    }
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
    forgotten.register(this, this.#receiver.native);
    this.#updateLiveness();
  }

  newId(): number {
    return ++this.#lastId;
  }

  /** Hears a handle's events until unlisten(). When the session ends it gets `fail`, once. */
  listen(id: number, listener: Listener): void {
    this.#listeners.set(id, listener);
  }

  /** Calls back once, when the session has ended. Gives the function that stops listening. */
  onEnd(callback: () => void): () => void {
    const id = this.newId();
    if (this.#hasEnded) process.nextTick(callback);
    else this.listen(id, callback);
    return () => this.unlisten(id);
  }

  unlisten(id: number): void {
    this.#listeners.delete(id);
  }

  /** Starts an operation whose outcome does not matter. */
  post<Name extends OperationName>(name: Name, args: ArgumentsOf<Name>): void {
    this.#send(0, name, args);
  }

  #send(id: number, name: OperationName, args: object): NativeFailure | undefined {
    if (!this.#flushDue) {
      if (this.#pending.size < BUSY) process.nextTick(this.#flush);
      else setImmediate(this.#flush);
    }
    this.#flushDue = true;
    return this.#receiver.native.post(id, name, args);
  }

  readonly #flush = (): void => {
    this.#flushDue = false;
    this.#receiver.native.flush();
  };

  async call<Name extends OperationName>(
    name: Name,
    args: ArgumentsOf<Name>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    throwIfAborted(context.signal);
    this.throwIfEnded(context);
    const id = this.newId();
    const unsent = this.#send(id, name, args);
    if (unsent) throw this.error(unsent, context);
    const pending = new Pending(context);
    this.#pending.set(id, pending);
    this.#updateLiveness();
    if (context.signal) pending.stopListening = onAbort(context.signal, () => this.#abandon(id));
    const value = await pending.outcome;
    // Made here, after the await, an error has the caller in its stack.
    if (pending.kind === 'abort') throw abortError(context.signal!);
    if (pending.kind === 'fail') throw this.error(value as NativeFailure, context);
    return value as ResultOf<Name>;
  }

  #settle(id: number, kind: string, value: unknown): void {
    const pending = this.#pending.get(id)!;
    this.#pending.delete(id);
    this.#updateLiveness();
    pending.stopListening?.();
    pending.kind = kind;
    pending.resolve(value);
  }

  #abandon(id: number): void {
    const { cancellable, discard } = this.#pending.get(id)!.context;
    this.#settle(id, 'abort', undefined);
    if (cancellable) this.post('session.cancel', { operation: id });
    this.listen(id, (kind) => {
      if (kind === 'done' || kind === 'fail') this.unlisten(id);
      if (kind === 'done') discard?.();
    });
  }

  error(failure: NativeFailure, { operation, path }: ErrorContext): SshError {
    return toError(failure, { host: this.label, operation, path });
  }

  /** An error of lib/'s own finding, about this session. */
  fail(code: string, message: string, context: ErrorContext): SshError {
    return new SshError(code, message, { ...context, host: this.label });
  }

  throwIfEnded(context: ErrorContext): void {
    if (this.failure) throw this.error(this.failure, context);
  }

  trackWork(): WorkToken {
    let isActive = true;
    let referenced = true;
    this.#workCount++;
    this.#refs++;
    this.#updateLiveness();
    const ref = (on: boolean): void => {
      if (!isActive) return;
      this.#refs += Number(on) - Number(referenced);
      referenced = on;
      this.#updateLiveness();
    };
    const release = (): void => {
      if (isActive) this.#workCount--;
      ref(false);
      isActive = false;
    };
    return { ref, release };
  }

  /** Overrides the rule that the process stays alive exactly while there is work. */
  keepAlive(always: boolean): void {
    this.#keepAlive = always;
    this.#updateLiveness();
  }

  #updateLiveness(): void {
    const alive = !this.#hasEnded && (this.#keepAlive ?? this.#refs + this.#pending.size > 0);
    this.#receiver.strongRef =
      alive || (this.#workCount + this.#pending.size > 0 && !this.#hasEnded) ? this : undefined;
    if (alive !== this.#keepingAlive) this.#receiver.native.keepAlive(alive);
    this.#keepingAlive = alive;
  }

  /** Ends the session; all pending work fails with `reason`. */
  close(reason = CLOSED): Promise<void> {
    this.failure ??= reason;
    this.keepAlive(true);
    this.post('session.close', {});
    return this.ended;
  }

  /** Ends the session with ETIMEDOUT, unless the returned function is called in time. */
  closeAfter(milliseconds: number, message: string): () => void {
    return startTimer(
      milliseconds,
      () => void this.close({ code: 'ETIMEDOUT', message, status: 0 }),
    );
  }

  /** For the anchor. */
  dispatch(events: unknown[]): void {
    for (let i = 0; i < events.length; i += 3) {
      const id = events[i] as number;
      const kind = events[i + 1] as string;
      // Workers that close() stopped fail with its reason, which may be better than "closed".
      const stopped = kind === 'fail' && (events[i + 2] as NativeFailure).code === 'CLOSED';
      const value = stopped ? (this.failure ?? events[i + 2]) : events[i + 2];
      const pending = this.#pending.get(id);
      if (pending && (kind === 'done' || kind === 'fail')) this.#settle(id, kind, value);
      else if (id !== SESSION_ID)
        notify(pending?.context.onEvent ?? this.#listeners.get(id), kind, value);
      else if (kind === 'close') this.#end(value as NativeFailure);
      else notify(this.onSessionEvent, kind, value);
    }
  }

  #end(failure: NativeFailure): void {
    this.failure ??= failure;
    this.#hasEnded = true;
    this.#updateLiveness();
    for (const id of this.#pending.keys()) this.#settle(id, 'fail', this.failure);
    const listeners = [...this.#listeners.values()];
    this.#listeners.clear();
    for (const listener of listeners) notify(listener, 'fail', this.failure);
    notify(this.onSessionEvent, 'close', this.failure);
    this.#markEnded();
  }
}

/** What a user's listener throws is an uncaught exception, as in Node, and costs no other event. */
function notify(listener: Listener | undefined, kind: string, value: unknown): void {
  try {
    listener?.(kind, value);
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}
