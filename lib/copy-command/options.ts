import { checkSessionOptions, type SessionOptions } from '../client/options';
import {
  TRANSFER_CHECKS,
  type TransferOptions,
  type TransferResult,
} from '../transfer/engine/options';
import { ourNameFor } from '../util/option-names';
import * as check from '../util/validate';
import { checkForSshProgram } from './ssh-arguments';

/** What a `copy()` has done. */
export interface CopyResult extends TransferResult {
  /** The number of files that needed no copying. */
  unchanged: number;
  /** The number of connections that were opened, reconnections included. */
  connections: number;
}

/**
 * The options of `copy()` and `resumeCopy()`: their own, a transfer's and a session's. A user or a
 * port in an operand wins over the one here.
 */
export interface CopyOptions extends TransferOptions, Omit<SessionOptions, 'host' | 'socket'> {
  /**
   * The most connections to each server. Default: more are opened while they raise the rate, up to
   * 8.
   */
  connections?: number | undefined;
  /** The processors to run the connections' threads on, used in turn. */
  cpus?: readonly number[] | undefined;
  /**
   * The most connections that may be logging in at once. Default 8, which is below sshd's
   * `MaxStartups`.
   */
  maxStartups?: number | undefined;
  /** The least milliseconds between two attempts to connect. Default 0. */
  connectInterval?: number | undefined;
  /** The local addresses to connect from, used in turn. */
  bindAddresses?: readonly string[] | undefined;
  /** How many times in a row a lost connection is opened again without any progress. Default 5. */
  retries?: number | undefined;
  /** The smallest chunk that a file is split into for the connections, in bytes. Default 16 MiB. */
  minChunkSize?: number | undefined;
  /**
   * The largest chunk that a file is split into, in bytes. Default: the file's size / connections /
   * 4.
   */
  maxChunkSize?: number | undefined;
  /** Limits the rate of all connections together. */
  bitsPerSecond?: number | undefined;
  /**
   * The path of a file that records the progress. If it already describes this same copy, the copy
   * resumes. It is removed on success.
   */
  checkpoint?: string | undefined;
  /**
   * The protocol to copy with. Default `'sftp'`. `'scp'` is the legacy one, and uses one
   * connection.
   */
  protocol?: 'sftp' | 'scp' | undefined;
  /**
   * With `protocol: 'scp'`, whether a name that was not asked for is `UNSAFE_NAME`. Default true.
   */
  checkNames?: boolean | undefined;
  /** Lets the server use your agent, as `scp -A` does. */
  forwardAgent?: boolean | undefined;
  /**
   * Copies from server to server by running scp on the source, so that the data does not pass
   * through this machine.
   */
  direct?: boolean | undefined;
  /**
   * A local SFTP server program, with its arguments, to run in place of every connection, as `scp
   * -D` does.
   */
  sftpServer?: string | readonly string[] | undefined;
  /**
   * The user's own ssh, perhaps with arguments, to make every connection with, as `scp -S` does.
   * That gives `ControlMaster`, host-based logins and PKCS#11. `connections` then defaults to 1.
   */
  sshProgram?: string | readonly string[] | undefined;
  /** Called when a connection was lost or could not be opened, and the copy goes on. */
  onConnectionError?: ((error: Error) => void) | undefined;
}

const list =
  (each: check.Check): check.Check =>
  (value, name) => {
    if (!Array.isArray(value)) throw check.invalidType(name, 'an array', value);
    if (value.length === 0) throw check.invalidValue(name, 'must not be empty');
    for (const item of value) each(item, name);
  };

const program: check.Check = (value, name) =>
  (Array.isArray(value) ? list(check.text) : check.word)(value, name);

const CHECKS: check.Checks<Omit<CopyOptions, keyof TransferOptions | keyof SessionOptions>> = {
  cpus: list(check.integer(0, 1023)),
  maxStartups: check.count,
  connectInterval: check.limit,
  bindAddresses: list(check.word),
  retries: check.offset,
  minChunkSize: check.count,
  maxChunkSize: check.count,
  bitsPerSecond: check.integer(8),
  checkpoint: check.word,
  protocol: check.oneOf('sftp', 'scp'),
  checkNames: check.flag,
  forwardAgent: check.flag,
  direct: check.flag,
  sftpServer: program,
  sshProgram: program,
  onConnectionError: check.callback,
};

/** Picks the options of a copy that are passed on to each session. */
export function sessionOptionsOf(options: CopyOptions): SessionOptions {
  return Object.fromEntries(
    Object.entries(options).filter(
      ([name]) => !Object.hasOwn(CHECKS, name) && !Object.hasOwn(TRANSFER_CHECKS, name),
    ),
  );
}

const NEED_SFTP = [
  'checkpoint',
  'dryRun',
  'parents',
  'mirror',
  'verify',
  'sparse',
  'skipExisting',
  'update',
  'sftpServer',
] as const;

export function checkCopyOptions(given: CopyOptions | undefined): CopyOptions {
  if (given !== undefined) check.record(given, 'options');
  const options = given ?? {};
  const own = { ...CHECKS, ...TRANSFER_CHECKS };
  // All other names are checked as session options, which refuses unknown ones.
  const isOwn = ([name]: [string, unknown]): boolean =>
    Object.hasOwn(own, name) || Object.hasOwn(own, ourNameFor(name) ?? '');
  check.options(Object.fromEntries(Object.entries(options).filter(isOwn)), own);
  const { host, socket } = checkSessionOptions(sessionOptionsOf(options));
  if (host ?? socket)
    throw check.invalidValue(
      'options.host and options.socket',
      'are not for a copy: its operands name the servers',
    );
  if (options.sshProgram) checkForSshProgram(options);
  if (options.minChunkSize! > options.maxChunkSize!)
    throw check.invalidValue('the least chunk size', 'must not be above the largest');
  const other = options.direct
    ? 'a direct copy'
    : options.protocol === 'scp' && 'the legacy SCP protocol';
  const unfit = [...NEED_SFTP, ...(options.direct ? (['filter'] as const) : [])].find(
    (name) => options[name],
  );
  if (other && unfit) throw check.invalidValue(`options.${unfit}`, `does not work with ${other}`);
  return options;
}
