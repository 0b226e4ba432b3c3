// What local and remote targets have in common.

import { randomBytes } from 'node:crypto';
import { ignore } from '../util/abort';
import { basename, dirname, endsWithSlash, join, resolve } from '../util/paths';
import type { Job } from './job';

const MAX_LINKS = 40;
/** Leaves room in a name of 255 bytes. */
const KEPT_CHARACTERS = 48;

const PROCESS_TAG = randomBytes(6).toString('hex');
let serial = 0;

/** A hidden name beside `path`. */
export function temporaryName(
  path: Buffer,
  suffix = 'part',
  tag = PROCESS_TAG + (serial++).toString(36),
): Buffer {
  // Whole characters only: some file systems refuse broken UTF-8.
  const name = [...basename(path).toString()].slice(0, KEPT_CHARACTERS).join('');
  return join(dirname(path), Buffer.from(`.${name}.${tag}.${suffix}`));
}

/** Follows symbolic links, dangling ones too, to the file to write and to what is there now. */
export async function followLinks<
  Stats extends { isSymbolicLink(): boolean; isDirectory(): boolean },
>(
  job: Job,
  start: Buffer,
  lstat: (path: Buffer) => Promise<Stats | undefined>,
  readlink: (path: Buffer) => Promise<Buffer>,
): Promise<{ path: Buffer; existing?: Stats }> {
  let path = start;
  for (let links = 0; links < MAX_LINKS; links++) {
    const existing = await lstat(path);
    if (existing?.isDirectory() || endsWithSlash(path)) {
      throw job.error(
        'EISDIR',
        'the target is a directory; give the path of the file itself',
        start,
      );
    }
    if (!existing?.isSymbolicLink()) return { path, existing };
    path = resolve(dirname(path), await readlink(path));
  }
  throw job.error('ELOOP', 'too many symbolic links', start);
}

/** Plain SFTP does not rename over a file, so the old one steps aside until the new one is in. */
export async function renameOver(
  from: Buffer,
  to: Buffer,
  rename: (from: Buffer, to: Buffer) => Promise<void>,
  unlink: (path: Buffer) => Promise<void>,
): Promise<void> {
  const aside = temporaryName(to, 'old');
  await rename(to, aside);
  try {
    await rename(from, to);
  } catch (error) {
    await rename(aside, to);
    throw error;
  }
  await unlink(aside).catch(ignore);
}
