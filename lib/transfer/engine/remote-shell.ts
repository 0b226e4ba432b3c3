// Questions that a transfer asks the server's shell, because that is quicker than SFTP or SCP cannot
// ask them. Many accounts have no shell, so each answer may be missing.
import type { Connection } from '../../protocol/channel/connection';
import { exec } from '../../protocol/command/exec';
import { hasCode } from '../../util/errors';
import { Pool } from '../../util/pool';
import type { ByteRange } from './chunks';

const NO_SHELL = ['REQUEST_REFUSED', 'CHANNEL_LIMIT', 'MAX_BUFFER', 'CLOSED', 'EPIPE'];
/** Stands before a script's output. Start-up files may print first, and a forced command prints no such line. */
const MARK = 'libssh-ts:\n';
/** The size proves that the shell sees the same file as SFTP, which may be in a chroot. */
const HASH_SCRIPT =
  'test $(wc -c <"$1") -ge "$4" && tail -c "+$2" "$1" | head -c "$3" | { sha256sum || shasum -a 256 || openssl dgst -sha256 -r; }';

/** Leaves most of the server's channels to the user. */
const running = new WeakMap<Connection, Pool>();

/** Runs a script of ours with these arguments. Undefined where it cannot run, or fails. */
export async function runScript(
  connection: Connection | undefined,
  script: string,
  args: (string | Buffer)[],
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  if (!connection?.profile.hasUnixShell) return undefined;
  if (!running.has(connection)) running.set(connection, new Pool(4));
  const command = ['sh', '-c', `echo ${MARK.trim()}; ${script}`, 'sh', ...args];
  const options = { check: false, encoding: 'buffer', forwardAgent: false, signal } as const;
  try {
    const { stdout, exitCode } = await running
      .get(connection)!
      .run(() => exec(connection, command, options, 'optional'));
    const start = stdout.indexOf(MARK);
    return exitCode === 0 && start >= 0
      ? (stdout as Buffer).subarray(start + MARK.length)
      : undefined;
  } catch (error) {
    if (hasCode(error, ...NO_SHELL) && !connection.thread.failure) return undefined;
    throw error;
  }
}

/** SHA-256 in hex, or undefined also where the file is smaller than `leastSize`. `path` must not start with a dash. */
export async function digestByShell(
  connection: Connection | undefined,
  path: Buffer,
  [start, end]: ByteRange,
  signal: AbortSignal,
  leastSize = end - 1,
): Promise<string | undefined> {
  const numbers = [start + 1, end - start, leastSize].map(String);
  const printed = await runScript(connection, HASH_SCRIPT, [path, ...numbers], signal);
  return /^[0-9a-f]{64}(?= )/.exec(String(printed))?.[0];
}
