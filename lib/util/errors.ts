/**
 * The `code` of an SshError. docs/errors.md explains each. Any other of Node.js's system error codes
 * may occur too, and later releases may add codes.
 */
export type ErrorCode =
  | 'AGENT_FAILED'
  | 'AMBIGUOUS_HANDLE'
  | 'AUTH_FAILED'
  | 'CHANNEL_LIMIT'
  | 'CHANNEL_REFUSED'
  | 'CHECKPOINT_INVALID'
  | 'CLOSED'
  | 'COMMAND_FAILED'
  | 'CONFIG_INVALID'
  | 'CONNECTION_LOST'
  | 'EACCES'
  | 'EADDRINUSE'
  | 'ECONNREFUSED'
  | 'ECONNRESET'
  | 'EDQUOT'
  | 'EEXIST'
  | 'EFBIG'
  | 'EHOSTUNREACH'
  | 'EINVAL'
  | 'EISDIR'
  | 'ELOOP'
  | 'ENETUNREACH'
  | 'ENOENT'
  | 'ENOSPC'
  | 'ENOTDIR'
  | 'ENOTEMPTY'
  | 'ENOTFOUND'
  | 'ENV_REFUSED'
  | 'EPERM'
  | 'EPIPE'
  | 'EROFS'
  | 'ETIMEDOUT'
  | 'FILE_CHANGED'
  | 'GSSAPI_FAILED'
  | 'HOST_KEY_CHANGED'
  | 'HOST_KEY_REJECTED'
  | 'HOST_KEY_REVOKED'
  | 'HOST_KEY_UNKNOWN'
  | 'INTERNAL'
  | 'INVALID_STATE'
  | 'KEY_INVALID'
  | 'KEY_NOT_PRIVATE'
  | 'KEY_PASSPHRASE_REQUIRED'
  | 'KEY_PASSPHRASE_WRONG'
  | 'KEY_UNSUPPORTED'
  | 'LIMIT_EXCEEDED'
  | 'MAX_BUFFER'
  | 'NOT_AUTHENTICATED'
  | 'NO_ANSWER'
  | 'NO_COMMON_ALGORITHM'
  | 'PROTOCOL_ERROR'
  | 'REQUEST_REFUSED'
  | 'SCP_FAILED'
  | 'SCP_UNAVAILABLE'
  | 'SFTP_FAILURE'
  | 'SFTP_UNAVAILABLE'
  | 'SHELL_NOISE'
  | 'SIGNATURE_INVALID'
  | 'TRANSFER_INCOMPLETE'
  | 'UNSAFE_NAME'
  | 'UNSUPPORTED'
  | 'VERIFY_FAILED'
  | (string & {});

/** A signal's name, such as `'SIGTERM'`. A server may know others than this machine does. */
export type SignalName = NodeJS.Signals | (string & {});

import { printable } from './text';

/** Where an error happened. */
export interface ErrorContext {
  host?: string | undefined;
  operation?: string | undefined;
  path?: string | Buffer | undefined;
  cause?: unknown | undefined;
}

/** The base of every error about a connection, a command or a file. Branch on `code`. */
export class SshError extends Error {
  /** Stable across releases; docs/errors.md lists them. */
  readonly code: ErrorCode;
  /** As `user@host:port`. */
  declare readonly host?: string;
  declare readonly operation?: string;
  declare readonly path?: string;

  constructor(code: ErrorCode, reason: string, context: ErrorContext = {}) {
    const { host, operation, cause } = context;
    const path = context.path?.toString();
    const what = [operation, path !== undefined && `'${printable(path)}'`]
      .filter(Boolean)
      .join(' ');
    super([host, what, reason].filter(Boolean).join(': '), cause === undefined ? {} : { cause });
    Object.defineProperty(this, 'name', {
      value: new.target.name,
      configurable: true,
      writable: true,
    });
    this.code = code;
    if (host !== undefined) this.host = host;
    if (operation !== undefined) this.operation = operation;
    if (path !== undefined) this.path = path;
  }
}

/** The SFTP server refused a request. */
export class SftpError extends SshError {
  constructor(
    code: ErrorCode,
    reason: string,
    /** The `SSH_FX_*` number that the server sent. */
    readonly status: number,
    context?: ErrorContext,
  ) {
    super(code, reason, context);
  }
}

/** The server's key is not trusted. No credential was sent. */
export class HostKeyError extends SshError {
  constructor(
    code: ErrorCode,
    reason: string,
    /** Of the key that the server showed, as `SHA256:…`. */
    readonly fingerprint: string,
    context?: ErrorContext,
  ) {
    super(code, reason, context);
  }
}

/** No credential was accepted. */
export class AuthenticationError extends SshError {
  constructor(
    reason: string,
    /** Each attempt and its outcome. */
    readonly tried: readonly string[],
    /** The methods that the server would go on with. */
    readonly accepted: readonly string[],
    context?: ErrorContext,
  ) {
    super('AUTH_FAILED', reason, context);
  }
}

/** A command failed, ran out of time or printed too much. It has the output so far. */
export class CommandError extends SshError {
  readonly exitCode: number | null;
  readonly signal: SignalName | null;
  declare readonly stdout: string | Buffer;
  declare readonly stderr: string | Buffer;

  constructor(
    code: ErrorCode,
    reason: string,
    result: Pick<CommandError, 'exitCode' | 'signal' | 'stdout' | 'stderr'>,
    context?: ErrorContext,
  ) {
    super(code, reason, context);
    this.exitCode = result.exitCode;
    this.signal = result.signal;
    this.stdout = result.stdout;
    this.stderr = result.stderr;
  }
}

/** Some of a tree did not arrive. All the rest did. */
export class TransferError extends SshError {
  constructor(
    /** One for each file or folder that failed, with its `path`. */
    readonly errors: readonly SshError[],
    context: ErrorContext,
  ) {
    const shown = errors
      .slice(0, 10)
      .map(({ message }) => `\n  ${message.replace(`${context.host}: `, '')}`);
    const more = errors.length > shown.length ? `\n  and ${errors.length - shown.length} more` : '';
    super('TRANSFER_INCOMPLETE', `${errors.length} failed:${shown.join('')}${more}`, context);
  }
}

/** Adds what the user can do about an error to its message, and gives the error. */
export function withAdvice(error: unknown, advice: string): unknown {
  if (!(error instanceof SshError)) return error;
  const message = `${error.message}; ${advice}`;
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
  return error;
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code?: string } | undefined)?.code ?? '');
}

/** For catch(): an error with one of these codes becomes undefined. */
export function unless(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  };
}

/** For catch(): whatever status an SFTP server refuses with becomes undefined. */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof SftpError) return undefined;
  throw error;
}
