// Version 1 of the checkpoint format. docs/checkpoints.md describes it.
import { isUtf8 } from 'node:buffer';
import { createHash, randomBytes } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { fromLocal } from '../../addon/failures';
import { readLimited, replaceFile } from '../../local/files';
import type { Destination } from '../../login/config/destination';
import { SshError } from '../../util/errors';
import { decodeText } from '../../util/text';

const FORMAT = 'sshcp checkpoint';
const VERSION = 1;
const MAX_BYTES = 500 << 20;

/**
 * A path as JSON holds it: as text if it is UTF-8, and otherwise as a NUL followed by its base64.
 */
export type StoredPath = string;
export const storePath = (path: Buffer): StoredPath =>
  isUtf8(path) ? path.toString() : `\0${path.toString('base64')}`;
export const restorePath = (path: StoredPath): Buffer =>
  path.startsWith('\0') ? Buffer.from(path.slice(1), 'base64') : Buffer.from(path);

export interface StoredOperand {
  server?: Destination;
  path: StoredPath;
}

export type StoredRange = [start: number, end: number, sha256?: string];

export interface StoredFile {
  target: StoredPath;
  /** Identifies the version of the source, by its size and times. */
  version: string;
  done?: true;
  partial?: { path: StoredPath; ranges: StoredRange[] };
}

export interface StoredCopy {
  /** A random id, from which the name of each temporary file is derived. */
  id: string;
  sources: StoredOperand[];
  target: StoredOperand;
  options: Record<string, unknown>;
  /** The options that the copy used and that are not stored. Resuming must give them again. */
  needs: string[];
  /**
   * Whether the sources go into the target folder, and whether that existed. It is decided at the
   * start, because the copy itself changes the target.
   */
  placement?: { into: boolean; existed: boolean };
  files: StoredFile[];
}

/** The record of a copy that has not begun. */
export function newStoredCopy(sources: StoredOperand[], target: StoredOperand): StoredCopy {
  return { id: randomBytes(6).toString('hex'), sources, target, options: {}, needs: [], files: [] };
}

const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');

export function checkpointError(path: string, reason: string): SshError {
  return new SshError('CHECKPOINT_INVALID', reason, { operation: 'read checkpoint', path });
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;
const isListOf = (value: unknown, fits: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.every(fits);
const isPath = (value: unknown): boolean => typeof value === 'string' && value !== '';
const isOperand = (value: unknown): boolean =>
  isObject(value) &&
  isPath(value.path) &&
  (value.server === undefined || (isObject(value.server) && isPath(value.server.host)));
const isRange = (value: unknown): boolean =>
  Array.isArray(value) &&
  Number.isSafeInteger(value[0]) &&
  Number.isSafeInteger(value[1]) &&
  value[0] >= 0 &&
  value[0] < value[1];
const isPartial = (value: unknown): boolean =>
  value === undefined || (isObject(value) && isPath(value.path) && isListOf(value.ranges, isRange));

function isCopy(copy: unknown): copy is StoredCopy {
  return (
    isObject(copy) &&
    /^[0-9a-f]{12}$/.test(String(copy.id)) &&
    isListOf(copy.sources, isOperand) &&
    isOperand(copy.target) &&
    isObject(copy.options) &&
    isListOf(copy.needs, isPath) &&
    isListOf(copy.files, (file) => isObject(file) && isPath(file.target) && isPartial(file.partial))
  );
}

/** Reads and verifies a checkpoint. Returns undefined for an empty file, such as mktemp makes. */
export async function readCheckpoint(path: string): Promise<StoredCopy | undefined> {
  const bytes = await readLimited(path, MAX_BYTES).catch((error: unknown) => {
    throw fromLocal(error, { operation: 'read checkpoint', path });
  });
  if (bytes.length === 0) return undefined;
  const text = decodeText(bytes);
  if (!text.slice(0, 200).includes(FORMAT))
    throw checkpointError(path, 'this is not a checkpoint of sshcp, or its start is damaged');
  let stored: unknown;
  try {
    stored = JSON.parse(text);
  } catch {
    throw checkpointError(
      path,
      'the checkpoint is damaged or cut short; remove it and copy afresh',
    );
  }
  const {
    version,
    sha256: sum,
    copy,
  } = isObject(stored) ? stored : ({} as Record<string, unknown>);
  if (typeof version === 'number' && version > VERSION) {
    throw checkpointError(
      path,
      `the checkpoint has version ${version}, and this release reads ${VERSION}; upgrade libssh-ts`,
    );
  }
  if (version === VERSION && isCopy(copy) && sha256(JSON.stringify(copy)) === sum) return copy;
  throw checkpointError(path, 'the checkpoint is damaged or was edited; remove it and copy afresh');
}

export async function writeCheckpoint(path: string, copy: StoredCopy): Promise<void> {
  const body = JSON.stringify(copy);
  const text = `{"format":"${FORMAT}","version":${VERSION},"sha256":"${sha256(body)}","copy":${body}}\n`;
  try {
    // The temporary name is fixed, so a killed process leaves at most one such file, and the next
    // save removes it.
    await rm(`${path}.tmp`, { force: true });
    await replaceFile(path, text, 0o600, `${path}.tmp`);
  } catch (error) {
    throw fromLocal(error, { operation: 'write checkpoint', path });
  }
}
