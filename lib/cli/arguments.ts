// Reads a command's flags. sshcp and sshbrowse share this, so it imports nothing of the library.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

export class UsageError extends Error {}

export type Flag<Name = string> = readonly [
  name: Name,
  letter: string,
  nameOfValue: string,
  help: string,
];

export const GENERAL_FLAGS = [
  ['help', 'h', '', 'this text'],
  ['version', 'V', '', 'the version'],
] as const;

export class Arguments<FlagName extends string> {
  readonly operands: string[] = [];
  readonly #given = new Map<FlagName, { value: string; spelling: string }[]>();

  /** `hints` are added to the errors about some letters. */
  constructor(
    flags: readonly Flag<FlagName>[],
    args: string[],
    private readonly hints: Record<string, string | undefined> = {},
  ) {
    const options = Object.fromEntries(
      flags.map(([name, letter, value]) => [
        name,
        {
          type: value ? ('string' as const) : ('boolean' as const),
          ...(letter && { short: letter }),
        },
      ]),
    );
    for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
      if (token.kind === 'positional') this.operands.push(token.value);
      if (token.kind !== 'option') continue;
      const [name, , takes] = flags.find(([known]) => known === token.name) ?? [];
      if (!name) throw new UsageError(`${token.rawName} is no option`);
      if (Boolean(takes) !== (token.value !== undefined))
        throw this.error(token.rawName, takes ? `needs a value, ${takes}` : 'takes no value');
      this.#given.set(name, [
        ...(this.#given.get(name) ?? []),
        { value: token.value ?? '', spelling: token.rawName },
      ]);
    }
  }

  count(name: FlagName): number {
    return this.#given.get(name)?.length ?? 0;
  }

  /**
   * Returns true if the flag was given, and otherwise undefined, so that a checkpoint's setting is
   * not overridden.
   */
  has(name: FlagName): true | undefined {
    return this.count(name) > 0 || undefined;
  }

  all(name: FlagName): string[] {
    return this.#given.get(name)?.map(({ value }) => value) ?? [];
  }

  text(name: FlagName): string | undefined {
    return this.all(name).at(-1);
  }

  /**
   * Parses a flag's last value. `read` returns undefined for a bad one, and the error then says
   * what is `expected`.
   */
  read<Value>(
    name: FlagName,
    expected: string,
    read: (text: string, spelling: string) => Value | undefined,
  ): Value | undefined {
    const last = this.#given.get(name)?.at(-1);
    const value = last && read(last.value, last.spelling);
    if (last && value === undefined)
      throw this.error(last.spelling, `takes ${expected}, not '${last.value}'`);
    return value;
  }

  error(spelling: string, problem: string): UsageError {
    const hint = this.hints[spelling.slice(1)];
    return new UsageError(`${spelling} ${problem}${hint ? `\nhint: ${hint}` : ''}`);
  }

  /** How the flag was written, such as `-R`. */
  spellingOf(name: FlagName): string | undefined {
    return this.#given.get(name)?.[0]?.spelling;
  }

  wholeNumber(name: FlagName, least: number, most = 2 ** 31): number | undefined {
    return this.read(
      name,
      `a whole number from ${least}${most < 2 ** 31 ? ` to ${most}` : ''}`,
      (text) => (/^\d+$/.test(text) && +text >= least && +text <= most ? +text : undefined),
    );
  }
}

export const describeFlags = (flags: readonly Flag[]): string =>
  flags
    .map(
      ([name, letter, value, help]) =>
        `  ${`${letter ? `-${letter},` : '   '} --${name} ${value}`.padEnd(29)}${help}\n`,
    )
    .join('');

/** The package's version. `folder` is that of the command's own file. */
export const versionOf = (folder: string): string =>
  (JSON.parse(readFileSync(join(folder, '../package.json'), 'utf8')) as { version: string })
    .version;

/** Rewrites the library's option names in a message as flags. */
export function inFlagWords(message: string): string {
  return message
    .replace(/options\.sshOptions\./g, '-o ')
    .replace('options.preserveTimes', '-p')
    .replace('options.symlinks', '--links')
    .replace(
      /options\.(\w+)/g,
      (_, name: string) => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`,
    )
    .replace("hostKeyPolicy: 'accept-new'", '-o StrictHostKeyChecking=accept-new')
    .replace(/sshOptions: \{ (\w+): '(.*?)' \}/, '-o $1=$2');
}
