// Puts the caller's line into the stack of every error that a public call rejects with. V8 cannot do
// that alone: many errors are made in event handlers or timers, and a caller may not use `await`.
import { join, sep } from 'node:path';
import { SshError } from './errors';

/** The frames of this package: those of the bundle or, with source maps, those of its sources. */
const OWN_FOLDERS = ['dist', 'lib'].map((folder) => join(__dirname, '..', folder, sep));
/** One error may reject thousands of calls, as when their session closes. Its stack must not grow with each. */
const MAX_STACK_LENGTH = 16_384;

/** An error that the user's own callback threw is passed on untouched. */
function isOurs(error: unknown): error is Error {
  const code = (error as { code?: unknown } | undefined)?.code;
  return (
    error instanceof SshError ||
    (error instanceof Error && /^(ABORT_ERR|ERR_INVALID_ARG|ERR_OUT_OF_RANGE)/.test(String(code)))
  );
}

function addFrames(error: unknown, callSite: { stack?: unknown }): void {
  if (!isOurs(error) || typeof error.stack !== 'string' || typeof callSite.stack !== 'string')
    return;
  const { stack } = error;
  if (stack.length > MAX_STACK_LENGTH) return;
  const frames = callSite.stack
    .split('\n')
    .slice(1)
    .filter((frame) => !OWN_FOLDERS.some((folder) => frame.includes(folder)));
  const caller = frames.find((frame) => !frame.includes('node:internal'));
  if (caller && !stack.includes(caller)) Reflect.set(error, 'stack', [stack, ...frames].join('\n'));
}

/**
 * With more calls than this under way, only their nearest frames are kept. A whole stack costs more
 * than a request does.
 */
const MANY_CALLS = 256;
const NEAREST_FRAMES = 2;
let callsUnderWay = 0;

/**
 * Call this before the first `await` of a public function, while the caller is still on the stack.
 * The frames from `entry` inwards are left out.
 */
export function withCallerStack<Result>(
  work: Promise<Result>,
  entry: (...args: never[]) => unknown = withCallerStack,
): Promise<Result> {
  const [callSite, { stackTraceLimit }] = [{}, Error];
  const isCut = ++callsUnderWay > MANY_CALLS && stackTraceLimit > NEAREST_FRAMES;
  if (isCut) Reflect.set(Error, 'stackTraceLimit', NEAREST_FRAMES);
  Error.captureStackTrace(callSite, entry);
  if (isCut) Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return work.then(
    (result) => (callsUnderWay--, result),
    (error: unknown) => {
      callsUnderWay--;
      addFrames(error, callSite);
      throw error;
    },
  );
}

/** Applies withCallerStack() to each of a class's own methods that returns a promise, static ones too. */
export function addCallerStacks(Class: { prototype: object }): void {
  for (const owner of [Class, Class.prototype]) {
    for (const name of Object.getOwnPropertyNames(owner)) {
      const method: unknown = Object.getOwnPropertyDescriptor(owner, name)!.value;
      // Node.js's streams call the methods whose names start with an underscore.
      if (typeof method !== 'function' || name === 'constructor' || name.startsWith('_')) continue;
      const value = function (this: unknown, ...args: unknown[]): unknown {
        const result: unknown = Reflect.apply(method, this, args);
        return result instanceof Promise ? withCallerStack(result, value) : result;
      };
      Object.defineProperties(value, { name: { value: name }, length: { value: method.length } });
      Object.defineProperty(owner, name, { value });
    }
  }
}
