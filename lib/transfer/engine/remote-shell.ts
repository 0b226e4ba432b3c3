// Questions that a transfer asks the server's shell, because that is quicker than SFTP or SCP cannot
// ask them. Many accounts have no shell, so each answer may be missing.
import type { Connection } from '../../protocol/channel/connection';
import { exec } from '../../protocol/command/exec';
import { hasCode } from '../../util/errors';
import { Pool } from '../../util/pool';
import type { ByteRange } from './chunks';

const NO_SHELL = ['REQUEST_REFUSED', 'CHANNEL_LIMIT', 'MAX_BUFFER', 'CLOSED', 'EPIPE'];
/**
 * The line that precedes a script's output. Shell start-up files may print text before it, and a
 * forced command never prints it.
 */
const MARK = 'libssh-ts:\n';
/**
 * Hashes a range of a file. It checks the size first, because SFTP may run in a chroot, where the
 * same path is another file.
 */
const HASH_SCRIPT =
  'test $(wc -c <"$1") -ge "$4" && tail -c "+$2" "$1" | head -c "$3" | { sha256sum || shasum -a 256 || openssl dgst -sha256 -r; }';

/**
 * Limits the scripts on each connection, so that most of the server's channels stay free for the
 * user.
 */
const running = new WeakMap<Connection, Pool>();

/**
 * Runs a shell script on the server, and returns its output. Undefined if there is no shell, or the
 * script fails.
 */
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

/**
 * Returns the SHA-256 of a range in hex. Undefined if the shell cannot compute it, or the file is
 * smaller than `leastSize`. `path` must not start with a dash.
 */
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
