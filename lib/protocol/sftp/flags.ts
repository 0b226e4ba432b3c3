import { constants } from 'node:fs';
import * as check from '../../util/validate';

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;

/**
 * How to open a file, as `fs.open()` takes it: `'r'`, `'w+'`, `'ax'` and so on, or bits of
 * `fs.constants.O_*`.
 */
export type OpenFlags = string | number;

export function openFlags(flags: OpenFlags): number {
  if (typeof flags === 'number') {
    check.integer(0, 2 ** 31 - 1)(flags, 'flags');
    return flags;
  }
  check.text(flags, 'flags');
  if (!/^(r|[wa]x?|x[wa])\+?$/.test(flags)) {
    throw check.invalidValue('flags', 'must be r, w, wx, a or ax, each with or without +');
  }
  const access = flags.endsWith('+') ? O_RDWR : flags[0] === 'r' ? O_RDONLY : O_WRONLY;
  const start = flags.includes('w')
    ? O_CREAT | O_TRUNC
    : flags.includes('a')
      ? O_CREAT | O_APPEND
      : 0;
  return access | start | (flags.includes('x') ? O_EXCL : 0);
}
