// Shell wildcards and braces in file names.
import type Picomatch from 'picomatch';

export const hasWildcard = (segment: string): boolean => /[*?[{\\]/.test(segment);

/** Matches one name as a shell does: `*`, `?`, `[a-z]`, `{a,b}`; a leading dot only when asked for. */
export function nameMatcher(pattern: string): (name: string) => boolean {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- few programs need it, so it loads late
  const picomatch = require('picomatch') as typeof Picomatch;
  const literal = pattern.replace(/\\[^]|[()|"]/g, (text) =>
    text.length > 1 ? text : `\\${text}`,
  );
  const matches = picomatch(literal, { noextglob: true, nonegate: true, posix: true, flags: 's' });
  // Only the name is passed on: with a second argument, as Array.filter() gives, picomatch returns
  // an object.
  return (name) => matches(name);
}

/** `a{1,2}` as `a1` and `a2`, as a shell expands it before it looks at any file. */
export function expandBraces(pattern: string): string[] {
  const open: number[][] = [];
  for (const { 0: token, index } of pattern.matchAll(/\\[^]|[{,}]/g)) {
    if (token === '{') open.push([index]);
    if (token === ',') open.at(-1)?.push(index);
    const marks = token === '}' ? open.pop() : undefined;
    if (!marks || marks.length < 2) continue;
    const [before, after] = [pattern.slice(0, marks[0]), pattern.slice(index + 1)];
    const choices = marks.map((mark, at) => pattern.slice(mark + 1, marks[at + 1] ?? index));
    return [...new Set(choices.flatMap((choice) => expandBraces(before + choice + after)))];
  }
  return [pattern];
}
