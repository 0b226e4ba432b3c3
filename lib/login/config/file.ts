import { fromLocal } from '../../addon/failures';
import { readLimited } from '../../local/files';
import { runFileJob } from '../../local/jobs';
import { SshError } from '../../util/errors';
import { decodeText, printable } from '../../util/text';

const MAX_FILE_BYTES = 4 << 20;

export interface ConfigLine {
  keyword: string;
  /** The rest of the line, as it is. */
  value: string;
  file: string;
  line: number;
}

export function configError(
  { file, line }: Pick<ConfigLine, 'file' | 'line'>,
  reason: string,
): SshError {
  return new SshError('CONFIG_INVALID', `line ${line}: ${printable(reason)}`, {
    operation: 'read ssh_config',
    path: file,
  });
}

/**
 * Refuses a config that other users could have written, as ssh does, because a config can run
 * commands.
 */
async function checkOwner(file: string): Promise<void> {
  const context = { operation: 'read ssh_config', path: file };
  if (!(await runFileJob('path.mayOthersWrite', { path: file }, context))) return;
  throw new SshError(
    'CONFIG_INVALID',
    'other users can write to it; make it yours, with mode 600',
    context,
  );
}

/**
 * Reads a config file's lines, without comments and empty lines. The owner is checked unless the
 * user `named` the file.
 */
export async function readConfigFile(
  file: string,
  { named }: { named: boolean },
): Promise<ConfigLine[]> {
  let content: Buffer;
  try {
    content = await readLimited(file, MAX_FILE_BYTES);
    if (!named) await checkOwner(file);
  } catch (error) {
    throw fromLocal(error, { operation: 'read ssh_config', path: file });
  }
  // Text from a web page comes with no-break spaces.
  const lines = decodeText(content).replaceAll('\u00a0', ' ').split('\n');
  return lines.flatMap((untrimmed, index) => {
    const [text, location] = [untrimmed.trim(), { file, line: index + 1 }];
    if (text === '' || text.startsWith('#')) return [];
    const [start, keyword] = /^"?([A-Za-z][\w-]*)"?(?:\s*=\s*|\s+|$)/.exec(text) ?? [];
    // The line is not quoted: the file may be a private key that was named by mistake.
    if (!start || !keyword)
      throw configError(location, 'it does not start with a keyword and a space');
    const value = text.slice(start.length);
    if (value === '') throw configError(location, `${keyword.slice(0, 32)} has no value`);
    return { keyword, value, ...location };
  });
}
