import { SshError } from '../../util/errors';
import { printable } from '../../util/text';

/**
 * A problem with a key. keyError() turns it into an SshError once the operation and the file are
 * known.
 */
export class KeyProblem extends Error {
  constructor(
    readonly code: string,
    reason: string,
  ) {
    super(reason);
  }
}

export const invalid = (reason: string): KeyProblem => new KeyProblem('KEY_INVALID', reason);
export const damaged = (): KeyProblem => invalid('the key is damaged or cut short');
export const wrongPassphrase = (): KeyProblem =>
  new KeyProblem('KEY_PASSPHRASE_WRONG', 'the passphrase is wrong');
export const notPrivate = (): KeyProblem =>
  new KeyProblem(
    'KEY_NOT_PRIVATE',
    'this is a public key, and the private key is needed: usually the same name without .pub',
  );

export function unsupported(what: string): KeyProblem {
  const reason = /^(ssh-dss|dsa)/.test(what)
    ? 'DSA keys are too weak and are not supported; make an Ed25519 key with ssh-keygen'
    : `${printable(what.slice(0, 80))} is not supported; Ed25519, ECDSA and RSA keys are`;
  return new KeyProblem('KEY_UNSUPPORTED', reason);
}

/**
 * Converts a KeyProblem to an SshError. A RangeError counts as a damaged key, because it means that
 * a reader ran past the end.
 */
export function keyError(error: unknown, operation: string, path?: string): unknown {
  const problem = error instanceof RangeError ? damaged() : error;
  return problem instanceof KeyProblem
    ? new SshError(problem.code, problem.message, { operation, path })
    : error;
}
