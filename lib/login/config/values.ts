// Readers of an ssh_config keyword's arguments. They throw an Error that says what was expected.

import { existsSync, readFileSync } from 'node:fs';
import type { Directives } from './directives';

const SERVICES = '/etc/services';

export type Reader<Value> = (args: string[]) => Value;

export const text: Reader<string> = (args) => {
  if (args.length !== 1 || args[0] === '') throw new Error('takes exactly one value');
  return args[0]!;
};

export const words: Reader<string[]> = (args) => {
  if (args.length === 0 || args.includes('')) throw new Error('needs a value');
  return args;
};

export const commaList: Reader<string[]> = (args) => text(args).split(',');

export function choice<const Name extends string>(...names: Name[]): Reader<Name> {
  return (args) => {
    const name = names.find((candidate) => candidate.toLowerCase() === text(args).toLowerCase());
    if (name) return name;
    throw new Error(`must be one of ${names.join(', ')}`);
  };
}

const YES_OR_NO = /^(?:(yes|true)|no|false)$/i;

export const flag: Reader<boolean> = (args) => {
  const found = YES_OR_NO.exec(text(args));
  if (!found) throw new Error('must be yes or no');
  return found[1] !== undefined;
};

export function flagOr<Value>(other: Reader<Value>): Reader<boolean | Value> {
  return (args) => {
    try {
      return YES_OR_NO.test(text(args)) ? flag(args) : other(args);
    } catch (error) {
      throw new Error((error as Error).message.replace('one of', 'one of yes, no,'), {
        cause: error,
      });
    }
  };
}

export const variableNames: Reader<string[]> = (args) => {
  if (words(args).some((name) => name.includes('=')))
    throw new Error('takes names only; SetEnv gives values');
  return args;
};

export const assignments: Reader<Record<string, string>> = (args) => {
  const values = new Map<string, string>();
  for (const word of words(args)) {
    const at = word.indexOf('=');
    if (at < 1) throw new Error('takes NAME=value');
    if (!values.has(word.slice(0, at))) values.set(word.slice(0, at), word.slice(at + 1));
  }
  return Object.fromEntries(values);
};

export function integer(min: number, max = 2 ** 31 - 1): Reader<number> {
  return (args) => {
    const value = /^\+?\d+$/.test(text(args)) ? Number(args[0]) : NaN;
    if (value >= min && value <= max) return value;
    throw new Error(`must be a whole number from ${min} to ${max}`);
  };
}

/** A port's number, or its name in /etc/services. */
export const port: Reader<number> = (args) => {
  const name = text(args);
  if (!/^[a-z][\w-]*$/i.test(name) || !existsSync(SERVICES)) return integer(1, 65535)(args);
  const entry = new RegExp(`^(?=(?:[^#\\n]*[ \\t])?${name}\\s)\\S+\\s+(\\d+)/tcp`, 'm');
  return integer(1, 65535)([entry.exec(readFileSync(SERVICES, 'latin1'))?.[1] ?? name]);
};

const SECONDS: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: 86400, w: 604800 };

/** A time such as `90` or `1h30m`, in seconds. `none` leaves the keyword unset. */
export const seconds: Reader<number | undefined> = (args) => {
  const given = text(args)
    .toLowerCase()
    .replace(/^\+(?=\d)/, '');
  if (given === 'none') return undefined;
  const parts = [...given.matchAll(/(\d+(?:\.\d+)?)([smhdw]?)/gy)];
  const total = parts.reduce((sum, [, count, unit]) => sum + Number(count) * SECONDS[unit!]!, 0);
  if (parts.map(([part]) => part).join('') === given && total < 2 ** 31) return total;
  throw new Error('must be a time such as 30, 30s or 1h30m');
};

export const addKeys: Reader<Directives['AddKeysToAgent']> = (args) => {
  if (/^\+?\d/.test(args[0] ?? '')) return seconds(args) || true;
  const how = flagOr(choice('ask', 'confirm'))(args.slice(0, 1));
  if (args.length === 1) return how;
  if (how !== 'confirm') throw new Error('takes a time only by itself, or after confirm');
  const lifetime = seconds(args.slice(1));
  return lifetime ? `confirm ${lifetime}` : how;
};

export const rekeyLimit: Reader<{ bytes: number; seconds?: number }> = ([size = '', ...time]) => {
  const parts = /^\+?(\d+(?:\.\d+)?)([bkmgtpe]?)$/i.exec(size === 'default' ? '0' : size);
  const bytes =
    parts && Number(parts[1]) * 1024 ** 'bkmgtpe'.indexOf(parts[2]!.toLowerCase() || 'b');
  if (bytes === null || (bytes > 0 && bytes < 16)) {
    throw new Error('must be a size such as 512M or default, and then perhaps a time');
  }
  return {
    bytes: Math.floor(bytes),
    ...(time.length > 0 && time[0] !== 'none' && { seconds: seconds(time) }),
  };
};

/** Quotes text so that splitArguments(), and ssh, read it as one argument. */
export const quoteArgument = (text: string): string => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** Splits as ssh does: at spaces, except inside quotes, up to a `#` that starts a word. */
export function splitArguments(line: string): string[] {
  if (/(^|\s)[\u201c\u2018]/.test(line.replace(/\s#.*/, '')))
    throw new Error('has typographic quotes; use plain ones');
  if (line.includes('\0')) throw new Error('has a NUL character');
  const args: string[] = [];
  let word: string | undefined;
  let quote: string | undefined;
  for (let i = 0; i < line.length; i++) {
    const character = line[i]!;
    if (!quote && (character === ' ' || character === '\t')) {
      if (word !== undefined) args.push(word);
      word = undefined;
      continue;
    }
    if (word === undefined && character === '#') break;
    word ??= '';
    if (character === '\\' && (quote ? /['"\\]/ : /['"\\ ]/).test(line[i + 1] ?? ''))
      word += line[++i];
    else if (character === quote) quote = undefined;
    else if (!quote && (character === '"' || character === "'")) quote = character;
    else word += character;
  }
  if (quote) throw new Error('has a quote that is not closed');
  return word === undefined ? args : [...args, word];
}
