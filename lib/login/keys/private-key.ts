import { addon } from '../../addon/binding';
import type { KeyHandle, NativeKey } from '../../addon/operations';
import { armor, dearmor } from './armor';
import { damaged } from './failure';
import { encodeOpenSsh, OPENSSH_LABEL, OpenSshFile, type PrivateParts } from './openssh-format';
import type { PublicKey } from './public-key';

/** A private key that libssh holds, ready to sign. */
export interface PrivateKey extends PrivateParts {
  handle: KeyHandle;
  pkcs8: string;
}

/** What a key file reveals without its passphrase, and the function that decrypts the rest. */
export interface KeySource {
  publicKey?: PublicKey;
  comment?: string;
  encrypted?: boolean;
  /** Missing where there is only a public key. */
  unlock?(passphrase: string): Promise<PrivateKey>;
}

export async function fromNative(
  { handle, openssh, pkcs8 }: NativeKey,
  comment = '',
): Promise<PrivateKey> {
  const parts = await new OpenSshFile(dearmor(openssh, /./)!.bytes).open('');
  return { ...parts, comment, handle, pkcs8 };
}

export async function fromParts(parts: PrivateParts): Promise<PrivateKey> {
  const text = armor({ label: OPENSSH_LABEL, bytes: await encodeOpenSsh(parts) });
  const native = await addon
    .runJob('key.importPrivate', { text })
    .catch(() => Promise.reject(damaged()));
  const key = await fromNative(native, parts.comment);
  if (!key.publicKey.isSameKey(parts.publicKey)) throw damaged();
  return key;
}
