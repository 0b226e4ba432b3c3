/** Escapes control characters, so that a peer's text cannot drive the user's terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    return hex.length > 2 ? `\\u${hex}` : `\\x${hex.padStart(2, '0')}`;
  });
}

/** Like printable(), but line ends and tabs stay. */
export const printableLines = (text: string): string =>
  text
    .split(/\r?\n/)
    .map((line) => line.split('\t').map(printable).join('\t'))
    .join('\n');

export type TextEncoding = 'utf8' | 'utf16le' | 'utf16be';

/** By the byte-order mark, or for UTF-16 without one by the NULs that ASCII leaves in it. */
export function detectEncoding(bytes: Uint8Array): TextEncoding {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf16be';
  return 'utf8';
}

/** Reads a text file as editors and shells save it, and returns it with `\n` line ends. */
export function decodeText(content: string | Uint8Array): string {
  const text = typeof content === 'string' ? content : decodeBytes(content);
  return text.replace(/^\ufeff/gm, '').replace(/\r\n?/g, '\n');
}

function decodeBytes(content: Uint8Array): string {
  const encoding = detectEncoding(content);
  if (encoding === 'utf8') return Buffer.from(content).toString();
  const units = Buffer.from(content.subarray(0, content.length & ~1));
  return (encoding === 'utf16be' ? units.swap16() : units).toString('utf16le');
}
