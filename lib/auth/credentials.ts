import * as check from '../util/validate';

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
  /** Paths of private key files. */
  identity?: string | readonly string[];
  /** A private key's contents. */
  privateKey?: string | Buffer;
  passphrase?: Secret;
  password?: Secret;
  keyboardInteractive?: KeyboardInteractive;
  /** The agent's socket. Default: `SSH_AUTH_SOCK`. */
  agent?: string | false;
}

export const CREDENTIAL_CHECKS: check.Checks<Credentials> = {
  identity: check.oneOrMany(check.word),
  privateKey: check.data,
  passphrase: check.orFunction(check.text),
  password: check.orFunction(check.text),
  keyboardInteractive: check.callback,
  agent: check.orFalse(check.word),
};
