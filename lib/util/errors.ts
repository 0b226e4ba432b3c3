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
  | 'EBADF'
  | 'ECONNREFUSED'
  | 'ECONNRESET'
  | 'EDQUOT'
  | 'EEXIST'
  | 'EFBIG'
  | 'EHOSTUNREACH'
  | 'EINVAL'
  | 'EISDIR'
  | 'ELOOP'
  | 'ENAMETOOLONG'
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
  | 'FTP_FAILED'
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
  | 'SSH_PROGRAM_FAILED'
  | 'SUDO_FAILED'
  | 'SUDO_PASSWORD_REQUIRED'
  | 'SUDO_PASSWORD_WRONG'
  | 'TLS_FAILED'
  | 'TRANSFER_INCOMPLETE'
  | 'UNSAFE_NAME'
  | 'UNSUPPORTED'
  | 'VERIFY_FAILED'
  | (string & {});

/** A signal's name, such as `'SIGTERM'`. A server may know others than this machine does. */
export type SignalName = NodeJS.Signals | (string & {});

import { printable } from './text';

/** Where an error happened, for the constructors of errors. */
export interface ErrorContext {
  /** The server, as `user@host:port`. */
  host?: string | undefined;
  /** What was being done, such as `download`. */
  operation?: string | undefined;
  /** The file that the error is about. */
  path?: string | Buffer | undefined;
  /** The error that led to this one. */
  cause?: unknown;
}

/**
 * The base class of every error about a connection, a command or a file. Branch on its `code`, not
 * on its message.
 */
export class SshError extends Error {
  /** What went wrong, such as `AUTH_FAILED` or `ENOENT`. Codes are stable across releases. */
  readonly code: ErrorCode;
  /** The server that the error is about, as `user@host:port`. */
  declare readonly host?: string;
  /** What was being done, such as `download`. */
  declare readonly operation?: string;
  /** The file that the error is about. */
  declare readonly path?: string;

  /** Makes an error whose message names the host, the operation and the path before `reason`. */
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
    if (host) this.host = host;
    if (operation !== undefined) this.operation = operation;
    if (path !== undefined) this.path = path;
  }
}

/** The SFTP server refused a request. */
export class SftpError extends SshError {
  /** Makes the error for an SFTP status. */
  constructor(
    code: ErrorCode,
    reason: string,
    /** The `SSH_FX_*` status number that the server sent. */
    readonly status: number,
    context?: ErrorContext,
  ) {
    super(code, reason, context);
  }
}

/** The server's host key is not trusted. No credential was sent to it. */
export class HostKeyError extends SshError {
  /** Makes the error for the host key with this fingerprint. */
  constructor(
    code: ErrorCode,
    reason: string,
    /** The fingerprint of the key that the server presented, as `SHA256:…`. */
    readonly fingerprint: string,
    context?: ErrorContext,
  ) {
    super(code, reason, context);
  }
}

/** The server accepted none of the credentials. Its code is `AUTH_FAILED`. */
export class AuthenticationError extends SshError {
  /** Makes the error from what was tried, and from what the server accepts. */
  constructor(
    reason: string,
    /** Each credential that was tried, with its outcome. */
    readonly tried: readonly string[],
    /** The methods that the server would go on with, such as `publickey`. */
    readonly accepted: readonly string[],
    context?: ErrorContext,
  ) {
    super('AUTH_FAILED', reason, context);
  }
}

/** A command failed, ran out of time or printed too much. The error has the output so far. */
export class CommandError extends SshError {
  /** The command's exit code. Null if a signal ended it, or it had not ended. */
  readonly exitCode: number | null;
  /** The signal that ended the command, or null. */
  readonly signal: SignalName | null;
  /** Present and true if the signal made the command dump core. */
  declare readonly coreDumped?: boolean;
  /** The server's own words about the signal, if it sent any. */
  declare readonly signalMessage?: string;
  /** What the command had written to stdout. */
  declare readonly stdout: string | Buffer;
  /** What the command had written to stderr. */
  declare readonly stderr: string | Buffer;

  /** Makes the error from a command's exit status and output. */
  constructor(
    code: ErrorCode,
    reason: string,
    result: Pick<
      CommandError,
      'exitCode' | 'signal' | 'coreDumped' | 'signalMessage' | 'stdout' | 'stderr'
    >,
    context?: ErrorContext,
  ) {
    super(code, reason, context);
    this.exitCode = result.exitCode;
    this.signal = result.signal;
    if (result.coreDumped) this.coreDumped = true;
    if (result.signalMessage) this.signalMessage = result.signalMessage;
    this.stdout = result.stdout;
    this.stderr = result.stderr;
  }
}

/**
 * Some files of a tree were not copied, and all the others were. Its code is `TRANSFER_INCOMPLETE`.
 */
export class TransferError extends SshError {
  /** Makes one error of the failures of a tree. */
  constructor(
    /** One error for each file or folder that failed, with its `path`. */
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

/** Appends advice to an SshError's message, and returns the error. */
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

/**
 * Makes a catch() handler that turns an error with one of these codes into undefined, and rethrows
 * any other.
 */
export function unless(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  };
}

/**
 * A catch() handler that turns any refusal by an SFTP server into undefined, and rethrows other
 * errors.
 */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof SftpError) return undefined;
  throw error;
}
