import type Picomatch from 'picomatch';

export const hasWildcard = (segment: string): boolean => /[*?[{\\]/.test(segment);

/** Matches one name as a shell does: `*`, `?`, `[a-z]`, `{a,b}`; a leading dot only when asked for. */
export function nameMatcher(pattern: string): (name: string) => boolean {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- few programs need it, so it loads late
  const picomatch = require('picomatch') as typeof Picomatch;
  const literal = pattern.replace(/\\[^]|[()|"]/g, (text) =>
    text.length > 1 ? text : `\\${text}`,
  );
  return picomatch(literal, { noextglob: true, nonegate: true, posix: true, flags: 's' });
}
