import { types } from 'node:util';
import * as check from '../../util/validate';
import { uint32, uint64 } from '../../util/wire';

/** What to change about a file. Times are in seconds. */
export interface Attributes {
  size?: number;
  owner?: { uid: number; gid: number };
  mode?: number;
  times?: { atime: number; mtime: number };
}

/** Encodes a time, clamped to the 32 bits that SFTP version 3 has. */
const time = (seconds: number): Buffer =>
  uint32(Math.min(Math.max(Math.floor(seconds), 0), 2 ** 32 - 1));

export function encodeAttributes({ size, owner, mode, times }: Attributes): Buffer {
  // In the order of their flag bits.
  const fields = [
    size === undefined ? [] : [uint64(size)],
    owner === undefined ? [] : [uint32(owner.uid), uint32(owner.gid)],
    mode === undefined ? [] : [uint32(mode)],
    times === undefined ? [] : [time(times.atime), time(times.mtime)],
  ];
  const flags = fields.reduce(
    (bits, field, bit) => (field.length > 0 ? bits | (1 << bit) : bits),
    0,
  );
  return Buffer.concat([uint32(flags), ...fields.flat()]);
}

/** A point in time: a Date, or seconds since 1970. */
export type Time = Date | number;

export function toSeconds(given: Time, name: string): number {
  const seconds = types.isDate(given)
    ? given.getTime() / 1000
    : typeof given === 'string' && /^\d+(\.\d+)?$/.test(given)
      ? Number(given)
      : given;
  check.integer(0, 2 ** 32 - 1)(
    typeof seconds === 'number' ? Math.floor(seconds) : seconds,
    `${name}, in seconds,`,
  );
  return Math.floor(seconds);
}

export function timesChange(atime: Time, mtime: Time): Attributes {
  return { times: { atime: toSeconds(atime, 'atime'), mtime: toSeconds(mtime, 'mtime') } };
}

/** Permission bits: a number, or a string of octal digits such as `'755'`. */
export type Mode = number | string;

export function toMode(given: unknown, name = 'mode'): number {
  if (typeof given === 'string' && !/^[0-7]+$/.test(given))
    throw check.invalidValue(name, 'must be a number, or a string of octal digits');
  const mode = typeof given === 'string' ? parseInt(given, 8) : given;
  check.mode(mode, name);
  return mode as number;
}

export function modeChange(mode: Mode): Attributes {
  return { mode: toMode(mode) & 0o7777 };
}

/** Checks an owner and a group. -1 leaves one of them as it is. */
export function ownerChange(uid: number, gid: number): Attributes {
  for (const [name, id] of Object.entries({ uid, gid })) check.integer(-1, 2 ** 32 - 1)(id, name);
  return { owner: { uid: uid >>> 0, gid: gid >>> 0 } };
}

export function sizeChange(size: number): Attributes {
  check.offset(size, 'length');
  return { size };
}
