import { WireReader } from '../../util/wire';
import { PublicKey } from './public-key';

/** What an OpenSSH certificate says. Reading it proves nothing: its signature is not checked here. */
export interface Certificate {
  kind: 'user' | 'host';
  keyId: string;
  serial: bigint;
  principals: string[];
  /** Each is undefined where there is no such limit. */
  validAfter?: Date;
  validBefore?: Date;
  criticalOptions: Record<string, string>;
  extensions: Record<string, string>;
  /** The authority's key, as `SHA256:…`. */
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
