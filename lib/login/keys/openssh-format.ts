// The container of OpenSSH's private keys (PROTOCOL.key). libssh's own reader drops the comment,
// and crashes on a key that is encrypted with ChaCha20.
import { createCipheriv, createDecipheriv, getCipherInfo, randomBytes } from 'node:crypto';
import { addon } from '../../addon/binding';
import { strings, uint32, WireReader } from '../../util/wire';
import { damaged, invalid, KeyProblem, unsupported, wrongPassphrase } from './failure';
import { PublicKey } from './public-key';

export const OPENSSH_LABEL = 'OPENSSH PRIVATE KEY';
const MAGIC = Buffer.from('openssh-key-v1\0');
/** The rounds of bcrypt for a key that we encrypt, as in ssh-keygen. */
const ROUNDS = 24;
/** The most rounds of bcrypt that we run. They take about a minute, and cannot be cancelled. */
const MAX_ROUNDS = 10_000;

export interface PrivateParts {
  publicKey: PublicKey;
  /** The fields that follow the type's name, in OpenSSH's order. */
  fields: Buffer[];
  comment: string;
}

interface Derivation {
  passphrase: string;
  salt: Buffer;
  rounds: number;
}

async function cipherParameters(
  name: string,
  derivation: Derivation,
): Promise<[cipher: string, key: Buffer, iv: Buffer]> {
  const derive = (length: number): Promise<Buffer> =>
    addon.runJob('key.bcrypt', { ...derivation, length }).catch(() => Promise.reject(damaged()));
  if (name === 'chacha20-poly1305@openssh.com') {
    const secondBlock = Buffer.concat([Buffer.of(1)], 16);
    return ['chacha20', (await derive(64)).subarray(0, 32), secondBlock];
  }
  const cipher =
    name === '3des-cbc' ? 'des-ede3-cbc' : name.replace(/^aes(\d+)-(\w+).*/, 'aes-$1-$2');
  const info = /^(aes|des)-/.test(cipher) ? getCipherInfo(cipher) : undefined;
  if (!info?.ivLength)
    throw new KeyProblem('KEY_UNSUPPORTED', 'the key is encrypted with an unknown cipher');
  const material = await derive(info.keyLength + info.ivLength);
  return [cipher, material.subarray(0, info.keyLength), material.subarray(info.keyLength)];
}

export class OpenSshFile {
  readonly publicKey: PublicKey;
  readonly encrypted: boolean;
  readonly #cipher: string;
  readonly #kdfOptions: Buffer;
  readonly #body: Buffer;

  constructor(bytes: Buffer) {
    const reader = new WireReader(bytes);
    if (!reader.take(MAGIC.length).equals(MAGIC)) throw damaged();
    this.#cipher = reader.text();
    this.encrypted = reader.text() !== 'none';
    this.#kdfOptions = reader.bytes();
    if (reader.uint32() !== 1) throw damaged();
    this.publicKey = new PublicKey(reader.bytes());
    this.#body = reader.bytes();
  }

  async open(passphrase: string): Promise<PrivateParts> {
    const { publicKey } = this;
    if (publicKey.type.startsWith('sk-')) throw unsupported('a security key outside ssh-agent');
    const reader = new WireReader(this.encrypted ? await this.#decrypt(passphrase) : this.#body);
    if (reader.uint32() !== reader.uint32()) throw this.encrypted ? wrongPassphrase() : damaged();
    if (reader.text() !== publicKey.type) throw damaged();
    const length = publicKey.fields.length + (publicKey.type === 'ssh-rsa' ? 4 : 1);
    return {
      publicKey,
      fields: Array.from({ length }, () => reader.bytes()),
      comment: reader.text(),
    };
  }

  async #decrypt(passphrase: string): Promise<Buffer> {
    const options = new WireReader(this.#kdfOptions);
    const [salt, rounds] = [options.bytes(), options.uint32()];
    if (rounds > MAX_ROUNDS)
      throw invalid(`the key wants ${rounds} rounds of bcrypt; the limit is ${MAX_ROUNDS}`);
    const parameters = await cipherParameters(this.#cipher, { passphrase, salt, rounds });
    return createDecipheriv(...parameters)
      .setAutoPadding(false)
      .update(this.#body);
  }
}

export async function encodeOpenSsh(
  { publicKey, fields, comment }: PrivateParts,
  passphrase?: string,
): Promise<Buffer> {
  const check = randomBytes(4);
  const content = Buffer.concat([check, check, strings(publicKey.type, ...fields, comment)]);
  const padding = Array.from(
    { length: -content.length & (passphrase ? 15 : 7) },
    (_, index) => index + 1,
  );
  let body = Buffer.concat([content, Buffer.from(padding)]);
  let header = strings('none', 'none', '');
  if (passphrase) {
    const salt = randomBytes(16);
    body = createCipheriv(
      ...(await cipherParameters('aes256-ctr', { passphrase, salt, rounds: ROUNDS })),
    ).update(body);
    header = strings('aes256-ctr', 'bcrypt', Buffer.concat([strings(salt), uint32(ROUNDS)]));
  }
  return Buffer.concat([MAGIC, header, uint32(1), strings(publicKey.blob, body)]);
}
