import { AsyncResource } from 'node:async_hooks';
import { abortError, onAbort, startTimer } from '../util/abort';
import { type ErrorContext, SshError } from '../util/errors';
import { nextTick, setImmediate } from '../util/timers';
import { addon, type IoThread } from './binding';
import { toError } from './failures';
import type { ArgumentsOf, NativeFailure, OperationName, ResultOf } from './operations';

export type Listener = (kind: string, value: unknown) => void;

export interface CallContext extends ErrorContext {
  signal?: AbortSignal;
  /** Receives the operation's own events, such as `progress`. */
  onEvent?: Listener;
  /**
   * On abort, the native worker is stopped too. Otherwise it runs to its end, and its result is
   * dropped.
   */
  cancellable?: boolean;
  /**
   * Releases the result of an operation that succeeded after its call was aborted, such as an open
   * handle.
   */
  discard?: () => void;
}

/**
 * Stands for work under way on a session. Until it is released the session is not garbage-collected
 * and, unless `ref(false)` was called, the process stays alive.
 */
export interface WorkToken {
  ref(on: boolean): void;
  release(): void;
}

const SESSION_ID = 0;
/**
 * With this many calls pending, new ones are flushed only at the end of the event loop's turn, so
 * that they share one wake-up of the thread.
 */
const BUSY = 16;
const CLOSED: NativeFailure = { code: 'CLOSED', message: 'the session is closed', status: 0 };

const forgotten = new FinalizationRegistry<IoThread>((native) => {
  native.post(0, 'session.close', {});
  native.flush();
});

/** A call that the thread has not answered. Thousands may be open, so it is kept small. */
class Pending {
  kind?: string;
  value?: unknown;
  stopListening?: () => void;
  resolve!: (settled: Pending) => void;
  readonly result = new Promise<Pending>((resolve) => (this.resolve = resolve)).then(resultOf);

  constructor(
    readonly thread: SessionThread,
    readonly context: CallContext,
  ) {}
}

/**
 * Gives a settled call's value, or throws. The error is made here and not in the event handler, so
 * that its stack shows the calls that awaited it.
 */
function resultOf({ thread, context, kind, value }: Pending): unknown {
  if (kind === 'abort') throw abortError(context.signal!);
  if (kind === 'fail') throw thread.error(value as NativeFailure, context);
  return value;
}

/**
 * The only JavaScript object that the addon refers to. It refers to the SessionThread strongly only
 * while there is work, so that a forgotten idle session is collected.
 */
class EventReceiver {
  strongRef?: SessionThread;
  readonly native: IoThread;

  constructor(thread: WeakRef<SessionThread>) {
    const dispatch = (events: unknown[]): void =>
      (this.strongRef ?? thread.deref())?.dispatch(events);
    // Without bind(), the listeners of every session would run in the AsyncLocalStorage context of
    // the first.
    this.native = new addon.IoThread(AsyncResource.bind(dispatch, 'libssh-ts'));
  }
}

/**
 * JavaScript's handle on a session's native I/O thread. It sends operations to the thread, and
 * dispatches the events that come back.
 */
export class SessionThread {
  /** Why the session ended or is ending. */
  failure?: NativeFailure;
  /** Resolves when the native thread has released all that it held. */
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

  /**
   * Passes the events of the native handle with this id to `listener`, until unlisten(). When the
   * session ends, the listener gets one `fail`.
   */
  listen(id: number, listener: Listener): void {
    this.#listeners.set(id, listener);
  }

  /** Calls `callback` once, when the session has ended. Returns a function that cancels that. */
  onEnd(callback: () => void): () => void {
    const id = this.newId();
    if (this.#hasEnded) nextTick(callback);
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
      if (this.#pending.size < BUSY) nextTick(this.flush);
      else setImmediate(this.flush);
    }
    this.#flushDue = true;
    return this.#receiver.native.post(id, name, args);
  }

  /** Starts the operations that were posted, without waiting for the end of the event loop's turn. */
  readonly flush = (): void => {
    this.#flushDue = false;
    this.#receiver.native.flush();
  };

  /**
   * Runs an operation, and resolves with its result. It is not `async`, because each of thousands of
   * open calls would then keep a frame in memory.
   */
  call<Name extends OperationName>(
    name: Name,
    args: ArgumentsOf<Name>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    if (context.signal?.aborted) return Promise.reject(abortError(context.signal));
    const id = this.newId();
    const failure = this.failure ?? this.#send(id, name, args);
    if (failure) return Promise.reject(this.error(failure, context));
    const pending = new Pending(this, context);
    this.#pending.set(id, pending);
    this.#updateLiveness();
    if (context.signal) pending.stopListening = onAbort(context.signal, () => this.#abandon(id));
    return pending.result as Promise<ResultOf<Name>>;
  }

  #settle(id: number, kind: string, value: unknown): void {
    const pending = this.#pending.get(id)!;
    this.#pending.delete(id);
    this.#updateLiveness();
    pending.stopListening?.();
    pending.kind = kind;
    pending.value = value;
    pending.resolve(pending);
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

  /** Makes an error about this session for a problem that lib/ has found itself. */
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

  /** Routes a batch of the thread's events. Only EventReceiver calls this. */
  dispatch(events: unknown[]): void {
    for (let i = 0; i < events.length; i += 3) {
      const id = events[i] as number;
      const kind = events[i + 1] as string;
      // Workers that close() stopped report only CLOSED, so the reason that close() was given
      // replaces that.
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

/**
 * Calls a listener. If the user's code throws, that becomes an uncaught exception, as in Node.js,
 * and the remaining events are still delivered.
 */
function notify(listener: Listener | undefined, kind: string, value: unknown): void {
  try {
    listener?.(kind, value);
  } catch (error) {
    nextTick(() => {
      throw error;
    });
  }
}
