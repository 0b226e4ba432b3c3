// PKCS#1, SEC 1 and PKCS#8 private keys, and SPKI and PKCS#1 public keys.
import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { addon } from '../../addon/binding';
import { armor, type Armored } from './armor';
import { damaged, unsupported, wrongPassphrase } from './failure';
import { publicKeyOf } from './key-object';
import { fromNative, type KeySource } from './private-key';

function attempt(read: () => KeyObject): KeyObject | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

export function readPem(block: Armored): KeySource {
  if (block.label.startsWith('DSA ')) throw unsupported('dsa');
  const text = armor(block);
  const encrypted = block.encryption !== undefined || block.label.startsWith('ENCRYPTED ');
  const object = encrypted ? undefined : attempt(() => createPublicKey(text));
  if (!encrypted && !object) throw damaged();
  const publicKey = object && publicKeyOf(object);
  if (block.label.endsWith('PUBLIC KEY')) return { publicKey };
  return {
    publicKey,
    encrypted,
    async unlock(passphrase) {
      const native = await addon
        .runJob('key.importPrivate', { text, passphrase })
        .catch(() => undefined);
      if (native) return fromNative(native);
      // libssh does not say why. Node can tell another type of key from a wrong passphrase.
      const other = attempt(() => createPrivateKey({ key: text, passphrase }));
      if (other) publicKeyOf(other);
      throw encrypted && !other ? wrongPassphrase() : damaged();
    },
  };
}
