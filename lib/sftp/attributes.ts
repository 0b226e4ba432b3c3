import { uint32, uint64 } from '../util/wire';

/** What to change about a file. Times are in seconds. */
export interface Attributes {
  size?: number;
  owner?: { uid: number; gid: number };
  mode?: number;
  times?: { atime: number; mtime: number };
}

/** SFTP version 3 has 32 bits for a time. */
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
