import { readdir } from 'node:fs/promises';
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
  // A second argument, such as filter() passes, would make it give an object.
  return (name) => matches(name);
}

/** The local paths that match, sorted. A name without wildcards is taken on trust. */
export async function globHere(pattern: string): Promise<string[]> {
  let paths = [pattern.startsWith('/') ? '/' : ''];
  for (const segment of pattern.split('/').filter(Boolean)) {
    const inside = async (folder: string): Promise<string[]> => {
      let names = [segment];
      if (hasWildcard(segment)) {
        names = await readdir(folder || '.').catch(() => []);
        if (names.length > 0) names = names.filter(nameMatcher(segment)).sort();
      }
      return names.map((name) =>
        folder === '' || folder === '/' ? folder + name : `${folder}/${name}`,
      );
    };
    paths = (await Promise.all(paths.map(inside))).flat();
  }
  return paths;
}
