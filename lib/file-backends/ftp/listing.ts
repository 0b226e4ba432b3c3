// Reads the listings of FTP servers. basic-ftp's parsers trim names, and give LIST no times.
// All text here has one character for each byte.
import { wallClock } from '../../util/timers';
import type { FileEntry } from '../entry';
import { loadLibrary } from './connections';

export type Listed = Omit<FileEntry, 'path'> & { linkText?: string };

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const DAY = 86_400_000;
const TYPES: Record<string, FileEntry['type'] | undefined> = {
  '-': 'file',
  d: 'directory',
  l: 'symlink',
};

const usualMode = (type: FileEntry['type']): number => (type === 'directory' ? 0o755 : 0o644);

/** Reads `YYYYMMDDHHMMSS`, as MDTM and MLSD give it. Anything else is 1970. */
export function parseTimestamp(text = ''): Date {
  const [year = 1970, month = 1, ...rest] =
    /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)/.exec(text)?.slice(1).map(Number) ?? [];
  return new Date(Date.UTC(year, month - 1, ...rest));
}

/** A line of MLSD or MLST (RFC 3659). The folder itself and its parent are named `.`. */
export function parseFacts(line: string): Listed | undefined {
  const [, text, name] = /^([\w.-]+=[^ ]*;) (.+)$/s.exec(line) ?? [];
  if (!text || !name) return undefined;
  const facts = new Map(
    text
      .split(';')
      .map((fact) => [fact.split('=')[0]!.toLowerCase(), fact.slice(fact.indexOf('=') + 1)]),
  );
  const kind = facts.get('type')?.toLowerCase() ?? '';
  const type = /^[cp]?dir$/.test(kind)
    ? 'directory'
    : kind === 'file'
      ? 'file'
      : /^os\.unix=s(ym)?link/.test(kind)
        ? 'symlink'
        : 'other';
  const mode = parseInt(facts.get('unix.mode') ?? '', 8);
  return {
    name: /^[cp]dir$/.test(kind) ? '.' : name,
    type,
    size: Number(facts.get('size') ?? facts.get('sizd')) || 0,
    mode: Number.isNaN(mode) ? usualMode(type) : mode & 0o7777,
    mtime: parseTimestamp(facts.get('modify')),
  };
}

const LS_LINE =
  /^([-a-z])([-a-zA-Z]{9})[^ ]? +\d+ .{0,200}? (\d+) +([A-Za-z]{3}) +(\d{1,2}) +(?:(\d{4})|(\d{1,2}):(\d\d)) (.+)$/s;

/** A line of `ls -l`. Its time is taken as UTC, which most servers use. */
function parseLsLine(line: string): Listed | undefined {
  const [, letter = '', letters = '', size, monthName = '', day, year, hour = 0, minute = 0, rest] =
    LS_LINE.exec(line) ?? [];
  const month = MONTHS.indexOf(monthName.toLowerCase());
  if (!rest || month < 0) return undefined;
  const inYear = (which: number): number =>
    Date.UTC(which, month, Number(day), Number(hour), Number(minute));
  const thisYear = new Date(wallClock() + DAY).getUTCFullYear();
  const likelyYear = inYear(thisYear) > wallClock() + DAY ? thisYear - 1 : thisYear;
  const arrow = letter === 'l' ? rest.indexOf(' -> ') : -1;
  return {
    name: arrow < 0 ? rest : rest.slice(0, arrow),
    type: TYPES[letter] ?? 'other',
    size: Number(size),
    mode: parseInt(letters.replace(/[a-z]/g, '1').replace(/[^1]/g, '0'), 2),
    mtime: new Date(inYear(year ? Number(year) : likelyYear)),
    ...(arrow >= 0 && { linkText: rest.slice(arrow + 4) }),
  };
}

/** A line in one of the rarer formats that basic-ftp knows, such as that of Windows. */
function parseOtherLine(line: string): Listed | undefined {
  try {
    const [info] = loadLibrary().parseList(line);
    if (!info) return undefined;
    const type = info.isDirectory ? 'directory' : info.isSymbolicLink ? 'symlink' : 'file';
    const time = Date.parse(`${info.rawModifiedAt.replace(/([AP]M)$/, ' $1')} UTC`);
    return {
      name: info.name,
      type,
      size: info.size,
      mode: usualMode(type),
      mtime: new Date(time || 0),
    };
  } catch {
    return undefined;
  }
}

/** Returns the entries without `.` and `..`, and the lines that are no entry. */
export function parseListing(text: string): { entries: Listed[]; unknown: string[] } {
  const [entries, unknown]: [Listed[], string[]] = [[], []];
  for (const line of text.split(text.includes('\r\n') ? '\r\n' : '\n')) {
    if (/^(total \d+)?$/.test(line)) continue;
    const entry = parseFacts(line) ?? parseLsLine(line) ?? parseOtherLine(line);
    if (!entry) unknown.push(line);
    else if (!/^\.\.?$/.test(entry.name)) entries.push(entry);
  }
  return { entries, unknown };
}
