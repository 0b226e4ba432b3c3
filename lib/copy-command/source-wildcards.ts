// The wildcards in a copy's sources.
import type { Job } from '../transfer/engine/job';
import { type CopySide, statIfVisible } from '../transfer/parallel/copy-sides';
import type { SshError } from '../util/errors';
import { expandBraces, hasWildcard } from '../util/glob';
import { nameFromBytes, nameToBytes } from '../util/name-encoding';
import { asBinary, fromBinary, join } from '../util/paths';

/**
 * Splits a path into the longest leading part that exists as written, and the pattern after it. So
 * brackets in the name of an existing folder are not taken for a wildcard.
 */
async function splitPattern(side: CopySide, path: Buffer): Promise<[Buffer, string]> {
  const root = side.paths.rootOf(path);
  const parts = asBinary(path.subarray(root.length)).split('/');
  const start = (length: number): Buffer =>
    Buffer.concat([root, fromBinary(parts.slice(0, length).join('/'))]);
  let length = 0;
  for (let end = parts.length - 1; end > length; end--)
    if (hasWildcard(parts[end - 1]!) && (await statIfVisible(side, start(end)))) length = end;
  return [start(length), nameFromBytes(fromBinary(parts.slice(length).join('/') || '.'))];
}

/**
 * Expands a source operand. The result has one item for each name that the user gave, so two for
 * `{a,b}`: its matching paths, or an error if there is none. A name that exists is never taken for
 * a pattern.
 */
export async function findSources(
  job: Job,
  side: CopySide,
  path: Buffer,
): Promise<(Buffer[] | SshError)[]> {
  if (!hasWildcard(asBinary(path)) || (await statIfVisible(side, path, 'lstat'))) return [[path]];
  const [folder, pattern] = await splitPattern(side, path);
  const find = async (choice: string): Promise<Buffer[] | SshError> => {
    const matches = await side.glob(folder, choice);
    const reason = 'no such file or directory, and nothing matches it';
    return matches.length > 0
      ? matches
      : job.error('ENOENT', reason, join(folder, nameToBytes(choice)));
  };
  return Promise.all(expandBraces(pattern).map(find));
}
