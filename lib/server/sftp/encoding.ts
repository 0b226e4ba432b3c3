// The fields of SFTP version 3, from a server's side.
import { constants } from 'node:fs';
import { encodeAttributes } from '../../protocol/sftp/attributes';
import { FX, FXP } from '../../protocol/sftp/packet-types';
import { nameToBytes } from '../../util/name-encoding';
import { wallClock } from '../../util/timers';
import { strings, uint32, type WireReader } from '../../util/wire';
import type { AttributeChanges, FileAttributes, FolderEntry } from './file-system';

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;

export type Reply = [type: number, ...fields: Buffer[]];

export const refusal = (code: string): Error => Object.assign(new Error(code), { code });
export const status = (code: number, text: string): Reply => [
  FXP.STATUS,
  uint32(code),
  strings(text, ''),
];
export const OK = status(FX.OK, 'Success');
export const END = status(FX.EOF, 'End of file');

export function readOffset(fields: WireReader): number {
  const offset = Number(fields.uint64());
  if (!Number.isSafeInteger(offset)) throw refusal('EFBIG');
  return offset;
}

export function readOpenFlags(fields: WireReader): number {
  const bits = fields.uint32();
  const access = bits & 2 ? (bits & 1 ? O_RDWR : O_WRONLY) : O_RDONLY;
  return [O_APPEND, O_CREAT, O_TRUNC, O_EXCL].reduce(
    (flags, flag, index) => (bits & (4 << index) ? flags | flag : flags),
    access,
  );
}

export function readChanges(fields: WireReader): AttributeChanges {
  const bits = fields.uint32();
  return {
    ...(bits & 1 && { size: readOffset(fields) }),
    ...(bits & 2 && { uid: fields.uint32(), gid: fields.uint32() }),
    ...(bits & 4 && { mode: fields.uint32() }),
    ...(bits & 8 && { atimeMs: fields.uint32() * 1000, mtimeMs: fields.uint32() * 1000 }),
  };
}

export function writeAttributes({
  mode,
  size,
  uid,
  gid,
  mtimeMs,
  atimeMs = mtimeMs,
}: FileAttributes): Buffer {
  return encodeAttributes({
    mode,
    size,
    owner: uid === undefined ? undefined : { uid, gid: gid ?? 0 },
    times: mtimeMs === undefined ? undefined : { atime: atimeMs! / 1000, mtime: mtimeMs / 1000 },
  });
}

/** Formats an entry as a line of `ls -l`, which clients show as it is. */
function longName({
  name,
  attributes: { mode, size = 0, uid = 0, gid = 0, mtimeMs = 0 },
}: FolderEntry): string {
  const type = '?pc?d?b?-?l?s???'[(mode >> 12) & 15];
  const rights = [...'rwxrwxrwx']
    .map((letter, index) => (mode & (0o400 >> index) ? letter : '-'))
    .join('');
  const [, day = '', month, year, time = ''] = new Date(mtimeMs).toUTCString().split(' ');
  const isRecent = Math.abs(wallClock() - mtimeMs) < 182 * 86_400_000;
  const when = `${month} ${day.replace(/^0/, ' ')} ${isRecent ? time.slice(0, 5) : ` ${year}`}`;
  return `${type}${rights}    1 ${String(uid).padEnd(8)} ${String(gid).padEnd(8)} ${String(size).padStart(8)} ${when} ${name}`;
}

export function entriesReply(entries: FolderEntry[]): Reply {
  const fields = entries.flatMap((entry) => [
    strings(nameToBytes(entry.name), nameToBytes(longName(entry))),
    writeAttributes(entry.attributes),
  ]);
  return [FXP.NAME, uint32(entries.length), ...fields];
}

export function nameReply(name: string): Reply {
  return [FXP.NAME, uint32(1), strings(nameToBytes(name), nameToBytes(name)), uint32(0)];
}
