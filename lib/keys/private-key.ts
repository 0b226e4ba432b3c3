import { addon, type KeyHandle } from '../engine/addon';
import { SshError } from '../errors';
import { decodeText } from '../util/text';
import { WireReader } from '../util/wire';
import { PublicKey } from './public-key';

export const MAX_KEY_BYTES = 1 << 20;

/** The text of a private key, which may still be locked. */
export class PrivateKeyText {
  readonly #text: string;
  readonly encrypted: boolean;
  /** OpenSSH's format shows it without the passphrase. */
  readonly publicKey?: PublicKey;

  constructor(
    content: string | Uint8Array,
    private readonly path?: string,
  ) {
    this.#text = decodeText(content);
    const [, label, body = ''] =
      /-----BEGIN (.*)PRIVATE KEY-----([^]*)-----END/.exec(this.#text) ?? [];
    if (label === undefined) throw this.#error('KEY_INVALID', 'this is not a private key');
    this.encrypted = label === 'ENCRYPTED ' || body.includes('ENCRYPTED');
    if (label !== 'OPENSSH ') return;
    try {
      const reader = new WireReader(Buffer.from(body, 'base64'));
      reader.take('openssh-key-v1\0'.length);
      this.encrypted = reader.text() !== 'none';
      reader.bytes();
      reader.bytes();
      reader.uint32();
      this.publicKey = new PublicKey(reader.bytes());
    } catch {
      throw this.#error('KEY_INVALID', 'the key is damaged');
    }
  }

  async unlock(passphrase?: string): Promise<{ handle: KeyHandle; publicKey: PublicKey }> {
    if (this.encrypted && !passphrase) {
      throw this.#error('KEY_PASSPHRASE_REQUIRED', 'the key is encrypted and needs a passphrase');
    }
    try {
      const key = await addon.runKeyJob('key.importPrivate', { text: this.#text, passphrase });
      return { handle: key.handle, publicKey: new PublicKey(Buffer.from(key.publicKey, 'base64')) };
    } catch {
      if (this.encrypted) throw this.#error('KEY_PASSPHRASE_WRONG', 'the passphrase is wrong');
      throw this.#error('KEY_INVALID', 'the key is damaged, or of a type that is not supported');
    }
  }

  #error(code: string, reason: string): SshError {
    return new SshError(code, reason, { operation: 'load key', path: this.path });
  }
}
