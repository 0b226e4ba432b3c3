import { KEYWORDS } from './keywords';

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++)
      next.push(Math.min(row[j + 1]! + 1, next[j]! + 1, row[j]! + Number(a[i] !== b[j])));
    row = next;
  }
  return row[b.length]!;
}

/**
 * Returns the keyword that an unknown one was probably meant to be. An unknown keyword that
 * resembles none is no error, because it may belong to a newer ssh or to a vendor's.
 */
export function misspelt(name: string): string | undefined {
  const given = name.toLowerCase();
  const distances = [...KEYWORDS, 'Host', 'Match', 'Include']
    .filter((keyword) => Math.abs(keyword.length - given.length) <= 2)
    .map((keyword) => ({ keyword, distance: editDistance(given, keyword.toLowerCase()) }));
  const [nearest] = distances.sort((a, b) => a.distance - b.distance);
  return nearest && nearest.distance <= 2 ? nearest.keyword : undefined;
}
