import { randomBytes } from 'node:crypto';
import { asBinary, basename, dirname, join } from './paths';

/** How much of a file's name is kept in its temporary name, so that the whole fits in 255 bytes. */
const KEPT_CHARACTERS = 48;

const PROCESS_TAG = randomBytes(6).toString('hex');
let serial = 0;

export const newTag = (): string => PROCESS_TAG + (serial++).toString(36);

/** Makes the path of a hidden temporary file in the same folder as `path`. */
export function temporaryName(path: Buffer, suffix = 'part', tag = newTag()): Buffer {
  // Whole characters only: some file systems refuse broken UTF-8.
  const name = [...basename(path).toString()].slice(0, KEPT_CHARACTERS).join('');
  return join(dirname(path), Buffer.from(`.${name}.${tag}.${suffix}`));
}

/** For servers that refuse hidden names or other extensions: a name that ends as `path` does. */
export function plainTemporaryName(path: Buffer, tag = newTag()): Buffer {
  const name = [...basename(path).toString()].slice(-KEPT_CHARACTERS).join('');
  return join(dirname(path), Buffer.from(`part-${tag}-${name}`));
}

/** Extracts the tag from a temporary name. Undefined for a name that is not one of ours. */
export function tagOf(name: Buffer): string | undefined {
  const found = /^\..*\.([0-9a-z]{13,})\.(?:part|old)$|^part-([0-9a-z]{13,})-/s.exec(
    asBinary(name),
  );
  return found?.[1] ?? found?.[2];
}

/** Whether a name is that of a temporary file of this process, or has one of `tags`. */
export function isOwnTemporary(name: Buffer, tags: Set<string>): boolean {
  // This runs for every entry of a tree, so two bytes are checked before the slower pattern.
  const tag = name[0] === 0x2e || name[4] === 0x2d ? tagOf(name) : undefined;
  return tag !== undefined && (tag.startsWith(PROCESS_TAG) || tags.has(tag));
}
