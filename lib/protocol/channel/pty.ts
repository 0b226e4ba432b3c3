import * as check from '../../util/validate';
import { uint32 } from '../../util/wire';

/** The terminal to ask the server for. */
export interface PtyOptions {
  /** The terminal's type, which becomes `TERM`. Default `'xterm-256color'`. */
  term?: string | undefined;
  /** The terminal's width in characters. Default 80. */
  cols?: number | undefined;
  /** The terminal's height in lines. Default 24. */
  rows?: number | undefined;
  /** Terminal modes, by the names of RFC 4254, section 8, such as `{ ECHO: 0, VERASE: 127 }`. */
  modes?: Record<string, number> | undefined;
}

/**
 * The names of terminal modes, in runs of consecutive opcodes, keyed by each run's first opcode.
 */
const MODE_RUNS = {
  1: 'VINTR VQUIT VERASE VKILL VEOF VEOL VEOL2 VSTART VSTOP VSUSP VDSUSP VREPRINT VWERASE VLNEXT VFLUSH VSWTCH VSTATUS VDISCARD',
  30: 'IGNPAR PARMRK INPCK ISTRIP INLCR IGNCR ICRNL IUCLC IXON IXANY IXOFF IMAXBEL IUTF8',
  50: 'ISIG ICANON XCASE ECHO ECHOE ECHOK ECHONL NOFLSH TOSTOP IEXTEN ECHOCTL ECHOKE PENDIN',
  70: 'OPOST OLCUC ONLCR OCRNL ONOCR ONLRET',
  90: 'CS7 CS8 PARENB PARODD',
  128: 'TTY_OP_ISPEED TTY_OP_OSPEED',
};

export const cells = check.integer(0, 65535);

export function encodeModes(modes: Record<string, number>): Buffer {
  const encoded = Object.entries(modes).flatMap(([name, value]) => {
    check.integer(0, 2 ** 32 - 1)(value, `modes.${name}`);
    for (const [first, run] of Object.entries(MODE_RUNS)) {
      const index = run.split(' ').indexOf(name);
      if (index >= 0) return [Buffer.of(Number(first) + index), uint32(value)];
    }
    throw check.invalidValue(`modes.${name}`, 'is not a terminal mode');
  });
  return Buffer.concat([...encoded, Buffer.of(0)]);
}

/** Opcodes without a name are left out. */
export function decodeModes(encoded: Buffer): Record<string, number> {
  const modes: Record<string, number> = {};
  // 0 ends the list, and from 160 on an opcode's length is not defined.
  for (let at = 0; at + 5 <= encoded.length && encoded[at]! > 0 && encoded[at]! < 160; at += 5) {
    for (const [first, run] of Object.entries(MODE_RUNS)) {
      const name = run.split(' ')[encoded[at]! - Number(first)];
      if (name) modes[name] = encoded.readUInt32BE(at + 1);
    }
  }
  return modes;
}

export const checkPty: check.Check = (value) => {
  if (typeof value === 'boolean') return;
  const { modes = {} } = check.options(value as PtyOptions, {
    term: check.word,
    cols: cells,
    rows: cells,
    modes: check.record,
  });
  encodeModes(modes);
};
