// The commands that ask something, or change files. Each acts on the active pane.
import { posix } from 'node:path';
import { formatBytes } from '../cli/figures';
import type { FileEntry } from '../index';
import { codeOf, isCancelled } from './log';
import type { Pane } from './pane';
import { counted, formatDate, formatMode } from './pane-view';
import type { Context } from './screens';
import { escaped } from './text';
import type { Transfers } from './transfers';

export interface Scene extends Pick<Context, 'dialogs' | 'log' | 'redraw'> {
  pane: Pane;
  other: Pane;
  transfers: Transfers;
  signal: AbortSignal;
}

const NAMES_SHOWN = 6;

const describe = (entries: FileEntry[]): string =>
  entries.length === 1 ? escaped(entries[0]!.name) : counted(entries.length, 'entry', 'entries');

function listOf(entries: FileEntry[]): string {
  const names = entries
    .slice(0, NAMES_SHOWN)
    .map(({ name, type }) => `  ${escaped(name)}${type === 'directory' ? '/ and all in it' : ''}`);
  return [
    ...names,
    ...(entries.length > NAMES_SHOWN ? [`  and ${entries.length - NAMES_SHOWN} more`] : []),
  ].join('\n');
}

const open = ({ dialogs, pane, signal }: Scene, path: string, select?: string): Promise<void> =>
  dialogs.busy(`Listing ${escaped(path)}`, pane.open(path, signal, select));

export const refresh = ({ dialogs, pane, signal }: Scene, select?: string): Promise<void> =>
  dialogs.busy(`Listing ${escaped(pane.path)}`, pane.refresh(signal, select));

export async function enter(scene: Scene): Promise<void> {
  const entry = scene.pane.current;
  if (entry?.type !== 'directory' && entry?.type !== 'symlink') return showDetails(scene);
  await open(scene, entry.path).catch((error: unknown) => {
    if (entry.type !== 'symlink' || codeOf(error) !== 'ENOTDIR') throw error;
    return showDetails(scene);
  });
}

export const goUp = (scene: Scene): Promise<void> =>
  open(scene, '..', posix.basename(scene.pane.path));

export async function goTo(scene: Scene): Promise<void> {
  const path = await scene.dialogs.prompt('Go to folder');
  if (path) await open(scene, scene.pane.pathOf(path));
}

export async function setFilter({ dialogs, pane }: Scene): Promise<void> {
  const apply = (filter: string): void => ((pane.filter = filter), pane.arrange());
  apply(
    (await dialogs.prompt('Show only names with', { value: pane.filter, onChange: apply })) ?? '',
  );
}

export async function showDetails({ dialogs, pane, signal }: Scene): Promise<void> {
  if (!pane.current) return;
  const { path } = pane.current;
  const { type, size, mode, mtime } = await dialogs.busy(
    'Asking',
    pane.files.stat(path, { signal }),
  );
  const link =
    type === 'symlink' &&
    (await dialogs.busy('Asking', pane.files.readlink(path, { signal })).catch(() => '?'));
  const lines = [
    `Path      ${escaped(path)}`,
    `Type      ${link ? `link to ${escaped(link)}` : type}`,
    `Size      ${formatBytes(size)} (${counted(size, 'byte')})`,
    `Modified  ${formatDate(mtime)}`,
    `Mode      ${formatMode(mode)} (${mode.toString(8).padStart(4, '0')})`,
  ];
  await dialogs.view('Details', lines.join('\n'));
}

export async function makeFolder(scene: Scene): Promise<void> {
  const { dialogs, log, pane, signal } = scene;
  const name = await dialogs.prompt('New folder');
  if (!name) return;
  await dialogs.busy('Making the folder', pane.files.mkdir(name, { signal }));
  log.add(`Made the folder ${escaped(name)}`);
  await refresh(scene, name);
}

export async function rename(scene: Scene): Promise<void> {
  const { dialogs, log, pane, signal } = scene;
  const entry = pane.current;
  const name = entry && (await dialogs.prompt(`Rename ${entry.name} to`, { value: entry.name }));
  if (!name || name === entry.name) return;
  const there = await dialogs
    .busy('Asking', pane.files.stat(name, { signal }))
    .catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
    });
  if (
    there &&
    !(await dialogs.choose('Overwrite', `${escaped(name)} exists. Replace it?`, { y: 'overwrite' }))
  )
    return;
  await dialogs.busy('Renaming', pane.files.rename(entry.path, name, { signal }));
  log.add(`Renamed ${escaped(entry.name)} to ${escaped(name)}`);
  await refresh(scene, name);
}

export async function remove(scene: Scene): Promise<void> {
  const { dialogs, log, pane, signal } = scene;
  const { chosen } = pane;
  const question = `Delete from ${escaped(pane.path)}?\n${listOf(chosen)}`;
  if (chosen.length === 0 || !(await dialogs.choose('Delete', question, { y: 'delete' }))) return;
  const removed: FileEntry[] = [];
  const removeAll = async (): Promise<void> => {
    for (const entry of chosen) {
      try {
        await pane.files.remove(entry.path, { signal });
        removed.push(entry);
      } catch (error) {
        log.failure(error);
        if (isCancelled(error) || !pane.files.isConnected()) return;
      }
    }
  };
  await dialogs.busy(`Deleting ${describe(chosen)}`, removeAll());
  if (removed.length > 0) log.add(`Deleted ${describe(removed)}`);
  if (pane.files.isConnected()) await refresh({ ...scene, signal: new AbortController().signal });
}

export async function copy({
  dialogs,
  log,
  pane,
  other,
  transfers,
  redraw,
  signal,
}: Scene): Promise<void> {
  const { chosen } = pane;
  if (chosen.length === 0) return;
  const folder = other.path;
  const listed = await dialogs.busy(
    `Listing ${escaped(folder)}`,
    other.files.list(folder, { signal }),
  );
  const taken = new Set(listed.map(({ name }) => name));
  const inTheWay = chosen.filter(({ name }) => taken.has(name));
  const question = `${escaped(folder)} has this already:\n${listOf(inTheWay)}\nOverwrite the files that exist there?`;
  const answer =
    inTheWay.length === 0
      ? 's'
      : await dialogs.choose('Overwrite', question, { y: 'overwrite', s: 'skip those' });
  if (!answer) return;
  pane.marks.clear();
  transfers.add({
    what: describe(chosen),
    source: pane.files,
    paths: chosen.map(({ path }) => path),
    target: other.files,
    folder,
    overwrites: answer === 'y',
    onEnd() {
      if (other.path === folder && other.files.isConnected())
        other.refresh().then(redraw, (error) => log.failure(error));
    },
  });
}
