// Turns the failures of the addon, of servers and of node:fs into SshErrors.
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { type ErrorContext, HostKeyError, SftpError, SshError } from '../util/errors';
import { printable } from '../util/text';
import type { NativeFailure } from './operations';

/**
 * The error code and the meaning of each SFTP status, from status 1 on. Some version 3 servers also
 * send the statuses of later drafts.
 */
const SFTP_STATUSES: readonly (readonly [string, string])[] = [
  ['EOF', 'end of file'],
  ['ENOENT', 'no such file or directory'],
  ['EACCES', 'permission denied'],
  ['SFTP_FAILURE', 'the server reports a failure'],
  ['EBADMSG', 'bad message'],
  ['ENOTCONN', 'no connection'],
  ['CONNECTION_LOST', 'connection lost'],
  ['UNSUPPORTED', 'the server does not support this'],
  ['EBADF', 'invalid handle'],
  ['ENOENT', 'no such path'],
  ['EEXIST', 'file already exists'],
  ['EROFS', 'the file system is read-only'],
  ['ENODEV', 'no media'],
  ['ENOSPC', 'no space left on device'],
  ['EDQUOT', 'quota exceeded'],
  ['EINVAL', 'unknown user or group'],
  ['EBUSY', 'the file is locked'],
  ['ENOTEMPTY', 'directory not empty'],
  ['ENOTDIR', 'not a directory'],
  ['EINVAL', 'invalid file name'],
  ['ELOOP', 'too many symbolic links'],
  ['EPERM', 'the file cannot be deleted'],
  ['EINVAL', 'invalid parameter'],
  ['EISDIR', 'is a directory'],
  ['EBUSY', 'a part of the file is locked'],
  ['ENOLCK', 'the lock was refused'],
  ['EBUSY', 'the file is about to be deleted'],
  ['EIO', 'the file is corrupt'],
  ['EINVAL', 'invalid owner'],
  ['EINVAL', 'invalid group'],
  ['ENOLCK', 'no such lock'],
];

/**
 * The messages that the C library or dash prints for an errno, where they differ from Node.js's.
 */
const LIBC_TEXTS = [
  ['ENOENT', 'directory nonexistent'],
  ['EEXIST', 'file exists'],
  ['EISDIR', 'is a directory'],
  ['ENAMETOOLONG', 'file name too long'],
  ['ELOOP', 'too many levels of symbolic links'],
  ['EDQUOT', 'disk quota exceeded'],
] as const;

/** OpenSSH's status texts, which only repeat the status, and so are left out of messages. */
const STOCK_TEXT = /^(no such file|permission denied|failure|bad message|operation unsupported|)$/i;

/** See native/sftp/handle_guard.h. */
const AMBIGUOUS_HANDLE_STATUS = 0x7fff0001;

function sftpError({ status, message }: NativeFailure, context: ErrorContext): SshError {
  if (status === AMBIGUOUS_HANDLE_STATUS) {
    const reason = 'the server gave one handle to two open files; open fewer at a time';
    return new SshError('AMBIGUOUS_HANDLE', reason, context);
  }
  const [code, meaning] = SFTP_STATUSES[status - 1] ?? ['SFTP_FAILURE', `status ${status}`];
  const said = STOCK_TEXT.test(message) ? '' : ` (${printable(message)})`;
  return new SftpError(code, meaning + said, status, context);
}

/** For scp and shell commands, which report an errno only as its English text. */
export function fromRemoteMessage(
  message: string,
  fallback: string,
  context: ErrorContext,
): SshError {
  const said = message.trim();
  const ending = said.slice(said.lastIndexOf(': ') + 2).toLowerCase();
  const known = [...getSystemErrorMap().values(), ...LIBC_TEXTS].find(
    ([, text]) => text === ending,
  );
  return new SshError(known?.[0] ?? fallback, printable(said), context);
}

/** The name and the meaning of one of the C library's errnos, which on Windows are not libuv's. */
function describeErrno(errno: number): [name: string, meaning: string] {
  const numbers: Record<string, number | undefined> = constants.errno;
  const [name] = Object.entries(numbers).find(([, number]) => number === errno) ?? ['EIO'];
  const known = [...getSystemErrorMap().values()].find(([each]) => numbers[each] === errno);
  return known ?? [name, `errno ${errno}`];
}

export function toError(failure: NativeFailure, context: ErrorContext): SshError {
  const { code, message, status } = failure;
  if (code === 'SFTP_STATUS') return sftpError(failure, context);
  if (code === 'SCP_STATUS') return fromRemoteMessage(message, 'SCP_FAILED', context);
  if (code === 'SYSTEM') {
    const [name, meaning] = describeErrno(status);
    const local = message === 'read' || message === 'write';
    return new SshError(name, local ? `${meaning} (local ${message})` : meaning, context);
  }
  if (code === 'HOST_KEY_CHANGED') {
    const reason = `the server renewed the session's keys with another host key (${message}). Someone may be intercepting the connection`;
    return new HostKeyError(code, reason, message, context);
  }
  if (code === 'SHELL_NOISE') {
    const cause =
      `the server printed ${JSON.stringify(message)} before the transfer began. A shell start-up ` +
      'file there, such as ~/.bashrc, must print nothing in a non-interactive session';
    return new SshError(code, cause, context);
  }
  return new SshError(code, printable(message), context);
}

const localError = (code: string, meaning: string, context: ErrorContext): SshError =>
  new SshError(code, `${meaning} (on this machine)`, context);

/** Converts the failure of an addon call that involved only this machine. */
export function toLocalError(failure: NativeFailure, context: ErrorContext): SshError {
  return failure.code === 'SYSTEM'
    ? localError(...describeErrno(failure.status), context)
    : toError(failure, context);
}

/**
 * Converts an error of node:fs or node:net to an SshError. Any other value is returned as it is.
 */
export function fromLocal(error: unknown, context: ErrorContext): unknown {
  const { code, errno } = (error ?? {}) as NodeJS.ErrnoException;
  if (error instanceof SshError || !code || errno === undefined) return error;
  const meaning = getSystemErrorMap().get(errno)?.[1] ?? code;
  return localError(code, meaning, { ...context, cause: error });
}
