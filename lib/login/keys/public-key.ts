import { createHash } from 'node:crypto';
import type { WireKey } from '../../addon/operations';
import { strings, WireReader } from '../../util/wire';
import { damaged, unsupported } from './failure';

/** The hash function of a key's fingerprint. */
export type HashAlgorithm = 'md5' | 'sha1' | 'sha256';

/** How many fields follow the type's name, and the size in bits where the type fixes it. */
const TYPES = new Map<string, [fields: number, size?: number]>([
  ['ssh-ed25519', [1, 256]],
  ['ssh-rsa', [2]],
  ['ecdsa-sha2-nistp256', [2, 256]],
  ['ecdsa-sha2-nistp384', [2, 384]],
  ['ecdsa-sha2-nistp521', [2, 521]],
  ['sk-ssh-ed25519@openssh.com', [2, 256]],
  ['sk-ecdsa-sha2-nistp256@openssh.com', [3, 256]],
]);
const CERTIFICATE = /-cert-v01@openssh\.com$/;

export const toBigInt = (bytes: Buffer): bigint => BigInt(`0x0${bytes.toString('hex')}`);
export const colonHex = (bytes: Buffer): string => bytes.toString('hex').replace(/..(?!$)/g, '$&:');

/** A public key or a certificate, in SSH's wire form. */
export class PublicKey {
  readonly type: string;
  readonly fields: Buffer[];
  /** For a certificate, the key that it certifies. For a plain key, the key itself. */
  readonly plain: PublicKey = this;
  /** For a certificate, its fields after the key, from the serial number to the signature. */
  readonly certified?: Buffer;

  constructor(readonly blob: Buffer) {
    const reader = new WireReader(blob);
    this.type = reader.text();
    const plainType = this.type.replace(
      CERTIFICATE,
      this.type.startsWith('sk-') ? '@openssh.com' : '',
    );
    const [count] = TYPES.get(plainType) ?? [];
    if (!count) throw /^[\w@.-]+$/.test(this.type) ? unsupported(this.type) : damaged();
    const isCertificate = plainType !== this.type;
    if (isCertificate) reader.bytes();
    this.fields = Array.from({ length: count }, () => reader.bytes());
    const rest = reader.rest();
    if (isCertificate)
      [this.plain, this.certified] = [new PublicKey(strings(plainType, ...this.fields)), rest];
    else if (rest.length > 0) throw damaged();
  }

  /**
   * Parses a key like the constructor, but returns undefined for one that is damaged or of an
   * unknown type.
   */
  static from(blob: Buffer): PublicKey | undefined {
    try {
      return new PublicKey(blob);
    } catch {
      return undefined;
    }
  }

  get size(): number {
    return TYPES.get(this.plain.type)![1] ?? toBigInt(this.fields[1]!).toString(2).length;
  }

  get wire(): WireKey {
    return { type: this.type, base64: this.blob.toString('base64') };
  }

  /** Compares two keys. A certificate equals the key that it certifies. */
  isSameKey(other: PublicKey): boolean {
    return this.plain.blob.equals(other.plain.blob);
  }

  hash(algorithm: HashAlgorithm): Buffer {
    return createHash(algorithm).update(this.plain.blob).digest();
  }

  fingerprint(algorithm: HashAlgorithm = 'sha256'): string {
    const hash = this.hash(algorithm);
    const text = algorithm === 'md5' ? colonHex(hash) : hash.toString('base64').replace(/=+$/, '');
    return `${algorithm.toUpperCase()}:${text}`;
  }

  toString(): string {
    return `${this.type} ${this.wire.base64}`;
  }
}
