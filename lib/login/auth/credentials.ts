import * as check from '../../util/validate';
import { Key } from '../keys/key';

/** What a `password` or `passphrase` callback is told when its secret is needed. */
export interface SecretRequest {
  /** The server that is being logged in to. It may be a jump host. */
  host: string;
  /** The user who is logging in. */
  user: string;
  /** The number of this attempt: 1 at first, and one more after each wrong answer. */
  attempt: number;
  /** The path of the key file, when the passphrase of one is needed. */
  path?: string;
  /** Aborts when the answer is no longer needed. */
  signal: AbortSignal;
}

/**
 * A password or a passphrase, or a function that is called only when it is needed. The function
 * returns undefined to give up.
 */
export type Secret =
  string | ((request: SecretRequest) => string | undefined | Promise<string | undefined>);

/** One question of a keyboard-interactive login. */
export interface Prompt {
  /** The question's text, such as `Password: `. */
  prompt: string;
  /** Whether the answer may be shown as it is typed. False for a secret. */
  echo: boolean;
}

/**
 * Answers a round of keyboard-interactive questions, with one answer for each prompt. A server may
 * ask several rounds.
 */
export type KeyboardInteractive = (
  prompts: Prompt[],
  round: { host: string; name: string; instruction: string; signal: AbortSignal },
) => string[] | Promise<string[]>;

/** The ways to log in. Without any, the agent and the default key files are tried. */
export interface Credentials {
  /** The paths of private key files, or of public key files whose private keys the agent holds. */
  identity?: string | readonly string[] | undefined;
  /** A private key: the contents of its file, or a Key. */
  privateKey?: string | Buffer | Key | undefined;
  /**
   * OpenSSH user certificates for the keys, as paths, contents or Keys. Default: the file
   * `<identity>-cert.pub`.
   */
  certificate?: string | Buffer | Key | readonly (string | Buffer | Key)[] | undefined;
  /** The passphrase of encrypted keys, or a function that supplies it. */
  passphrase?: Secret | undefined;
  /** The account's password, or a function that supplies it. */
  password?: Secret | undefined;
  /** Answers the server's keyboard-interactive questions, such as one for a one-time code. */
  keyboardInteractive?: KeyboardInteractive | undefined;
  /**
   * The path of ssh-agent's socket, or false to use no agent. Default: ssh_config's
   * `IdentityAgent`, or else `SSH_AUTH_SOCK`.
   */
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
