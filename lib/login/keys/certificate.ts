import { WireReader } from '../../util/wire';
import { damaged } from './failure';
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

/** A certificate's claims, with what is needed to check them. */
export interface SignedCertificate {
  claims: Certificate;
  /** In seconds, exactly, where the claims leave out a date of 0 or one that no Date can hold. */
  validity: { from: bigint; until: bigint };
  authority: PublicKey;
  signedPart: Buffer;
  signature: Buffer;
}

export function readCertificate({ blob, certified }: PublicKey): SignedCertificate {
  const reader = new WireReader(certified!);
  const [serial, type, keyId] = [reader.uint64(), reader.uint32(), reader.text()];
  if (type !== 1 && type !== 2) throw damaged();
  const principals = each(reader.bytes(), (names) => names.text());
  const validity = { from: reader.uint64(), until: reader.uint64() };
  const claims = {
    serial,
    kind: type === 2 ? ('host' as const) : ('user' as const),
    keyId,
    principals,
    validAfter: toDate(validity.from),
    validBefore: toDate(validity.until),
    criticalOptions: readOptions(reader.bytes()),
    extensions: readOptions(reader.bytes()),
  };
  reader.bytes();
  const [authority, signature] = [new PublicKey(reader.bytes()), reader.bytes()];
  if (!reader.isAtEnd) throw damaged();
  return {
    claims: { ...claims, signerFingerprint: authority.fingerprint() },
    validity,
    authority,
    signedPart: blob.subarray(0, -4 - signature.length),
    signature,
  };
}

/** Like readCertificate(), but undefined for a plain key, and for a certificate that is damaged. */
export function certificateIn(key: PublicKey): SignedCertificate | undefined {
  try {
    return key.certified && readCertificate(key);
  } catch {
    return undefined;
  }
}
