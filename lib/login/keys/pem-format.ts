// PKCS#1, SEC 1 and PKCS#8 private keys, and SPKI and PKCS#1 public keys.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { addon } from '../../addon/binding';
import { armor, type Armored } from './armor';
import { damaged, unsupported, wrongPassphrase } from './failure';
import { publicKeyOf } from './key-object';
import { fromNative, type KeySource } from './private-key';
import { PublicKey } from './public-key';

function publicKeyIn(text: string): PublicKey {
  let object: KeyObject;
  try {
    object = createPublicKey(text);
  } catch {
    throw damaged();
  }
  return publicKeyOf(object);
}

export function readPem(block: Armored): KeySource {
  if (block.label.startsWith('DSA ')) throw unsupported('dsa');
  const text = armor(block);
  const encrypted = block.encryption !== undefined || block.label.startsWith('ENCRYPTED ');
  const publicKey = encrypted ? undefined : publicKeyIn(text);
  if (block.label.endsWith('PUBLIC KEY')) return { publicKey };
  return {
    publicKey,
    encrypted,
    async unlock(passphrase) {
      const plain = encrypted ? await addon.runJob('key.decryptPem', { text, passphrase }) : text;
      if (plain === undefined) throw wrongPassphrase();
      // This throws for a type of key that SSH lacks, which libssh would only call unreadable.
      if (encrypted) publicKeyIn(plain);
      const importing = addon.runJob('key.importPrivate', { text: plain });
      return fromNative(await importing.catch(() => Promise.reject(damaged())));
    },
  };
}
