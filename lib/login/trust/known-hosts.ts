import { createHmac, randomBytes } from 'node:crypto';
import { mkdir, open } from 'node:fs/promises';
import { devNull } from 'node:os';
import { dirname } from 'node:path';
import { fromLocal } from '../../addon/failures';
import { readLimited } from '../../local/files';
import { hasCode } from '../../util/errors';
import { matchesList } from '../../util/ssh-patterns';
import { decodeText, detectEncoding } from '../../util/text';
import { setImmediate } from '../../util/timers';
import { PublicKey } from '../keys/public-key';

export const MAX_FILE_BYTES = 64 << 20;
/** A large file is searched in pieces, so that the event loop keeps turning. */
const LINES_PER_TURN = 2000;

export interface KnownHostsEntry {
  file: string;
  line: number;
  marker?: '@revoked' | '@cert-authority';
  /** Missing if the line's key is damaged, or of a type that is not supported. */
  key?: PublicKey;
}

/** The name that ssh writes in known_hosts for a host and port. */
export function knownHostsName(host: string, port: number): string {
  return (port === 22 ? host : `[${host}]:${port}`).toLowerCase();
}

export function hashName(name: string, salt: Buffer = randomBytes(20)): string {
  return `|1|${salt.toString('base64')}|${createHmac('sha1', salt).update(name).digest('base64')}`;
}

function namesHost(hosts: string, name: string): boolean {
  if (!hosts.startsWith('|1|')) return matchesList(name, hosts.toLowerCase().split(','));
  return hashName(name, Buffer.from(hosts.split('|')[2]!, 'base64')) === hosts;
}

/** The entries for a host in one file; undefined when there is no such file. */
export async function findEntries(
  file: string,
  name: string,
): Promise<KnownHostsEntry[] | undefined> {
  let content: Buffer;
  try {
    content = await readLimited(file, MAX_FILE_BYTES);
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
    // An unreadable file may hold the line that would refuse this host.
    throw fromLocal(error, { operation: 'read known_hosts', path: file });
  }
  return entriesIn(content, file, name);
}

/** The entries for a host among the lines of `content`. `file` says where they are from. */
export async function entriesIn(
  content: string | Buffer,
  file: string,
  name: string,
): Promise<KnownHostsEntry[]> {
  const entries: KnownHostsEntry[] = [];
  for (const [index, line] of decodeText(content).split('\n').entries()) {
    if (index % LINES_PER_TURN === LINES_PER_TURN - 1) await new Promise(setImmediate);
    const fields = line.trim().split(/\s+/);
    const marker = fields[0]!.startsWith('@') ? fields.shift() : undefined;
    const [hosts = '', , base64 = ''] = fields;
    if (marker !== undefined && marker !== '@revoked' && marker !== '@cert-authority') continue;
    if (hosts.startsWith('#') || hosts === '' || !namesHost(hosts, name)) continue;
    entries.push({
      file,
      line: index + 1,
      marker,
      key: PublicKey.from(Buffer.from(base64, 'base64')),
    });
  }
  return entries;
}

/** Appends with a single write, so that additions from several processes do not mix. */
export async function addEntry(file: string, name: string, publicKey: string): Promise<void> {
  if (file === devNull) return;
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    const handle = await open(file, 'a+', 0o644);
    try {
      const { size } = await handle.stat();
      const twoBytesAt = async (position: number): Promise<Buffer> =>
        (await handle.read(Buffer.alloc(2, '\n'), 0, 2, position)).buffer;
      const encoding = detectEncoding(await twoBytesAt(0));
      const encode = (text: string): Buffer => {
        const bytes = Buffer.from(text, encoding === 'utf8' ? 'utf8' : 'utf16le');
        return encoding === 'utf16be' ? bytes.swap16() : bytes;
      };
      const newline = encode('\n');
      const last = await twoBytesAt(Math.max(0, size - newline.length));
      const ended = last.subarray(0, newline.length).equals(newline);
      await handle.appendFile(encode(`${ended ? '' : '\n'}${name} ${publicKey}\n`));
    } finally {
      await handle.close();
    }
  } catch (error) {
    throw fromLocal(error, { operation: 'add to known_hosts', path: file });
  }
}
