// Paths on this machine. util/paths.ts has those of servers, and what both kinds share.
import { homedir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { system } from '../system/system';
import { SshError } from '../util/errors';
import { remotePath } from '../util/paths';

/** A path on this machine, or a `file:` URL. Use a Buffer for a name that is not UTF-8. */
export type LocalPath = string | Buffer | URL;

/**
 * Checks a user's local path, and makes it absolute, so that a later process.chdir() changes
 * nothing.
 */
export function localPath(path: LocalPath, name = 'localPath'): Buffer {
  const bytes = remotePath(path instanceof URL ? fileURLToPath(path) : path, name);
  return system.absolutePath(bytes, process.cwd());
}

/** The user's home folder. A process with neither HOME nor a passwd entry has none. */
export function homeFolder(): string | undefined {
  try {
    return homedir() || undefined;
  } catch {
    return undefined;
  }
}

/** The home folder, for a path that cannot do without it. */
export function neededHome(path: string): string {
  const home = homeFolder();
  if (home) return home;
  throw new SshError('ENOENT', 'this process has no home folder: HOME is not set', { path });
}

/** Expands the path of a key, a config or a socket as ssh does. */
export function expandHome(path: string): string {
  return system.expandConfigPath(path).replace(system.homePrefix, () => neededHome(path));
}
