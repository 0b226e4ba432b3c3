// OpenSSH's detached signatures (PROTOCOL.sshsig).
import { addon } from '../../addon/binding';
import { SshError } from '../../util/errors';
import { printable } from '../../util/text';
import { WireReader } from '../../util/wire';
import { armor, type Armored, dearmor } from './armor';
import { cleanText } from './key-text';
import { PublicKey } from './public-key';

const refusal = (reason: string): SshError =>
  new SshError('SIGNATURE_INVALID', reason, { operation: 'verify' });

/**
 * Parses a signature's fields. libssh only says whether it is valid, and these explain why it is
 * not.
 */
function readSignature(content: string | Uint8Array): {
  block: Armored;
  signer: PublicKey;
  namespace: string;
  algorithm: string;
} {
  try {
    const block = dearmor(cleanText(content), /^SSH SIGNATURE$/)!;
    const reader = new WireReader(block.bytes.subarray('SSHSIG'.length + 4));
    const [signer, namespace, , , signature] = Array.from({ length: 5 }, () => reader.bytes());
    return {
      block,
      signer: new PublicKey(signer!),
      namespace: namespace!.toString(),
      algorithm: new WireReader(signature!).text(),
    };
  } catch {
    throw refusal('this is no SSH signature, or a damaged one');
  }
}

/** Checks a signature, and returns the key that made it. */
export async function verifySignature(
  data: Buffer,
  armored: string | Uint8Array,
  namespace: string,
): Promise<PublicKey> {
  const { block, signer, ...found } = readSignature(armored);
  if (found.namespace !== namespace) {
    throw refusal(
      `the signature is for the namespace '${printable(found.namespace.slice(0, 80))}', not '${namespace}'`,
    );
  }
  if (found.algorithm === 'ssh-rsa') throw refusal('the signature uses SHA-1, which is too weak');
  if (await addon.runJob('key.verify', { data, signature: armor(block), namespace })) return signer;
  throw refusal('the signature does not match the data');
}
