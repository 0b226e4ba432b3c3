// The real timers and clocks. Users' tests fake the global ones, but the network keeps real time, so
// a faked timer would hang a call or end a healthy session.

import { performance } from 'node:perf_hooks';

/** Jest, Vitest and Sinon keep the real function on the fake's clock. */
function real<Owner, Name extends keyof Owner & string>(owner: Owner, name: Name): Owner[Name] {
  const current = owner[name];
  return (current as { clock?: Record<string, Owner[Name]> }).clock?.[`_${name}`] ?? current;
}

export const nextTick: <Args extends unknown[]>(
  callback: (...args: Args) => void,
  ...args: Args
) => void = real(process, 'nextTick');
export const queueMicrotask = real(globalThis, 'queueMicrotask');
export const setImmediate = real(globalThis, 'setImmediate');
export const setTimeout = real(globalThis, 'setTimeout');
export const clearTimeout = real(globalThis, 'clearTimeout');

const RealDate = real(globalThis, 'Date');

/** Milliseconds since 1970. */
export const wallClock: () => number = RealDate.now.bind(RealDate);

/** Milliseconds on a clock that is never set, for measuring how long something takes. */
export const steadyClock: () => number = performance.now.bind(performance);
