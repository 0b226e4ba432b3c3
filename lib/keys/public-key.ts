import { createHash } from 'node:crypto';
import { WireReader } from '../util/wire';

/** A public key in SSH's wire form. */
export class PublicKey {
  readonly type: string;

  constructor(readonly blob: Buffer) {
    this.type = new WireReader(blob).text();
  }

  fingerprint(): string {
    return `SHA256:${createHash('sha256').update(this.blob).digest('base64').replace(/=+$/, '')}`;
  }

  toString(): string {
    return `${this.type} ${this.blob.toString('base64')}`;
  }
}
