// Turns a command and its options into the line that the server's shell runs.
import { remotePath } from '../../util/paths';
import { commandLine, quote, quoteAlways, quotePath } from '../../util/shell-quoting';
import { printable } from '../../util/text';
import * as check from '../../util/validate';
import type { SpawnOptions } from './start';
import type { Sudo } from './sudo';
import { TemplateLine } from './template';

/**
 * A command: either one line for the remote shell to interpret, or an array of words that reach the
 * program exactly as they are.
 */
export type Command = string | readonly (string | Buffer)[];

export type AnyCommand = Command | TemplateLine;

/** Checks a command, and returns it as shell syntax. */
export function commandText(command: AnyCommand): Buffer {
  const given = command instanceof TemplateLine ? command.bytes : command;
  const isLine = typeof command === 'string' || command instanceof TemplateLine;
  if (!isLine && !Array.isArray(command))
    throw check.invalidType('command', 'a string or an array', command);
  if (given.length === 0) throw check.invalidValue('command', 'must not be empty');
  const words = (isLine ? [given] : given) as (string | Buffer)[];
  for (const word of words) check.text(Buffer.isBuffer(word) ? word.toString() : word, 'command');
  return commandLine(...(isLine ? words : words.map(quote)));
}

/** The variables that are set, for a line of the shell, which takes fewer names than SSH does. */
function variablesOf({ env = {} }: SpawnOptions): [name: string, value: string][] {
  return Object.entries(env).flatMap(([name, value]): [string, string][] => {
    if (!/^[A-Za-z_]\w*$/.test(name))
      throw check.invalidValue(
        'options.env',
        'may have only letters, digits and _ in its names, with inlineEnv or sudo',
      );
    return value === undefined ? [] : [[name, value]];
  });
}

export function shellLine(command: AnyCommand, options: SpawnOptions, sudo?: Sudo): Buffer {
  const text = commandText(command);
  const folder = options.cwd === undefined ? undefined : quotePath(remotePath(options.cwd));
  const variables = options.inlineEnv || sudo ? variablesOf(options) : [];
  const exports = (options.inlineEnv ? variables : []).flatMap(([name, value]) => [
    'export',
    Buffer.concat([Buffer.from(`${name}=`), quoteAlways(value)]),
    ';',
  ]);
  const setUp = [...(options.combineOutput ? ['exec 2>&1;'] : []), ...exports];
  if (!sudo) return commandLine(...setUp, ...(folder ? ['cd', folder, '|| exit;'] : []), text);
  const words = Array.isArray(command) ? text : commandLine('sh -c', quote(text));
  const names = variables.map(([name]) => name);
  return commandLine(...setUp, sudo.line(words, folder, names));
}

const QUOTED = /\\.|'[^']*'|"(?:\\.|[^"\\])*"/gs;
const ASSIGNMENT = /^[A-Za-z_]\w*=/;

/**
 * The program's name, for an error. Arguments and assignments are left out, because they may hold
 * secrets. A line of several commands has no one program.
 */
export function programOf(command: AnyCommand): string | undefined {
  if (Array.isArray(command)) return printable(String(command[0]).replace(/=.*/s, '=…'));
  const line = commandText(command).toString().trim();
  const masked = line.replace(QUOTED, (quoted) => (/^'[\w/.+-]+'$/.test(quoted) ? quoted : '?'));
  if (/[;|\n`(){}]|(?<![<>])&/.test(masked)) return undefined;
  const first = masked.split(/\s+/).find((word) => !ASSIGNMENT.test(word));
  return /^[\w/.+~-]+$/.exec(first?.replaceAll("'", '') ?? '')?.[0];
}
