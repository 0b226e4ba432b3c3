import { asBinary, fromBinary } from './paths';

const PLAIN = /^[\w/.,:+@-]+$/;
const RESERVED = new Set(
  'case coproc do done elif else esac fi for function if in select then time until while'.split(
    ' ',
  ),
);

/**
 * Makes one shell word of any bytes. `\` and `!` go outside the quotes, where fish and csh read them
 * as sh does.
 */
export function quote(word: string | Buffer): Buffer {
  const binary = asBinary(Buffer.from(word));
  return PLAIN.test(binary) && !RESERVED.has(binary) ? fromBinary(binary) : quoteAlways(word);
}

/** For a word that touches other text, where even a digit or a comma could become syntax. */
export function quoteAlways(word: string | Buffer): Buffer {
  return fromBinary(`'${asBinary(Buffer.from(word)).replace(/['\\!]/g, "'\\$&'")}'`);
}

/**
 * Quotes a path like quote(), but leaves a leading `~` for the shell to expand, and keeps a leading
 * dash from looking like an option. A network device's `flash:x` stays unquoted.
 */
export function quoteOperand(path: Buffer): Buffer {
  const binary = asBinary(path);
  if (binary === '~' || binary === '~/') return path;
  if (binary.startsWith('~/')) return Buffer.concat([path.subarray(0, 2), quote(path.subarray(2))]);
  return quote(binary.startsWith('-') ? fromBinary(`./${binary}`) : path);
}

/** As quoteOperand(), with `./` before a relative path, so that `cd` does not search CDPATH and scp sees no host. */
export function quotePath(path: Buffer): Buffer {
  const binary = asBinary(path);
  return quoteOperand(/^(\/|(~|\.\.?)(\/|$))/.test(binary) ? path : fromBinary(`./${binary}`));
}

/** Joins text that is shell syntax and words that are already quoted, with spaces. */
export function commandLine(...parts: (string | Buffer)[]): Buffer {
  return fromBinary(parts.map((part) => asBinary(Buffer.from(part))).join(' '));
}

/** Takes the backslash from each escaped character that a shell would give a meaning. */
export const withoutEscapes = (text: string): string => text.replace(/\\(\W)/g, '$1');

/** As quotePath(), but `*`, `?` and simple `[…]` sets stay wildcards, unless a backslash escapes them. */
export function quotePattern(pattern: Buffer, quoteStart = quotePath): Buffer {
  const [first, ...rest] = asBinary(pattern).split(
    /(?<!(?<!\\)\\(?:\\\\)*)([*?]|\[[!^]?[\w.-]+\])/,
  );
  const pieces = rest.map((piece, index) =>
    index % 2 === 0 || piece === '' ? fromBinary(piece) : quote(fromBinary(withoutEscapes(piece))),
  );
  return Buffer.concat([quoteStart(fromBinary(withoutEscapes(first || './'))), ...pieces]);
}
