// PuTTY's PPK files, versions 2 and 3 (appendix C of its manual).
import { createDecipheriv, createHash, createHmac } from 'node:crypto';
import { strings, WireReader } from '../../util/wire';
import { argon2 } from './argon2';
import { fromBase64 } from './armor';
import { damaged, invalid, KeyProblem, wrongPassphrase } from './failure';
import { fromParts, type KeySource } from './private-key';
import { PublicKey } from './public-key';

const MAX_ARGON2_KIB = 1 << 20;
/** The most KiB of memory times passes that Argon2 may take, which is a few minutes of work. */
const MAX_ARGON2_WORK = 1 << 25;
const HEADER =
  /(PuTTY-User-Key-File-\d|Encryption|Comment|Key-Derivation|Argon2-[A-Za-z]{1,12}|Private-MAC|(?:Public|Private)-Lines): ?/;

type Headers = (name: string) => string;
interface Secrets {
  key: Buffer;
  iv: Buffer;
  macKey: Buffer;
}

/**
 * Finds the headers by their names and not line by line, because the line breaks may have been
 * lost.
 */
function readHeaders(text: string): Headers {
  const commentStart = text.indexOf('Comment:');
  const commentEnd = text.lastIndexOf('Public-Lines:');
  if (commentStart < 0 || commentEnd < commentStart) throw damaged();
  const comment = text.slice(commentStart, commentEnd).replace(/^Comment: ?/, '');
  const parts = (text.slice(0, commentStart) + text.slice(commentEnd)).split(HEADER);
  return (name) => {
    if (name === 'Comment')
      return comment.includes('\n') ? comment.split('\n')[0]! : comment.trimEnd();
    if (!parts.includes(name)) throw invalid(`the key is cut short: its ${name} is missing`);
    return parts[parts.indexOf(name) + 1]!.trim();
  };
}

function deriveVersion2(passphrase: string): Secrets {
  const sha1 = (prefix: string): Buffer =>
    createHash('sha1')
      .update(prefix + passphrase)
      .digest();
  return {
    key: Buffer.concat([sha1('\0\0\0\0'), sha1('\0\0\0\x01')], 32),
    iv: Buffer.alloc(16),
    macKey: sha1('putty-private-key-file-mac-key'),
  };
}

async function deriveVersion3(header: Headers, passphrase: string): Promise<Secrets> {
  let material: Buffer = Buffer.alloc(0);
  if (passphrase) {
    const [m = 0, t = 0, p = 0] = ['Memory', 'Passes', 'Parallelism'].map((name) =>
      Number(header(`Argon2-${name}`)),
    );
    if (m > MAX_ARGON2_KIB || m * t > MAX_ARGON2_WORK) {
      throw invalid(
        'the key wants more of Argon2 than the limit: 1 GiB of memory, and 32 GiB in all passes',
      );
    }
    const flavour = header('Key-Derivation').toLowerCase();
    if (flavour !== 'argon2d' && flavour !== 'argon2i' && flavour !== 'argon2id') throw damaged();
    const salt = new Uint8Array(Buffer.from(header('Argon2-Salt'), 'hex'));
    material = await argon2(flavour, passphrase, salt, { m, t, p, dkLen: 80 }).catch(() =>
      Promise.reject(damaged()),
    );
  }
  return {
    key: material.subarray(0, 32),
    iv: material.subarray(32, 48),
    macKey: material.subarray(48),
  };
}

function inOpenSshOrder({ type, fields }: PublicKey, secret: WireReader): Buffer[] {
  if (type === 'ssh-rsa') {
    const [d, p, q, iqmp] = [secret.bytes(), secret.bytes(), secret.bytes(), secret.bytes()];
    return [fields[1]!, fields[0]!, d, iqmp, p, q];
  }
  if (type !== 'ssh-ed25519') return [...fields, secret.bytes()];
  // PuTTY takes the seed for a little-endian number, and some versions drop its last zeros.
  return [...fields, Buffer.concat([Buffer.concat([secret.bytes()], 32), ...fields])];
}

export function readPutty(text: string): KeySource | undefined {
  const version = /PuTTY-User-Key-File-(\d):/.exec(text)?.[1];
  if (!version) return undefined;
  if (version !== '2' && version !== '3') {
    throw new KeyProblem(
      'KEY_UNSUPPORTED',
      `PPK version ${version} is not supported; save it again with PuTTYgen`,
    );
  }
  const header = readHeaders(text);
  const lines = (name: string): Buffer => fromBase64(header(`${name}-Lines`).replace(/^\d+/, ''));
  const listed = new PublicKey(lines('Public'));
  const publicKey = listed.plain;
  const [comment, encryption, body] = [header('Comment'), header('Encryption'), lines('Private')];
  const encrypted = encryption !== 'none';
  if (encrypted && (encryption !== 'aes256-cbc' || body.length % 16 !== 0)) throw damaged();
  const mac = /^[0-9a-f]*/.exec(header('Private-MAC').toLowerCase())![0];
  if (mac.length !== (version === '2' ? 40 : 64)) throw damaged();

  return {
    publicKey,
    comment,
    encrypted,
    async unlock(passphrase) {
      const { key, iv, macKey } =
        version === '2' ? deriveVersion2(passphrase) : await deriveVersion3(header, passphrase);
      const secret = encrypted
        ? createDecipheriv('aes-256-cbc', key, iv).setAutoPadding(false).update(body)
        : body;
      // The comment is signed as the bytes that PuTTY wrote, which on Windows are not UTF-8.
      const intact = [comment, comment.trimEnd()]
        .flatMap((text) => [Buffer.from(text), Buffer.from(text, 'latin1')])
        .some((bytes) => {
          const signed = strings(listed.type, encryption, bytes, listed.blob, secret);
          return (
            createHmac(version === '2' ? 'sha1' : 'sha256', macKey)
              .update(signed)
              .digest('hex') === mac
          );
        });
      if (!intact)
        throw encrypted
          ? wrongPassphrase()
          : invalid('the key was edited or damaged: its MAC is wrong');
      return fromParts({
        publicKey,
        comment: comment.trimEnd(),
        fields: inOpenSshOrder(publicKey, new WireReader(secret)),
      });
    },
  };
}
