import { WireReader } from '../../util/wire';
import { PublicKey } from './public-key';

/**
 * The contents of an OpenSSH certificate. They are only claims: parsing a certificate does not
 * check its signature.
 */
export interface Certificate {
  /** Whether the certificate identifies a user or a host. */
  kind: 'user' | 'host';
  /** The identifier that the authority gave it, which servers log. */
  keyId: string;
  /** The serial number that the authority gave it. */
  serial: bigint;
  /** The user names or host names that it is valid for. */
  principals: string[];
  /** The start of its validity. Undefined where it has none. */
  validAfter?: Date;
  /** The end of its validity. Undefined where it never expires. */
  validBefore?: Date;
  /** The restrictions that a server has to enforce, such as `force-command`, by name. */
  criticalOptions: Record<string, string>;
  /** The permissions that it grants, such as `permit-pty`, by name. */
  extensions: Record<string, string>;
  /** The fingerprint of the authority's key, as `SHA256:…`. */
  signerFingerprint: string;
}

const LAST_DATE = 8_640_000_000_000n;

const toDate = (seconds: bigint): Date | undefined =>
  seconds === 0n || seconds > LAST_DATE ? undefined : new Date(Number(seconds) * 1000);

function each<Item>(packed: Buffer, read: (reader: WireReader) => Item): Item[] {
  const items = [];
  for (const reader = new WireReader(packed); !reader.isAtEnd;) items.push(read(reader));
  return items;
}

function readOptions(packed: Buffer): Record<string, string> {
  const pairs = each(packed, (reader): [string, string] => [
    reader.text(),
    reader.bytes().subarray(4).toString(),
  ]);
  return Object.fromEntries(pairs);
}

export function readCertificate(certified: Buffer): Certificate {
  const reader = new WireReader(certified);
  const certificate = {
    serial: reader.uint64(),
    kind: reader.uint32() === 2 ? ('host' as const) : ('user' as const),
    keyId: reader.text(),
    principals: each(reader.bytes(), (names) => names.text()),
    validAfter: toDate(reader.uint64()),
    validBefore: toDate(reader.uint64()),
    criticalOptions: readOptions(reader.bytes()),
    extensions: readOptions(reader.bytes()),
  };
  reader.bytes();
  return { ...certificate, signerFingerprint: new PublicKey(reader.bytes()).fingerprint() };
}
