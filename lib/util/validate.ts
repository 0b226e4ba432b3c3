// Checks of users' arguments. They throw as Node does, and never quote a value: it may be a secret.
import { judgeUnknownOption } from './option-names';

export function invalidType(name: string, expected: string, actual: unknown): TypeError {
  const kind = actual === null ? 'null' : Array.isArray(actual) ? 'an array' : typeof actual;
  const error = new TypeError(`${name} must be ${expected}, not ${kind}`);
  return Object.assign(error, { code: 'ERR_INVALID_ARG_TYPE' });
}

export function invalidValue(name: string, problem: string): TypeError {
  return Object.assign(new TypeError(`${name} ${problem}`), { code: 'ERR_INVALID_ARG_VALUE' });
}

/** For the constructor of a class that is exported only for `instanceof`. `maker` is the call that users get one from. */
export function ownConstruction(hasOwnArguments: boolean, name: string, maker: string): void {
  if (!hasOwnArguments) throw invalidValue(name, `cannot be constructed; it comes from ${maker}`);
}

export type Check = (value: unknown, name: string) => void;

/** Checks for a string without NUL characters, which C would take for its end. */
export function text(value: unknown, name: string): asserts value is string {
  if (typeof value !== 'string') throw invalidType(name, 'a string', value);
  if (value.includes('\0')) throw invalidValue(name, 'must not contain a NUL character');
}

export const word: Check = (value, name) => {
  text(value, name);
  if (value === '') throw invalidValue(name, 'must not be empty');
};

export const oneLine: Check = (value, name) => {
  text(value, name);
  if (/[\r\n]/.test(value)) throw invalidValue(name, 'must be one line');
};

export const flag: Check = (value, name) => {
  if (typeof value !== 'boolean') throw invalidType(name, 'true or false', value);
};

export const callback: Check = (value, name) => {
  if (typeof value !== 'function') throw invalidType(name, 'a function', value);
};

export const record: Check = (value, name) => {
  if (
    typeof value !== 'object' ||
    value === null ||
    Array.isArray(value) ||
    ArrayBuffer.isView(value)
  ) {
    throw invalidType(name, 'an object', value);
  }
};

export const signal: Check = (value, name) => {
  if (typeof (value as AbortSignal | null)?.addEventListener !== 'function') {
    throw invalidType(name, 'an AbortSignal', value);
  }
};

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Check {
  return (value, name) => {
    if (typeof value !== 'number') throw invalidType(name, 'a number', value);
    if (Number.isInteger(value) && value >= min && value <= max) return;
    const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `${min} to ${max}`;
    const error = new RangeError(`${name} must be a whole number, ${range}, not ${value}`);
    throw Object.assign(error, { code: 'ERR_OUT_OF_RANGE' });
  };
}

export const offset = integer(0);
export const count = integer(1);
export const port = integer(1, 65535);
export const mode = integer(0, 0o177777);

/** Checks for a time or a size of 0 or more, which may be Infinity. */
export const limit: Check = (value, name) => {
  if (value !== Infinity) offset(typeof value === 'number' ? Math.floor(value) : value, name);
};

export function oneOf(...choices: unknown[]): Check {
  return (value, name) => {
    if (choices.includes(value)) return;
    throw invalidValue(name, `must be one of ${choices.map((c) => JSON.stringify(c)).join(', ')}`);
  };
}

export function orFunction(check: Check): Check {
  return (value, name) => (typeof value === 'function' ? undefined : check(value, name));
}

export function orFalse(check: Check): Check {
  return (value, name) => (value === false ? undefined : check(value, name));
}

export function oneOrMany(check: Check): Check {
  return (value, name) => [value].flat().forEach((item) => check(item, name));
}

export const encoding: Check = (value, name) => {
  if (value === null || value === 'buffer') return;
  if (typeof value !== 'string' || !Buffer.isEncoding(value)) {
    throw invalidValue(name, "must be 'buffer' or an encoding that Buffer knows");
  }
};

export const data: Check = (value, name) => {
  if (typeof value !== 'string' && !ArrayBuffer.isView(value)) {
    throw invalidType(name, 'a string, a Buffer or a typed array', value);
  }
};

export type Checks<Options> = { [Name in keyof Options]-?: Check };

/** Checks each option that is set, and refuses or warns of unknown ones. `signal` is always known. */
export function options<Options extends object>(
  given: Options | undefined,
  checks: Checks<Omit<Options, 'signal' | symbol>>,
): Options {
  if (given === undefined) return {} as Options;
  record(given, 'options');
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue;
    if (name === 'signal') signal(value, 'options.signal');
    else if (Object.hasOwn(checks, name))
      (checks as Record<string, Check>)[name]!(value, `options.${name}`);
    else {
      const problem = judgeUnknownOption(name, value, ['signal', ...Object.keys(checks)]);
      if (problem) throw invalidValue(`options.${name}`, problem);
    }
  }
  return given;
}

/**
 * Checks an object like options(), but refuses every unknown name, for settings where a typo would
 * be dangerous.
 */
export function exactly(given: unknown, checks: Record<string, Check>, name: string): void {
  record(given, name);
  for (const [key, value] of Object.entries(given as object)) {
    if (!Object.hasOwn(checks, key))
      throw invalidValue(name, `has no ${key}; it takes ${Object.keys(checks).join(', ')}`);
    if (value !== undefined) checks[key]!(value, `${name}.${key}`);
  }
}

export function toBytes(
  value: string | ArrayBufferView,
  name: string,
  as?: BufferEncoding,
): Buffer {
  data(value, name);
  if (typeof value === 'string') return Buffer.from(value, as);
  return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

/** Copies the options that are not undefined, so that spreading the result overrides no default. */
export function defined<Options extends object>(given: Options): Partial<Options> {
  return Object.fromEntries(
    Object.entries(given).filter(([, value]) => value !== undefined),
  ) as Partial<Options>;
}
