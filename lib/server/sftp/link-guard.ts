// Keeps the links that clients make or move from pointing out of the served folder. This server
// would not follow such a link, but other programs on the machine would.
//
// A link is safe if its `..` all come first, and are no more than the folders above it. Safe links
// that lead through each other stay inside too, whatever is renamed later.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { ignore } from '../../util/abort';
import { asBinary, dirname, fromBinary, join } from '../../util/paths';

const LEADING_STEPS_UP = /^(?:\.\.?(?:\/+|$))*/;

const stepsUp = (text: string): number =>
  LEADING_STEPS_UP.exec(text)![0]
    .split('/')
    .filter((name) => name === '..').length;

/** Tells whether a relative link is safe in a folder that is `depth` folders below the root. */
export const isSafeLink = (text: string, depth: number): boolean =>
  stepsUp(text) <= depth && !text.replace(LEADING_STEPS_UP, '').split('/').includes('..');

const lastChanges = new Map<string, Promise<unknown>>();

/**
 * Runs the renames and new links of a root one at a time, over all clients, because each is checked
 * against a depth that another could change.
 */
export function oneAtATime<Result>(root: string, change: () => Promise<Result>): Promise<Result> {
  const result = (lastChanges.get(root) ?? Promise.resolve()).then(change);
  const settled = result.catch(ignore).then(() => {
    if (lastChanges.get(root) === settled) lastChanges.delete(root);
  });
  lastChanges.set(root, settled);
  return result;
}

async function* linksBelow(folder: Buffer, depth: number): AsyncGenerator<[Buffer, number]> {
  for (const entry of await fs.readdir(folder, { withFileTypes: true, encoding: 'latin1' })) {
    const path = join(folder, fromBinary(entry.name));
    if (entry.isSymbolicLink()) yield [path, depth];
    else if (entry.isDirectory()) yield* linksBelow(path, depth + 1);
  }
}

async function rewriteLink(path: Buffer, text: string): Promise<void> {
  const temporary = join(dirname(path), Buffer.from(`.${randomBytes(8).toString('hex')}`));
  await fs.symlink(fromBinary(text), temporary);
  await fs.rename(temporary, path);
}

/**
 * Runs `move`, which takes a folder up to `newDepth`. A link in it that would then climb above the
 * root first loses its surplus `..`, and so leads where it would under sshd's ChrootDirectory.
 */
export async function moveFolderUp(
  folder: Buffer,
  oldDepth: number,
  newDepth: number,
  move: () => Promise<void>,
): Promise<void> {
  const rewritten: [path: Buffer, oldText: string][] = [];
  try {
    for await (const [path, below] of linksBelow(folder, 0)) {
      const text = asBinary(await fs.readlink(path, 'buffer'));
      const [steps, depth] = [stepsUp(text), newDepth + below];
      // A link that points out already is the host's own.
      if (steps <= depth || steps > oldDepth + below) continue;
      await rewriteLink(path, '../'.repeat(depth) + text.replace(LEADING_STEPS_UP, ''));
      rewritten.push([path, text]);
    }
    await move();
  } catch (error) {
    for (const [path, text] of rewritten) await rewriteLink(path, text).catch(ignore);
    throw error;
  }
}
