import { expandHome } from '../../local/paths';
import { SshError } from '../../util/errors';
import { printable } from '../../util/text';
import { formatDestination } from '../config/destination';
import { connectTimeout, type Settings } from '../config/settings';
import { expandText } from '../config/tokens';
import { splitArguments } from '../config/values';
import type { PublicKey } from '../keys/public-key';
import { entriesIn, type KnownHostsEntry, MAX_FILE_BYTES } from './known-hosts';

/**
 * Runs KnownHostsCommand, and returns the entries for `name` among the lines that it prints. It runs
 * once without a `key`, to learn which types to ask the server for, and then with the server's. As
 * in ssh no shell is involved, and no host passes if the command fails.
 */
export async function entriesByCommand(
  settings: Settings,
  name: string,
  key: PublicKey | undefined,
  signal?: AbortSignal,
): Promise<KnownHostsEntry[]> {
  const { KnownHostsCommand: line = 'none' } = settings.config;
  if (line.toLowerCase() === 'none') return [];
  const tokens = {
    H: name,
    I: key ? 'HOSTNAME' : 'ORDER',
    f: key?.fingerprint() ?? 'NONE',
    K: key?.wire.base64 ?? 'NONE',
    t: key?.type ?? 'NONE',
  };
  const [program = '', ...words] = splitArguments(line);
  const args = words.map((word) => expandText('KnownHostsCommand', word, settings, false, tokens));
  const timeout = Math.min(Math.ceil(connectTimeout(settings)), 2 ** 31 - 1);
  const limits = { timeout, signal, maxBuffer: MAX_FILE_BYTES, killSignal: 'SIGKILL' } as const;
  const { execFile } = await import('node:child_process');
  const printed = await new Promise<string>((resolve, reject) => {
    execFile(expandHome(program), args, limits, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const outcome =
        typeof error.code === 'string'
          ? `could not be run (${error.code})`
          : error.killed
            ? `took over ${timeout} ms`
            : `ended with ${error.signal ?? `code ${error.code}`}`;
      const reason = [`${program} ${outcome}`, stderr.trim().slice(-500)].filter(Boolean);
      const context = { host: formatDestination(settings), operation: 'run KnownHostsCommand' };
      reject(new SshError('HOST_KEY_REJECTED', printable(reason.join(': ')), context));
    }).stdin?.end();
  });
  return entriesIn(printed, 'KnownHostsCommand', name);
}
