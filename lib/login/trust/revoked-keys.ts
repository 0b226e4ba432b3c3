// The file of RevokedHostKeys: a list of public keys, or a KRL of `ssh-keygen -k` (PROTOCOL.krl).
import { fromLocal } from '../../addon/failures';
import { readLimited } from '../../local/files';
import { SshError } from '../../util/errors';
import { decodeText } from '../../util/text';
import { WireReader } from '../../util/wire';
import type { SignedCertificate } from '../keys/certificate';
import { PublicKey } from '../keys/public-key';
import { MAX_FILE_BYTES } from './known-hosts';

const KRL_MAGIC = Buffer.from('SSHKRL\n\0');
const SECTION = { certificates: 1, keys: 2, sha1: 3, signature: 4, sha256: 5, extension: 255 };
const CERTIFICATES = { serials: 0x20, range: 0x21, bitmap: 0x22, keyIds: 0x23, extension: 0x39 };

function some(reader: WireReader, isMatch: () => boolean): boolean {
  while (!reader.isAtEnd) if (isMatch()) return true;
  return false;
}

/** An extension that is not critical revokes nothing. Any other unknown part may, so it is an error. */
function skipUnknown(isExtension: boolean, part: WireReader): false {
  if (isExtension && part.bytes() && !part.flag()) return false;
  throw new RangeError('unknown section');
}

function revokesCertificate(
  section: WireReader,
  { claims, authority }: SignedCertificate,
): boolean {
  const signer = section.bytes();
  if (signer.length > 0 && !signer.equals(authority.blob)) return false;
  section.bytes();
  const { serial, keyId } = claims;
  return some(section, () => {
    const [type] = section.take(1);
    const part = new WireReader(section.bytes());
    if (type === CERTIFICATES.keyIds) return some(part, () => part.text() === keyId);
    if (type === CERTIFICATES.serials) return some(part, () => part.uint64() === serial);
    if (type === CERTIFICATES.range) return part.uint64() <= serial && serial <= part.uint64();
    if (type !== CERTIFICATES.bitmap) return skipUnknown(type === CERTIFICATES.extension, part);
    const bit = serial - part.uint64();
    const byte = bit < 0n ? 0 : (part.bytes().at(-1 - Number(bit >> 3n)) ?? 0);
    return Boolean((byte >> Number(bit & 7n)) & 1);
  });
}

function isInKrl(list: Buffer, keys: PublicKey[], certificate?: SignedCertificate): boolean {
  const bySection = new Map([
    [SECTION.keys, keys.map((key) => key.blob)],
    [SECTION.sha1, keys.map((key) => key.hash('sha1'))],
    [SECTION.sha256, keys.map((key) => key.hash('sha256'))],
  ]);
  const reader = new WireReader(list);
  // Magic, format, version, date and flags; then two strings.
  reader.take(8 + 4 + 3 * 8);
  reader.bytes();
  reader.bytes();
  return some(reader, () => {
    const type = reader.take(1)[0]!;
    const section = new WireReader(reader.bytes());
    if (type === SECTION.certificates)
      return certificate !== undefined && revokesCertificate(section, certificate);
    if (type === SECTION.signature) return reader.bytes() && false;
    const wanted = bySection.get(type);
    if (!wanted) return skipUnknown(type === SECTION.extension, section);
    return some(section, () => {
      const listed = section.bytes();
      return wanted.some((bytes) => bytes.equals(listed));
    });
  });
}

function isInText(content: Buffer, keys: PublicKey[]): boolean {
  const text = decodeText(content).replace(/^[ \t]*#.*/gm, '');
  // A listed certificate revokes the key in it.
  const certified = [...text.matchAll(/-cert-v01@openssh\.com\s+(\S+)/g)].map(([, base64]) =>
    PublicKey.from(Buffer.from(base64!, 'base64')),
  );
  return keys.some(
    (key) => text.includes(key.wire.base64) || certified.some((other) => other?.isSameKey(key)),
  );
}

/**
 * Tells whether the file revokes a key, its certificate or that one's authority. As in ssh, a file
 * that cannot be read lets no host pass.
 */
export async function isRevokedIn(
  file: string,
  key: PublicKey,
  certificate?: SignedCertificate,
): Promise<boolean> {
  const context = { operation: 'read RevokedHostKeys', path: file };
  const keys = certificate ? [key, certificate.authority] : [key];
  try {
    const content = await readLimited(file, MAX_FILE_BYTES);
    return content.subarray(0, KRL_MAGIC.length).equals(KRL_MAGIC)
      ? isInKrl(content, keys, certificate)
      : isInText(content, keys);
  } catch (error) {
    throw error instanceof RangeError
      ? new SshError('CONFIG_INVALID', 'the list is damaged, or of a newer format', context)
      : fromLocal(error, context);
  }
}
