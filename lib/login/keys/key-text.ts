// Recognises the format of a key's text, and decrypts it on demand.
import { isUtf8 } from 'node:buffer';
import { fromLocal } from '../../addon/failures';
import { readLimited } from '../../local/files';
import { abortable, throwIfAborted } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { decodeText, detectEncoding } from '../../util/text';
import { dearmor, fromBase64 } from './armor';
import { invalid, keyError, KeyProblem, notPrivate } from './failure';
import { OPENSSH_LABEL, OpenSshFile } from './openssh-format';
import { readPem } from './pem-format';
import { fromParts, type KeySource, type PrivateKey } from './private-key';
import { readPublicLine, readRfc4716 } from './public-formats';
import { PublicKey } from './public-key';
import { readPutty } from './putty-format';

const MAX_KEY_BYTES = 1 << 20;

/** Undoes what editors, shells and environment variables do to a key. */
export function cleanText(content: string | Uint8Array): string {
  const isLegacy =
    typeof content !== 'string' && detectEncoding(content) === 'utf8' && !isUtf8(content);
  const text = decodeText(isLegacy ? Buffer.from(content).toString('latin1') : content)
    .replaceAll('\u00a0', ' ')
    .trim();
  const unquoted = /^(["'`])([^]*)\1[,;]?$/.exec(text)?.[2]?.replaceAll('\\"', '"') ?? text;
  // A key's comment may have a real backslash, as in DOMAIN\name, so only these patterns prove that
  // line breaks were escaped.
  const isEscaped = /(----|: [\w-]{1,40})\\{1,4}[rn]|\\n$/.test(unquoted.replace(/Comment:.*/, ''));
  return isEscaped ? unquoted.replace(/\\{1,4}r|\\$/gm, '').replace(/\\{1,4}n/g, '\n') : unquoted;
}

function readArmored(text: string): KeySource | undefined {
  const block = dearmor(text, /PRIVATE KEY$/) ?? dearmor(text, /PUBLIC KEY$/);
  if (block?.label !== OPENSSH_LABEL) return block && readPem(block);
  const file = new OpenSshFile(block.bytes);
  return {
    publicKey: file.publicKey,
    encrypted: file.encrypted,
    unlock: async (passphrase) => fromParts(await file.open(passphrase)),
  };
}

/**
 * Reads a public key's base64 alone, or a whole key file encoded in base64, as secret stores keep
 * it.
 */
function readBare(text: string): KeySource | undefined {
  if (!/^[A-Za-z0-9+/=\s]{40,}$/.test(text)) return undefined;
  if (text.startsWith('AAAA')) return { publicKey: new PublicKey(fromBase64(text)) };
  if (text.startsWith('b3BlbnNzaC1rZXktdjE') || text.startsWith('MI'))
    throw invalid("the key's BEGIN and END lines are missing");
  return readAny(cleanText(Buffer.from(text, 'base64')));
}

function whyNoKey(text: string): string {
  if (text === '') return 'it is empty';
  if (text.includes('BEGIN SSH2 ENCRYPTED'))
    return "this is ssh.com's format; convert it with ssh-keygen -i";
  if (text.includes('BEGIN CERTIFICATE')) return 'this is an X.509 certificate, not an SSH key';
  if (/(PRIVATE|PUBLIC) KEY/i.test(text))
    return 'its BEGIN line is missing or altered; it needs five plain dashes on each side';
  if (/^[~./][^\n]*$/.test(text))
    return 'this looks like a path, and the contents of the key are needed';
  return 'this is not a key in any known format (OpenSSH, PEM, PKCS#8, PPK, RFC 4716)';
}

function readAny(text: string): KeySource | undefined {
  return (
    readPutty(text) ??
    readArmored(text) ??
    readRfc4716(text) ??
    readPublicLine(text) ??
    readBare(text)
  );
}

/** A parsed key file in any format. Its private half may still be encrypted. */
export class KeyText {
  readonly #source: KeySource;

  constructor(
    content: string | Uint8Array,
    readonly path?: string,
  ) {
    try {
      if (content.length > MAX_KEY_BYTES) throw invalid('it is larger than the limit of 1 MiB');
      const text = cleanText(content);
      const source = readAny(text);
      if (!source) throw invalid(whyNoKey(text));
      this.#source = source;
    } catch (error) {
      throw this.error(error);
    }
  }

  static async load(path: string): Promise<KeyText> {
    const content = await readLimited(path, MAX_KEY_BYTES).catch((error: unknown) => {
      throw fromLocal(error, { operation: 'load key', path });
    });
    return new KeyText(content, path);
  }

  /** The public half. It is undefined only for an encrypted PEM key, which does not reveal it. */
  get publicKey(): PublicKey | undefined {
    return this.#source.publicKey;
  }

  get comment(): string {
    return this.#source.comment ?? '';
  }

  get isPrivate(): boolean {
    return this.#source.unlock !== undefined;
  }

  get encrypted(): boolean {
    return this.#source.encrypted ?? false;
  }

  /** Returns the private key. If it is encrypted, `passphrases` are tried until one fits. */
  async unlock(passphrases: AsyncIterable<string>, signal?: AbortSignal): Promise<PrivateKey> {
    const open = async (passphrase: string): Promise<PrivateKey> => {
      throwIfAborted(signal);
      if (!this.#source.unlock) throw this.error(notPrivate());
      return abortable(
        this.#source.unlock(passphrase).catch((error: unknown) => {
          throw this.error(error);
        }),
        signal,
      );
    };
    if (!this.encrypted) return open('');
    let failure = this.error(
      new KeyProblem('KEY_PASSPHRASE_REQUIRED', 'the key is encrypted and needs a passphrase'),
    );
    for await (const passphrase of passphrases) {
      if (passphrase === '') break;
      try {
        return await open(passphrase);
      } catch (error) {
        if (!hasCode(error, 'KEY_PASSPHRASE_WRONG')) throw error;
        failure = error;
      }
    }
    throw failure;
  }

  error(problem: unknown): unknown {
    return keyError(problem, 'load key', this.path);
  }
}
