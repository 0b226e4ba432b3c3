// Between SSH's public keys and Node's, by way of JWK.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { strings } from '../../util/wire';
import { unsupported } from './failure';
import { PublicKey } from './public-key';

const CURVES = new Map([
  ['prime256v1', 256],
  ['secp384r1', 384],
  ['secp521r1', 521],
]);

const fromJwk = (text?: string): Buffer => Buffer.from(text ?? '', 'base64url');
const toJwk = (bytes: Buffer): string => bytes.toString('base64url');
const signed = (number: Buffer): Buffer =>
  number[0]! & 0x80 ? Buffer.concat([Buffer.of(0), number]) : number;
const unsigned = (number: Buffer): Buffer => number.subarray(number[0] === 0 ? 1 : 0);

/**
 * Converts a public or private KeyObject to its SSH public key. It throws for a type that SSH
 * lacks.
 */
export function publicKeyOf(object: KeyObject): PublicKey {
  const { asymmetricKeyType: type = 'a secret key', asymmetricKeyDetails: details } = object;
  const curve = CURVES.get(details?.namedCurve ?? '');
  if (type !== 'ed25519' && type !== 'rsa' && !curve)
    throw unsupported(details?.namedCurve ?? type);
  const { x, y, e, n } = object.export({ format: 'jwk' });
  if (type === 'ed25519') return new PublicKey(strings('ssh-ed25519', fromJwk(x)));
  if (type === 'rsa')
    return new PublicKey(strings('ssh-rsa', signed(fromJwk(e)), signed(fromJwk(n))));
  const point = Buffer.concat([Buffer.of(4), fromJwk(x), fromJwk(y)]);
  return new PublicKey(strings(`ecdsa-sha2-nistp${curve}`, `nistp${curve}`, point));
}

export function toPublicKeyObject({ plain: { type, fields, size } }: PublicKey): KeyObject {
  const [first, second] = fields as [Buffer, Buffer];
  const make = (key: Record<string, string>): KeyObject => createPublicKey({ key, format: 'jwk' });
  if (type.includes('ed25519')) return make({ kty: 'OKP', crv: 'Ed25519', x: toJwk(first) });
  if (type === 'ssh-rsa')
    return make({ kty: 'RSA', e: toJwk(unsigned(first)), n: toJwk(unsigned(second)) });
  const middle = (second.length + 1) / 2;
  return make({
    kty: 'EC',
    crv: `P-${size}`,
    x: toJwk(second.subarray(1, middle)),
    y: toJwk(second.subarray(middle)),
  });
}
