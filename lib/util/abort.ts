// Cancellation and time limits.
import { type ErrorContext, SshError } from './errors';
import { clearTimeout, setTimeout } from './timers';

/** The option that every call which can wait takes. */
export interface Abortable {
  /** Cancels the call, which then rejects with an `AbortError`. */
  signal?: AbortSignal | undefined;
}

class AbortError extends Error {
  override readonly name = 'AbortError';
  readonly code = 'ABORT_ERR';
}

/**
 * Abort reasons that this library made, such as a timeout. Calls reject with them directly, not
 * wrapped in an AbortError.
 */
const ownReasons = new WeakSet<object>();

/**
 * The error to reject with after an abort: our own reason, or an AbortError whose cause is the
 * user's reason.
 */
export function abortError(signal: AbortSignal): unknown {
  const reason: unknown = signal.reason;
  if (ownReasons.has(reason as object)) return reason;
  return new AbortError('The operation was aborted', { cause: reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

const callbacksOf = new WeakMap<AbortSignal, Set<() => void>>();

function runCallbacks(this: AbortSignal): void {
  for (const callback of [...(callbacksOf.get(this) ?? [])]) callback();
}

/**
 * Calls `callback` on abort, and returns a function that cancels that. All callbacks share one
 * listener, because thousands of calls may use one signal.
 */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (!signal) return ignore;
  const callbacks = callbacksOf.get(signal) ?? new Set();
  callbacksOf.set(signal, callbacks);
  if (callbacks.size === 0) signal.addEventListener('abort', runCallbacks, { once: true });
  callbacks.add(callback);
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener('abort', runCallbacks);
  };
}

/** Settles as `work` does, or rejects at once on abort. */
export async function abortable<T>(work: T | Promise<T>, signal?: AbortSignal): Promise<T> {
  if (!signal) return work;
  let stopListening: () => void = ignore;
  const aborted = new Promise<never>((_, reject) => {
    if (signal.aborted) reject(abortError(signal));
    else stopListening = onAbort(signal, () => reject(abortError(signal)));
  });
  try {
    return await Promise.race([aborted, work]);
  } finally {
    stopListening();
  }
}

/**
 * Calls `expire` after a time, and returns a function that cancels that. 0 means never. The timer
 * does not keep the process alive.
 */
export function startTimer(milliseconds: number | undefined, expire: () => void): () => void {
  if (!milliseconds || milliseconds === Infinity) return ignore;
  const timer = setTimeout(expire, Math.min(milliseconds, 2 ** 31 - 1)).unref();
  return () => clearTimeout(timer);
}

export async function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await abortable(
    new Promise((resolve) => (timer = setTimeout(resolve, milliseconds))),
    signal,
  ).finally(() => clearTimeout(timer));
}

/**
 * An abort signal for one piece of work. It aborts when any parent signal does, or when fail() is
 * called.
 */
export class AbortScope {
  readonly #controller = new AbortController();
  readonly #cleanups: (() => void)[] = [];
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(...parents: (AbortSignal | undefined)[]) {
    for (const parent of parents) {
      const follow = (): void => this.#controller.abort(parent?.reason);
      if (parent?.aborted) follow();
      else this.#cleanups.push(onAbort(parent, follow));
    }
  }

  /** Makes the work reject with exactly this error. */
  fail(error: unknown): void {
    const reason =
      Object(error) === error ? (error as object) : new SshError('ABORT_ERR', String(error));
    ownReasons.add(reason);
    this.#controller.abort(reason);
  }

  deadline(milliseconds: number | undefined, error: () => Error): this {
    this.#cleanups.push(startTimer(milliseconds, () => this.fail(error())));
    return this;
  }

  dispose(): void {
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
  }

  async run<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    try {
      throwIfAborted(this.signal);
      return await work(this.signal);
    } finally {
      this.dispose();
    }
  }
}

/**
 * Calls a callback of the user's within a time limit. The callback's signal aborts when its answer
 * is no longer needed.
 */
export function answerInTime<Answer>(
  ask: (signal: AbortSignal) => Answer | Promise<Answer>,
  timeout: number | undefined,
  signal: AbortSignal,
  context: ErrorContext,
): Promise<Answer> {
  const late = (): Error =>
    new SshError('ETIMEDOUT', `the function did not answer in ${timeout} ms`, context);
  return new AbortScope(signal)
    .deadline(timeout, late)
    .run((combinedSignal) => abortable(ask(combinedSignal), combinedSignal));
}

/** Waits for a clean-up for a limited time, and ignores its errors. */
export async function waitBriefly(cleanup: Promise<unknown>, milliseconds = 2000): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((resolve) => (timer = setTimeout(resolve, milliseconds)));
  await Promise.race([cleanup.catch(ignore), late]);
  clearTimeout(timer);
}

/** For a promise whose failure is reported elsewhere, or does not matter. */
export const ignore: () => undefined = () => undefined;
