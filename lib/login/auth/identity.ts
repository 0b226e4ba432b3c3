import { expandHome } from '../../local/paths';
import { ignore } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { toBytes } from '../../util/validate';
import { invalid, keyError, notPrivate } from '../keys/failure';
import { Key } from '../keys/key';
import { KeyText } from '../keys/key-text';
import type { PrivateKey } from '../keys/private-key';
import type { PublicKey } from '../keys/public-key';
import type { AuthAttempt } from './attempt';

/** A key to log in with. It may be encrypted, or only its public half may be known. */
export interface Identity {
  label: string;
  path?: string;
  publicKey?: PublicKey;
  /** The key can sign without a passphrase or an agent. */
  isReady: boolean;
  isPrivate: boolean;
  /** Returns the private key. Repeated calls do not ask for the passphrase again. */
  unlock(): Promise<PrivateKey>;
}

function fromText(text: KeyText, attempt: AuthAttempt, path = text.path): Identity {
  let unlocking: Promise<PrivateKey> | undefined;
  const { publicKey, isPrivate } = text;
  return {
    label: path ? `key ${path}` : 'the given key',
    path,
    publicKey,
    isPrivate,
    isReady: isPrivate && !text.encrypted && !publicKey?.type.startsWith('sk-'),
    unlock: () =>
      (unlocking ??= text.unlock(attempt.secretsToTry('passphrase', path), attempt.signal)),
  };
}

export function identityFrom(key: string | Uint8Array | Key, attempt: AuthAttempt): Identity {
  if (!(key instanceof Key))
    return fromText(new KeyText(typeof key === 'string' ? key : toBytes(key, 'key')), attempt);
  const { publicKey, privateKey } = Key.partsOf(key);
  const unlock = async (): Promise<PrivateKey> =>
    privateKey ?? Promise.reject(keyError(notPrivate(), 'load key'));
  return {
    label: 'the given key',
    publicKey,
    isPrivate: key.isPrivate,
    isReady: key.isPrivate,
    unlock,
  };
}

/**
 * Loads a key file. As in ssh, the `.pub` file beside it supplies the public half where the private
 * file is missing or does not reveal it.
 */
export async function loadIdentity(path: string, attempt: AuthAttempt): Promise<Identity> {
  const beside = (): Promise<KeyText | undefined> => KeyText.load(`${path}.pub`).catch(ignore);
  const text = await KeyText.load(path).catch(async (error: unknown) => {
    const standIn = hasCode(error, 'ENOENT') ? await beside() : undefined;
    if (!standIn) throw error;
    return standIn;
  });
  return {
    ...fromText(text, attempt, path),
    publicKey: text.publicKey ?? (await beside())?.publicKey,
  };
}

/** Loads a certificate from a path, from its text, or from a Key. */
export async function loadCertificate(source: string | Uint8Array | Key): Promise<PublicKey> {
  const isPath = typeof source === 'string' && !/-cert-v01@openssh\.com\s/.test(source);
  const { publicKey } =
    source instanceof Key
      ? Key.partsOf(source)
      : isPath
        ? await KeyText.load(expandHome(source))
        : new KeyText(source);
  if (publicKey?.certified) return publicKey;
  throw keyError(
    invalid('this is a key, not a certificate'),
    'load certificate',
    isPath ? source : undefined,
  );
}
