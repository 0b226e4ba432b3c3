import { checkSessionOptions, type SessionOptions } from '../client/options';
import {
  TRANSFER_CHECKS,
  type TransferOptions,
  type TransferResult,
} from '../transfer/engine/options';
import { ourNameFor } from '../util/option-names';
import * as check from '../util/validate';

export interface CopyResult extends TransferResult {
  /** Files that needed no copying. */
  unchanged: number;
  /** How many were opened, reconnections included. */
  connections: number;
}

export interface CopyOptions extends TransferOptions, Omit<SessionOptions, 'host' | 'socket'> {
  /** The most to each server. Default: more are opened while they raise the rate, up to 8. */
  connections?: number | undefined;
  /** The connections' threads run on these processors, in turn. */
  cpus?: readonly number[] | undefined;
  /** Connections that may be starting at once. Default 8, under sshd's MaxStartups. */
  maxStartups?: number | undefined;
  /** The least time between two connection attempts. */
  connectInterval?: number | undefined;
  /** Local addresses, used in turn. */
  bindAddresses?: readonly string[] | undefined;
  /** How often in a row a lost connection is tried again. Default 5. */
  retries?: number | undefined;
  /** Default 16 MiB. */
  minChunkSize?: number | undefined;
  /** Default: the file's size / connections / 4. */
  maxChunkSize?: number | undefined;
  /** Over all connections. */
  bitsPerSecond?: number | undefined;
  /** A file that records the progress. If it holds this same copy, that goes on. It is removed on success. */
  checkpoint?: string | undefined;
  /** Default `'sftp'`. `'scp'` is the legacy protocol, on one connection. */
  protocol?: 'sftp' | 'scp' | undefined;
  /** For `'scp'`. Default true: a name that was not asked for is an error. */
  checkNames?: boolean | undefined;
  forwardAgent?: boolean | undefined;
  /** From server to server, by running scp on the source, and not through this machine. */
  direct?: boolean | undefined;
  /** A local SFTP server program, with its arguments, in place of every connection. */
  sftpServer?: string | readonly string[] | undefined;
  /** A connection was lost, or could not be made, and the copy goes on. */
  onConnectionError?: ((error: Error) => void) | undefined;
}

const list =
  (each: check.Check): check.Check =>
  (value, name) => {
    if (!Array.isArray(value)) throw check.invalidType(name, 'an array', value);
    if (value.length === 0) throw check.invalidValue(name, 'must not be empty');
    for (const item of value) each(item, name);
  };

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
  sftpServer: (value, name) => (Array.isArray(value) ? list(check.text) : check.word)(value, name),
  onConnectionError: check.callback,
};

/** The options that are for each session. */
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
  // The rest is the session's to judge, which refuses every name that it does not know.
  const isOwn = ([name]: [string, unknown]): boolean =>
    Object.hasOwn(own, name) || Object.hasOwn(own, ourNameFor(name) ?? '');
  check.options(Object.fromEntries(Object.entries(options).filter(isOwn)), own);
  const { host, socket } = checkSessionOptions(sessionOptionsOf(options));
  if (host ?? socket)
    throw check.invalidValue(
      'options.host and options.socket',
      'are not for a copy: its operands name the servers',
    );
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
