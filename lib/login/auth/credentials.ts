import * as check from '../../util/validate';
import { Key } from '../keys/key';

/** What a callback is told when it is asked for a secret. */
export interface SecretRequest {
  host: string;
  user: string;
  /** 1 at first, and higher after a wrong answer. */
  attempt: number;
  /** The key file, when a passphrase is wanted for one. */
  path?: string;
  /** Aborts when the answer is no longer wanted. */
  signal: AbortSignal;
}

/** A function is called only when the secret is needed. It gives undefined to decline. */
export type Secret =
  string | ((request: SecretRequest) => string | undefined | Promise<string | undefined>);

export interface Prompt {
  prompt: string;
  /** False for an answer that must not be shown as it is typed. */
  echo: boolean;
}

/** Gives one answer for each prompt. The server may ask in several rounds. */
export type KeyboardInteractive = (
  prompts: Prompt[],
  round: { host: string; name: string; instruction: string; signal: AbortSignal },
) => string[] | Promise<string[]>;

export interface Credentials {
  /** Paths of private key files, or of public ones whose keys the agent holds. */
  identity?: string | readonly string[] | undefined;
  /** A private key's contents, or a Key. */
  privateKey?: string | Buffer | Key | undefined;
  /** OpenSSH certificates for the keys: paths, contents or Keys. Default: `<identity>-cert.pub`. */
  certificate?: string | Buffer | Key | readonly (string | Buffer | Key)[] | undefined;
  passphrase?: Secret | undefined;
  password?: Secret | undefined;
  keyboardInteractive?: KeyboardInteractive | undefined;
  /** The agent's socket. Default: IdentityAgent, or `SSH_AUTH_SOCK`. */
  agent?: string | false | undefined;
}

const keyData: check.Check = (value, name) =>
  value instanceof Key ? undefined : check.data(value, name);

export const CREDENTIAL_CHECKS: check.Checks<Credentials> = {
  identity: check.oneOrMany(check.word),
  privateKey: keyData,
  certificate: check.oneOrMany(keyData),
  passphrase: check.orFunction(check.text),
  password: check.orFunction(check.text),
  keyboardInteractive: check.callback,
  agent: check.orFalse(check.word),
};
