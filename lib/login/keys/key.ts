import { createPrivateKey, KeyObject } from 'node:crypto';
import { inspect } from 'node:util';
import { addon } from '../../addon/binding';
import { fromLocal } from '../../addon/failures';
import { createFile, replaceFile } from '../../local/files';
import { expandHome } from '../../local/paths';
import { type Abortable, abortable, throwIfAborted } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { secretsToTry } from '../../util/secrets';
import { printable } from '../../util/text';
import * as check from '../../util/validate';
import { armor } from './armor';
import { type Certificate, readCertificate } from './certificate';
import { damaged, invalid, keyError, notPrivate, unsupported } from './failure';
import { publicKeyOf, toPublicKeyObject } from './key-object';
import { KeyText } from './key-text';
import { encodeOpenSsh, OPENSSH_LABEL } from './openssh-format';
import { fromNative, type PrivateKey } from './private-key';
import { writeRfc4716 } from './public-formats';
import { colonHex, type HashAlgorithm, PublicKey } from './public-key';
import { verifySignature } from './signature';

/** The options of `Key.generate()`. */
export interface GenerateKeyOptions extends Abortable {
  /**
   * The key's size. For ECDSA 256 (the default), 384 or 521. For RSA 2048 to 16384, by default
   * 3072.
   */
  bits?: number | undefined;
  /** The key's comment, on one line. Default: none. */
  comment?: string | undefined;
}

/** The options of `Key.parse()` and `Key.load()`. */
export interface ParseKeyOptions extends Abortable {
  /**
   * The passphrase of an encrypted key. A function is called only for an encrypted key, up to three
   * times, and returns undefined to give up.
   */
  passphrase?:
    | string
    | ((request: {
        attempt: number;
        path?: string;
        signal?: AbortSignal;
      }) => string | undefined | Promise<string | undefined>)
    | undefined;
  /** The type that the key must have, such as `ssh-ed25519`. Any other is `KEY_INVALID`. */
  type?: string | undefined;
}

/** The options of `key.export()`. */
export interface ExportKeyOptions extends Abortable {
  /** The file format. Default `'openssh'`. `'rfc4716'` is for public keys only. */
  format?: 'openssh' | 'pem' | 'pkcs8' | 'rfc4716' | undefined;
  /** Encrypts a private key with this passphrase. */
  passphrase?: string | undefined;
  /** The comment to write in place of the key's own. PEM and PKCS#8 files have none. */
  comment?: string | undefined;
}

/** The options of `key.save()`. */
export interface SaveKeyOptions extends ExportKeyOptions {
  /** Replaces a file that exists. By default that is `EEXIST`. */
  overwrite?: boolean | undefined;
}

/** The options of `key.sign()` and `Key.verify()`. */
export interface SignatureOptions extends Abortable {
  /**
   * What the signature is for, such as `file` or `git`. A signature is valid only in its own
   * namespace. Default `file`.
   */
  namespace: string;
}

function namespaceOf(options: Partial<SignatureOptions> | undefined): string {
  // An unset variable must not choose the default. Released programs get an error for `{}` too.
  const isDefault = !options || (Object.keys(options).length > 0 && !('namespace' in options));
  const namespace = isDefault ? 'file' : options.namespace;
  check.word(namespace, 'options.namespace');
  return namespace!;
}

const PARSE_CHECKS = { passphrase: check.orFunction(check.text), type: check.word };
const EXPORT_CHECKS = {
  format: check.oneOf('openssh', 'pem', 'pkcs8', 'rfc4716'),
  passphrase: check.text,
  comment: check.oneLine,
};

export const checkKey: check.Check = (value, name) => {
  if (!(value instanceof Key)) throw check.invalidType(name, 'a Key', value);
};

function checkedHash(algorithm: HashAlgorithm): HashAlgorithm {
  check.oneOf('sha256', 'sha1', 'md5')(algorithm, 'algorithm');
  return algorithm;
}

function wireType(type: string, bits?: number): { type: string; bits: number } {
  check.text(type, 'type');
  if (type === 'dsa') throw keyError(unsupported(type), 'generate key');
  check.oneOf('ed25519', 'ecdsa', 'rsa')(type, 'type');
  const size = bits ?? (type === 'rsa' ? 3072 : 256);
  const sizes =
    type === 'rsa'
      ? check.integer(2048, 16384)
      : check.oneOf(256, ...(type === 'ecdsa' ? [384, 521] : []));
  sizes(size, 'options.bits');
  return { type: type === 'ecdsa' ? `ecdsa-sha2-nistp${size}` : `ssh-${type}`, bits: size };
}

/**
 * An SSH private key, public key or certificate. A Key never changes, and printing one shows no
 * secret. Get one from `Key.generate()`, `Key.load()` or `Key.parse()`.
 */
export class Key {
  static {
    addCallerStacks(this);
  }

  readonly #public: PublicKey;
  readonly #private?: PrivateKey;
  /** The key's comment. It is empty where the file format has none. */
  readonly comment: string;

  /** @internal */
  constructor(key: PublicKey | PrivateKey, comment = '') {
    if (key instanceof PublicKey) this.#public = key;
    else if (key?.handle) [this.#public, this.#private] = [key.publicKey, key];
    else throw check.invalidValue('a Key', 'comes from Key.generate(), Key.load() or Key.parse()');
    this.comment = (this.#private?.comment ?? comment).replace(/[\r\n]+/g, ' ');
  }

  /**
   * Makes a new private key, off the JavaScript thread, as libssh's `ssh_pki_generate_key` does.
   *
   * @example
   * ```ts
   * const key = await Key.generate('ed25519', { comment: 'deploy' });
   * await key.save('deploy_key');
   * await key.publicKey.save('deploy_key.pub');
   * ```
   */
  static async generate(
    type: 'ed25519' | 'ecdsa' | 'rsa' = 'ed25519',
    options?: GenerateKeyOptions,
  ): Promise<Key> {
    const { bits, comment, signal } = check.options(options, {
      bits: check.count,
      comment: check.oneLine,
    });
    throwIfAborted(signal);
    return new Key(
      await fromNative(
        await abortable(addon.runJob('key.generate', wireType(type, bits)), signal),
        comment,
      ),
    );
  }

  /**
   * Reads a private key, a public key or a certificate from text in OpenSSH, PEM, PKCS#8, PPK or
   * RFC 4716 format.
   *
   * @throws `KEY_INVALID`, `KEY_UNSUPPORTED`, `KEY_PASSPHRASE_REQUIRED` or `KEY_PASSPHRASE_WRONG`.
   */
  static async parse(content: string | Uint8Array, options?: ParseKeyOptions): Promise<Key> {
    const text = new KeyText(typeof content === 'string' ? content : check.toBytes(content, 'key'));
    return Key.#open(text, check.options(options, PARSE_CHECKS));
  }

  /**
   * Reads a private key, a public key or a certificate from a file, in any format that
   * `Key.parse()` takes.
   *
   * @throws `ENOENT`, `KEY_INVALID`, `KEY_UNSUPPORTED`, `KEY_PASSPHRASE_REQUIRED` or
   * `KEY_PASSPHRASE_WRONG`.
   *
   * @example
   * ```ts
   * const key = await Key.load('~/.ssh/id_ed25519', { passphrase: process.env.PASSPHRASE });
   * console.log(key.fingerprint());
   * ```
   */
  static async load(path: string, options?: ParseKeyOptions): Promise<Key> {
    check.word(path, 'path');
    const checked = check.options(options, PARSE_CHECKS);
    return Key.#open(await abortable(KeyText.load(expandHome(path)), checked.signal), checked);
  }

  static async #open(text: KeyText, { passphrase, type, signal }: ParseKeyOptions): Promise<Key> {
    throwIfAborted(signal);
    const key = text.isPrivate
      ? new Key(await text.unlock(secretsToTry(passphrase, 3, { path: text.path, signal }), signal))
      : new Key(text.publicKey!, text.comment);
    try {
      if (!text.isPrivate)
        await addon
          .runJob('key.checkPublic', key.#public.wire)
          .catch(() => Promise.reject(damaged()));
      if (key.#public.certified) readCertificate(key.#public);
      if (type !== undefined && key.type !== type)
        throw invalid(`the key is ${key.type}, not ${printable(type)}`);
    } catch (error) {
      throw text.error(error);
    }
    return key;
  }

  /**
   * Converts a public or private KeyObject of node:crypto.
   *
   * @throws `KEY_UNSUPPORTED` for a type that SSH lacks.
   */
  static async fromKeyObject(object: KeyObject): Promise<Key> {
    if (!(object instanceof KeyObject)) throw check.invalidType('object', 'a KeyObject', object);
    if (object.type === 'private')
      return Key.parse(object.export({ type: 'pkcs8', format: 'pem' }));
    try {
      return new Key(publicKeyOf(object));
    } catch (error) {
      throw keyError(error, 'load key');
    }
  }

  /**
   * Checks a signature of `ssh-keygen -Y sign`, and resolves with the key that made it. Anyone can
   * sign, so compare that key with one that you trust.
   *
   * @throws `SIGNATURE_INVALID`.
   */
  static async verify(
    data: string | Uint8Array,
    signature: string | Uint8Array,
    options?: Partial<SignatureOptions>,
  ): Promise<Key> {
    const { signal } = check.options(options, { namespace: check.word });
    const namespace = namespaceOf(options);
    const verifying = verifySignature(
      check.toBytes(data, 'data'),
      check.toBytes(signature, 'signature'),
      namespace,
    );
    return new Key(await abortable(verifying, signal));
  }

  /** @internal */
  static partsOf(key: Key): { publicKey: PublicKey; privateKey?: PrivateKey } {
    return { publicKey: key.#public, privateKey: key.#private };
  }

  /** The key's type, such as `ssh-ed25519` or `ssh-rsa-cert-v01@openssh.com`. */
  get type(): string {
    return this.#public.type;
  }

  /** The key's size in bits. */
  get size(): number {
    return this.#public.size;
  }

  /** Whether the key has its private half, and so can sign. */
  get isPrivate(): boolean {
    return this.#private !== undefined;
  }

  /** The same key without its private half. */
  get publicKey(): Key {
    return this.#private ? new Key(this.#public, this.comment) : this;
  }

  /** The certificate's contents. Undefined unless this key is a certificate. */
  get certificate(): Certificate | undefined {
    return this.#public.certified && readCertificate(this.#public).claims;
  }

  /**
   * Tells whether two Keys are the same key, be each its private half, its public half or a
   * certificate for it.
   */
  equals(other: Key): boolean {
    checkKey(other, 'other');
    return this.#public.isSameKey(other.#public);
  }

  /** Returns the key's fingerprint as `ssh-keygen -l` prints it, such as `SHA256:…`. */
  fingerprint(algorithm: HashAlgorithm = 'sha256'): string {
    return this.#public.fingerprint(checkedHash(algorithm));
  }

  /** Returns the bytes of the key's fingerprint. */
  hash(algorithm: HashAlgorithm = 'sha256'): Buffer {
    return this.#public.hash(checkedHash(algorithm));
  }

  /** Returns the key's fingerprint as hex with colons, such as `1f:a0:…`. */
  hexHash(algorithm: HashAlgorithm = 'sha256'): string {
    return colonHex(this.hash(algorithm));
  }

  /**
   * Signs data as `ssh-keygen -Y sign` does, and resolves with the armored signature.
   *
   * @throws `KEY_NOT_PRIVATE`.
   */
  async sign(
    data: string | Uint8Array,
    options?: Partial<SignatureOptions> & { hash?: 'sha256' | 'sha512' | undefined },
  ): Promise<string> {
    const { hash = 'sha512', signal } = check.options(options, {
      namespace: check.word,
      hash: check.oneOf('sha256', 'sha512'),
    });
    const namespace = namespaceOf(options);
    if (!this.#private) throw keyError(notPrivate(), 'sign');
    const job = { key: this.#private.handle, data: check.toBytes(data, 'data'), namespace, hash };
    return `${(await abortable(addon.runJob('key.sign', job), signal)).trimEnd()}\n`;
  }

  /** Converts the key to a KeyObject of node:crypto, which is private if this key is. */
  toKeyObject(): KeyObject {
    return this.#private ? createPrivateKey(this.#private.pkcs8) : toPublicKeyObject(this.#public);
  }

  /**
   * Resolves with the text of a key file: the private key's if this is one. For the public half,
   * call it on `key.publicKey`.
   */
  async export(options?: ExportKeyOptions): Promise<string> {
    const {
      format = 'openssh',
      passphrase,
      comment = this.comment,
      signal,
    } = check.options(options, EXPORT_CHECKS);
    throwIfAborted(signal);
    const isOldStyle = format === 'pem' && this.type !== 'ssh-ed25519';
    const isRsa = this.#public.plain.type === 'ssh-rsa';
    if (!this.#private) {
      if (passphrase) throw keyError(notPrivate(), 'encrypt key');
      if (format === 'openssh') return `${new Key(this.#public, comment).toString()}\n`;
      if (format === 'rfc4716') return writeRfc4716(this.#public, comment);
      return this.toKeyObject().export({
        format: 'pem',
        type: isOldStyle && isRsa ? 'pkcs1' : 'spki',
      }) as string;
    }
    if (format === 'rfc4716')
      throw check.invalidValue('options.format', "'rfc4716' is for public keys: use key.publicKey");
    if (format === 'openssh') {
      const bytes = await abortable(
        encodeOpenSsh({ ...this.#private, comment }, passphrase),
        signal,
      );
      return armor({ label: OPENSSH_LABEL, bytes }, 70);
    }
    const type = isOldStyle ? (isRsa ? 'pkcs1' : 'sec1') : 'pkcs8';
    return this.toKeyObject().export({
      format: 'pem',
      type,
      ...(passphrase && { cipher: 'aes-256-cbc', passphrase }),
    }) as string;
  }

  /**
   * Writes the key to a file, as `export()` formats it. A private key's file gets mode 0600.
   *
   * @throws `EEXIST`, unless `overwrite` is set.
   */
  async save(path: string, options?: SaveKeyOptions): Promise<void> {
    check.word(path, 'path');
    const { overwrite, ...how } = check.options(options, {
      ...EXPORT_CHECKS,
      overwrite: check.flag,
    });
    const text = await this.export(how);
    await (overwrite ? replaceFile : createFile)(
      expandHome(path),
      text,
      this.#private ? 0o600 : 0o644,
    ).catch((error: unknown) => {
      throw fromLocal(error, { operation: 'save key', path });
    });
  }

  /** Returns the public key as a line of authorized_keys. */
  toString(): string {
    return `${this.#public.toString()} ${this.comment}`.trimEnd();
  }

  /**
   * Returns the public key as a line of authorized_keys, so that JSON never holds a private key.
   */
  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [inspect.custom](): string {
    const parts = [
      this.#private ? 'private' : 'public',
      this.type,
      this.fingerprint(),
      printable(this.comment),
    ];
    return `Key { ${parts.join(' ').trimEnd()} }`;
  }
}
