// A public key as a line of authorized_keys, and as the file of RFC 4716.
import { fromBase64, wrap } from './armor';
import { invalid } from './failure';
import type { KeySource } from './private-key';
import { PublicKey } from './public-key';

const BEGIN = '---- BEGIN SSH2 PUBLIC KEY ----';
const END = '---- END SSH2 PUBLIC KEY ----';
/**
 * Finds a key in a line, after any options or host names. The base64 of every SSH key starts with
 * AAAA.
 */
const LINE = /(?:^|[\s"'])((?:ssh|ecdsa|sk|rsa)-[\w@.-]{1,60})\s+(AAAA[\w+/=]*)/m;

export function readPublicLine(text: string): KeySource | undefined {
  const uncommented = text.replace(/^[ \t]*#.*/gm, '');
  const found = LINE.exec(uncommented);
  if (!found) return undefined;
  const [whole, type, start] = found as unknown as [string, string, string];
  let [base64, rest] = [start, uncommented.slice(found.index + whole.length)];
  // A mail program or a terminal may have broken the line.
  for (
    let piece;
    base64.length < 16384 &&
    !PublicKey.from(Buffer.from(base64, 'base64')) &&
    (piece = /^\s+([A-Za-z0-9+/=]+)/.exec(rest));
  ) {
    [base64, rest] = [base64 + piece[1], rest.slice(piece[0].length)];
  }
  const publicKey =
    PublicKey.from(Buffer.from(base64, 'base64')) ?? new PublicKey(fromBase64(start));
  if (publicKey.type !== type.replace(/^rsa-sha2-\d+/, 'ssh-rsa')) {
    throw invalid(`the line says ${type}, but the key is ${publicKey.type}`);
  }
  if (LINE.test(rest.replace(/.*/, '')))
    throw invalid('there is more than one key; give one line at a time');
  return { publicKey, comment: /.*/.exec(rest)![0].trim() };
}

export function readRfc4716(text: string): KeySource | undefined {
  const [begin, end] = [text.indexOf(BEGIN), text.indexOf(END)];
  if (begin < 0) return undefined;
  if (end < begin) throw invalid('it is cut short: its END line is missing');
  const body = text.slice(begin + BEGIN.length, end).replace(/\\\n/g, '');
  const lines = (body.includes('\n') ? body : body.replace(' AAAA', '\nAAAA')).split('\n');
  const comment = lines.map((line) => /^comment: *(.*)/i.exec(line.trim())?.[1]).find(Boolean);
  return {
    publicKey: new PublicKey(fromBase64(lines.filter((line) => !line.includes(':')).join(''))),
    comment: comment?.replace(/^"(.*)"$/, '$1'),
  };
}

export function writeRfc4716(key: PublicKey, comment: string): string {
  // A line may have 72 bytes, and a character up to 4.
  const header =
    comment &&
    `Comment: "${comment}"`.match(/[ -~]{1,71}$|[ -~]{71}|.{1,17}/gu)!.join('\\\n') + '\n';
  return `${BEGIN}\n${header}${wrap(key.wire.base64, 70)}${END}\n`;
}
