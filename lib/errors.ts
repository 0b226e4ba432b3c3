import { printable } from './util/text';

/** Where an error happened. */
export interface ErrorContext {
  host?: string;
  operation?: string;
  path?: string | Buffer;
  cause?: unknown;
}

/** The base of every error about a connection, a command or a file. Branch on `code`. */
export class SshError extends Error {
  /** Stable across releases; docs/errors.md lists them. */
  readonly code: string;
  /** As `user@host:port`. */
  declare readonly host?: string;
  declare readonly operation?: string;
  declare readonly path?: string;

  constructor(code: string, reason: string, context: ErrorContext = {}) {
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
    code: string,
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
    code: string,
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
  readonly signal: string | null;
  declare readonly stdout: string | Buffer;
  declare readonly stderr: string | Buffer;

  constructor(
    code: string,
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
