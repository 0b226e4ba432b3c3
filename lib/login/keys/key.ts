import { createPrivateKey, KeyObject } from 'node:crypto';
import { inspect } from 'node:util';
import { addon } from '../../addon/binding';
import { fromLocal } from '../../addon/failures';
import { type Abortable, abortable, throwIfAborted } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { createFile, replaceFile } from '../../util/files';
import { expandHome } from '../../util/paths';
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

export interface GenerateKeyOptions extends Abortable {
  /** ECDSA: 256 (default), 384 or 521. RSA: 2048 to 16384, default 3072. */
  bits?: number | undefined;
  comment?: string | undefined;
}

export interface ParseKeyOptions extends Abortable {
  /** A function is called only for an encrypted key, up to three times. It gives undefined to decline. */
  passphrase?:
    | string
    | ((request: {
        attempt: number;
        path?: string;
        signal?: AbortSignal;
      }) => string | undefined | Promise<string | undefined>)
    | undefined;
  /** The type that the key must have, such as `ssh-ed25519`. */
  type?: string | undefined;
}

export interface ExportKeyOptions extends Abortable {
  /** Default `'openssh'`. `'rfc4716'` is for public keys only. */
  format?: 'openssh' | 'pem' | 'pkcs8' | 'rfc4716' | undefined;
  passphrase?: string | undefined;
  /** In place of the key's own. PEM and PKCS#8 have none. */
  comment?: string | undefined;
}

export interface SaveKeyOptions extends ExportKeyOptions {
  /** Default false: an existing file is EEXIST. */
  overwrite?: boolean | undefined;
}

export interface SignatureOptions extends Abortable {
  /** What the signature is for, such as `file` or `git`. It is valid for nothing else. */
  namespace: string;
}

const oneLine: check.Check = (value, name) => {
  check.text(value, name);
  if (/[\r\n]/.test(value)) throw check.invalidValue(name, 'must be one line');
};
const PARSE_CHECKS = { passphrase: check.orFunction(check.text), type: check.word };
const EXPORT_CHECKS = {
  format: check.oneOf('openssh', 'pem', 'pkcs8', 'rfc4716'),
  passphrase: check.text,
  comment: oneLine,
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

/** A private key, a public key or a certificate. It never changes, and printing it shows no secret. */
export class Key {
  static {
    addCallerStacks(this);
  }

  readonly #public: PublicKey;
  readonly #private?: PrivateKey;
  /** Empty where the format has none. */
  readonly comment: string;

  /** @internal */
  constructor(key: PublicKey | PrivateKey, comment = '') {
    if (key instanceof PublicKey) this.#public = key;
    else if (key?.handle) [this.#public, this.#private] = [key.publicKey, key];
    else throw check.invalidValue('a Key', 'comes from Key.generate(), Key.load() or Key.parse()');
    this.comment = (this.#private?.comment ?? comment).replace(/[\r\n]+/g, ' ');
  }

  /** ssh_pki_generate_key, off the JavaScript thread. */
  static async generate(
    type: 'ed25519' | 'ecdsa' | 'rsa' = 'ed25519',
    options?: GenerateKeyOptions,
  ): Promise<Key> {
    const { bits, comment, signal } = check.options(options, {
      bits: check.count,
      comment: oneLine,
    });
    throwIfAborted(signal);
    return new Key(
      await fromNative(
        await abortable(addon.runJob('key.generate', wireType(type, bits)), signal),
        comment,
      ),
    );
  }

  /** Reads a private key, a public key or a certificate, in whichever format it is. */
  static async parse(content: string | Uint8Array, options?: ParseKeyOptions): Promise<Key> {
    const text = new KeyText(typeof content === 'string' ? content : check.toBytes(content, 'key'));
    return Key.#open(text, check.options(options, PARSE_CHECKS));
  }

  /** As parse(), from a file. */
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
      if (key.#public.certified) readCertificate(key.#public.certified);
      if (type !== undefined && key.type !== type)
        throw invalid(`the key is ${key.type}, not ${printable(type)}`);
    } catch (error) {
      throw text.error(error);
    }
    return key;
  }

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

  /** sshsig_verify. It gives whoever signed: compare that with a key that you trust. */
  static async verify(
    data: string | Uint8Array,
    signature: string | Uint8Array,
    options: SignatureOptions,
  ): Promise<Key> {
    const { namespace, signal } = check.options(options, { namespace: check.word });
    check.word(namespace, 'options.namespace');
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

  /** Such as `ssh-ed25519` or `ssh-rsa-cert-v01@openssh.com`. */
  get type(): string {
    return this.#public.type;
  }

  /** In bits. */
  get size(): number {
    return this.#public.size;
  }

  get isPrivate(): boolean {
    return this.#private !== undefined;
  }

  /** This key without its private half. */
  get publicKey(): Key {
    return this.#private ? new Key(this.#public, this.comment) : this;
  }

  /** Undefined unless this is a certificate. */
  get certificate(): Certificate | undefined {
    return this.#public.certified && readCertificate(this.#public.certified);
  }

  /** True for the same key, whether each is its private half, its public half or a certificate for it. */
  equals(other: Key): boolean {
    checkKey(other, 'other');
    return this.#public.isSameKey(other.#public);
  }

  /** As `ssh-keygen -l` prints it, such as `SHA256:…`. */
  fingerprint(algorithm: HashAlgorithm = 'sha256'): string {
    return this.#public.fingerprint(checkedHash(algorithm));
  }

  hash(algorithm: HashAlgorithm = 'sha256'): Buffer {
    return this.#public.hash(checkedHash(algorithm));
  }

  /** The hash as `1f:a0:…`. */
  hexHash(algorithm: HashAlgorithm = 'sha256'): string {
    return colonHex(this.hash(algorithm));
  }

  /** sshsig_sign: the armored text of `ssh-keygen -Y sign`. */
  async sign(
    data: string | Uint8Array,
    options: SignatureOptions & { hash?: 'sha256' | 'sha512' | undefined },
  ): Promise<string> {
    const {
      namespace,
      hash = 'sha512',
      signal,
    } = check.options(options, { namespace: check.word, hash: check.oneOf('sha256', 'sha512') });
    check.word(namespace, 'options.namespace');
    if (!this.#private) throw keyError(notPrivate(), 'sign');
    const job = { key: this.#private.handle, data: check.toBytes(data, 'data'), namespace, hash };
    return `${(await abortable(addon.runJob('key.sign', job), signal)).trimEnd()}\n`;
  }

  toKeyObject(): KeyObject {
    return this.#private ? createPrivateKey(this.#private.pkcs8) : toPublicKeyObject(this.#public);
  }

  /** The text of a key file: the private key if this is one. For the other half, use `key.publicKey`. */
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

  /** Writes what export() gives. A private key's file has mode 0600. */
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

  /** The public key, as a line of authorized_keys. */
  toString(): string {
    return `${this.#public.toString()} ${this.comment}`.trimEnd();
  }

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
