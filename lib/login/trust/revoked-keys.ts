import { fromLocal } from '../../addon/failures';
import { SshError } from '../../util/errors';
import { readLimited } from '../../util/files';
import { decodeText } from '../../util/text';
import { WireReader } from '../../util/wire';
import type { PublicKey } from '../keys/public-key';
import { MAX_FILE_BYTES } from './known-hosts';

const KRL_MAGIC = Buffer.from('SSHKRL\n\0');

/** A revocation list of `ssh-keygen -k` (PROTOCOL.krl). Its certificate sections cannot be about a plain key. */
function isInKrl(list: Buffer, key: PublicKey): boolean {
  const bySection = new Map([
    [2, key.blob],
    [3, key.hash('sha1')],
    [5, key.hash('sha256')],
  ]);
  const reader = new WireReader(list);
  // Magic, format, version, date and flags; then two strings.
  reader.take(8 + 4 + 3 * 8);
  reader.bytes();
  reader.bytes();
  while (!reader.isAtEnd) {
    const wanted = bySection.get(reader.take(1)[0]!);
    const section = new WireReader(reader.bytes());
    while (wanted && !section.isAtEnd) if (section.bytes().equals(wanted)) return true;
  }
  return false;
}

/** Whether RevokedHostKeys lists the key. As in ssh, a file that cannot be read lets no host pass. */
export async function isRevokedIn(file: string, key: PublicKey): Promise<boolean> {
  const context = { operation: 'read RevokedHostKeys', path: file };
  try {
    const content = await readLimited(file, MAX_FILE_BYTES);
    if (content.subarray(0, KRL_MAGIC.length).equals(KRL_MAGIC)) return isInKrl(content, key);
    return decodeText(content)
      .replace(/^[ \t]*#.*/gm, '')
      .includes(key.wire.base64);
  } catch (error) {
    throw error instanceof RangeError
      ? new SshError('CONFIG_INVALID', 'the list is damaged', context)
      : fromLocal(error, context);
  }
}
