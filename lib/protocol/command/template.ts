// exec`ls ${name}`: the template is shell syntax, and each value stays text wherever it stands.
import { quoteAlways } from '../../util/shell-quoting';
import * as check from '../../util/validate';

/** A value in a command's template. It becomes one word, and an array becomes several. */
export type CommandValue = string | number | bigint | Buffer | readonly CommandValue[];

/** Where the shell would read a value as code even in quotes, by the text that starts such a place. */
const UNSAFE_PLACES: Record<string, string> = {
  '`': 'inside backticks; use $( )',
  '${': 'inside ${ }',
  "$'": "inside $' '",
  '$[': 'in arithmetic',
  '((': 'in arithmetic',
  '#': 'in a comment',
  '<<': 'in or after a here-document; pass the text as `input`',
  case: 'after a `case` inside $( )',
};
const CLOSERS: Record<string, string> = {
  "'": "'",
  '"': '"',
  '(': ')',
  '`': '`',
  '${': '}',
  "$'": "'",
  '$[': ']',
  '((': '))',
  '#': '\n',
};
const OPENER = /^(\$\{|\$'|\$\[|\$?\(\(|\$?\(|<<<|<<|[`'"#]|case\b)/;
const OPENER_IN_DOUBLE_QUOTES = /^(\$\{|\$\[|\$\(\(|\$\(|`)/;

/** Follows the shell's quoting through the parts of a template. */
class Quoting {
  /** What has been opened and not closed, the innermost last. */
  readonly #open: string[] = [];
  #previous = ' ';
  #endsUnfinished = false;

  read(text: string): void {
    for (let at = 0; at < text.length;) {
      const token = this.#take(text.slice(at));
      at += token.length;
      this.#endsUnfinished = (token === '\\' || token === '$') && this.#open.at(-1) !== "'";
      this.#previous = token;
    }
  }

  #take(rest: string): string {
    const inside = this.#open.at(-1) ?? '';
    const closer = CLOSERS[inside];
    if (closer && rest.startsWith(closer)) return (this.#open.pop(), closer);
    if (inside === "'" || inside === '#') return rest[0]!;
    if (rest[0] === '\\') return rest.slice(0, 2);
    const token =
      inside === "$'"
        ? undefined
        : (inside === '"' ? OPENER_IN_DOUBLE_QUOTES : OPENER).exec(rest)?.[0];
    if (!token) return rest[0]!;
    const startsWord = /^[\s;&|()<>]$|^\$\($/.test(this.#previous);
    // The `)` of a pattern of `case` would look like the end of the substitution.
    const opens =
      token === 'case'
        ? startsWord && this.#open.includes('"')
        : token === '#'
          ? startsWord
          : token !== '<<<';
    if (opens) this.#open.push(token.replace(/^\$(?=\()/, ''));
    return token;
  }

  /** Returns the quote that is open, which a value has to close and open again. */
  beforeValue(): string {
    const place = this.#endsUnfinished
      ? 'right after \\ or $'
      : this.#open.map((opener) => UNSAFE_PLACES[opener]).find(Boolean);
    if (place) throw check.invalidValue('a value in the command', `cannot stay text ${place}`);
    this.#previous = 'value';
    return /^['"]$/.exec(this.#open.at(-1) ?? '')?.[0] ?? '';
  }
}

function wordsOf(value: unknown): Buffer[] {
  if (Array.isArray(value)) return value.flatMap(wordsOf);
  const word = typeof value === 'number' || typeof value === 'bigint' ? String(value) : value;
  if (typeof word !== 'string' && !Buffer.isBuffer(word))
    throw check.invalidType(
      'a value in the command',
      'a string, a number, a Buffer or an array',
      value,
    );
  return [quoteAlways(word)];
}

/** A line for the shell, made from a template. It is bytes, because a value may be. */
export class TemplateLine {
  readonly bytes: Buffer;

  constructor(parts: TemplateStringsArray, values: unknown[]) {
    const quoting = new Quoting();
    const pieces = parts.flatMap((cooked: string | undefined, index) => {
      // A part with an escape that JavaScript does not know, such as sed's \1, has only its raw form.
      const text = cooked ?? parts.raw[index]!;
      quoting.read(text);
      if (index === parts.length - 1) return [text];
      const open = quoting.beforeValue();
      const words = wordsOf(values[index]).flatMap((word) => [' ', word]);
      if (words.length === 0 && !open) return [text, ' '];
      return [text, open, ...words.slice(1), open];
    });
    this.bytes = Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
  }
}

/** Reads the arguments of exec() or spawn(), which may have been used as a tag. */
export function readCall<Command, Options>(
  command: Command | TemplateStringsArray,
  rest: unknown[],
): [Command | TemplateLine, Options | undefined] {
  return Array.isArray(command) && 'raw' in command
    ? [new TemplateLine(command as unknown as TemplateStringsArray, rest), undefined]
    : [command as Command, rest[0] as Options];
}
