// File names are bytes. One that is not UTF-8 becomes a string all the same, and comes back whole:
// each of its high bytes is a lone surrogate, from U+DC80 on.
import { isUtf8 } from 'node:buffer';

export function nameFromBytes(bytes: Buffer): string {
  return isUtf8(bytes)
    ? bytes.toString()
    : bytes
        .toString('latin1')
        .replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xdc00 + byte.charCodeAt(0)));
}

export function nameToBytes(name: string): Buffer {
  const parts = name.split(/([\udc80-\udcff])/u);
  return Buffer.concat(
    parts.map((part, index) =>
      index % 2 ? Buffer.of(part.charCodeAt(0) - 0xdc00) : Buffer.from(part),
    ),
  );
}
