/**
 * Matches ssh_config's wildcards, `*` and `?`. It backtracks only to the last star, so no pattern
 * takes exponential time.
 */
export function matchesPattern(text: string, pattern: string): boolean {
  let [at, next, star, resumeAt] = [0, 0, -1, 0];
  while (at < text.length) {
    if (pattern[next] === '*') [star, resumeAt] = [next++, at];
    else if (pattern[next] === '?' || pattern[next] === text[at]) [at, next] = [at + 1, next + 1];
    else if (star < 0) return false;
    else [at, next] = [++resumeAt, star + 1];
  }
  return /^\**$/.test(pattern.slice(next));
}

/** True when a pattern matches and no `!` pattern does. */
export function matchesList(text: string, patterns: readonly string[]): boolean {
  const matching = patterns.filter((pattern) => matchesPattern(text, pattern.replace(/^!/, '')));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}
