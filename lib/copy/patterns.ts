// The wildcards in a copy's sources.
import type { SshError } from '../errors';
import type { Job } from '../transfer/job';
import { expandBraces, hasWildcard } from '../util/glob';
import { nameFromBytes, nameToBytes } from '../util/name-encoding';
import { asBinary, fromBinary, join } from '../util/paths';
import { lookAt, type Place } from './places';

/**
 * The longest start of the path that is a folder as it is written, and the pattern after it. So
 * brackets in the name of the working folder are no wildcard.
 */
async function splitPattern(place: Place, path: Buffer): Promise<[Buffer, string]> {
  const parts = asBinary(path).split('/');
  let length = parts[0] === '' ? 1 : 0;
  for (let end = parts.length - 1; end > length; end--) {
    const folder = fromBinary(parts.slice(0, end).join('/'));
    if (hasWildcard(parts[end - 1]!) && (await lookAt(place, folder))) length = end;
  }
  const folder = length > 0 ? parts.slice(0, length).join('/') || '/' : '';
  return [fromBinary(folder), nameFromBytes(fromBinary(parts.slice(length).join('/') || '.'))];
}

/**
 * What a source operand stands for: one list of paths for each name that the user gave, so two for
 * `{a,b}`. A list is an error where nothing matches. A name that exists is never taken for a pattern.
 */
export async function findSources(
  job: Job,
  place: Place,
  path: Buffer,
): Promise<(Buffer[] | SshError)[]> {
  if (!hasWildcard(asBinary(path)) || (await lookAt(place, path, 'lstat'))) return [[path]];
  const [folder, pattern] = await splitPattern(place, path);
  const find = async (choice: string): Promise<Buffer[] | SshError> => {
    const matches = await place.glob(folder, choice);
    const reason = 'no such file or directory, and nothing matches it';
    return matches.length > 0
      ? matches
      : job.error('ENOENT', reason, join(folder, nameToBytes(choice)));
  };
  return Promise.all(expandBraces(pattern).map(find));
}
