// Keeps the links that clients make or move from pointing out of the served folder. This server
// would not follow such a link, but other programs on the machine would.
//
// A link is safe if its `..` all come first, and are no more than the folders above it. Safe links
// that lead through each other stay inside too, whatever is renamed later.
import { randomBytes } from 'node:crypto';
import { ignore } from '../../util/abort';
import { unless } from '../../util/errors';
import { NameInFolder } from './open-folder';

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

type LinkVisitor = (link: NameInFolder, names: string[]) => Promise<void>;

async function visitLinks(
  at: NameInFolder,
  visit: LinkVisitor,
  names: string[] = [],
): Promise<void> {
  await at.enter(async (folder) => {
    for (const { name, attributes } of await folder.list()) {
      const entry = new NameInFolder(folder, name);
      if (attributes.isSymbolicLink()) await visit(entry, [...names, name]);
      else if (attributes.isDirectory()) await visitLinks(entry, visit, [...names, name]);
    }
  });
}

async function rewriteLink(link: NameInFolder, text: string): Promise<void> {
  const temporary = new NameInFolder(link.folder, `.${randomBytes(8).toString('hex')}`);
  await temporary.makeLink(text);
  await temporary.giveName('rename', link);
}

/**
 * Runs `move`, which takes a folder up to `newDepth`. A link in it that would then climb above the
 * root first loses its surplus `..`, and so leads where it would under sshd's ChrootDirectory.
 */
export async function moveFolderUp(
  folder: NameInFolder,
  oldDepth: number,
  newDepth: number,
  move: () => Promise<void>,
): Promise<void> {
  const oldTexts = new Map<string, string>();
  try {
    await visitLinks(folder, async (link, names) => {
      // On Windows no link is read, and no client can have made it.
      const text = (await link.readLink().catch(unless('EACCES'))) ?? '';
      const [steps, below] = [stepsUp(text), names.length - 1];
      // A link that points out already is the host's own.
      if (steps <= newDepth + below || steps > oldDepth + below) return;
      await rewriteLink(link, '../'.repeat(newDepth + below) + text.replace(LEADING_STEPS_UP, ''));
      oldTexts.set(names.join('/'), text);
    });
    await move();
  } catch (error) {
    const restore: LinkVisitor = async (link, names) => {
      const text = oldTexts.get(names.join('/'));
      if (text) await rewriteLink(link, text).catch(ignore);
    };
    if (oldTexts.size > 0) await visitLinks(folder, restore).catch(ignore);
    throw error;
  }
}
