// Draws a pane. Only the rows on the screen are formatted, so a folder's size does not matter.
import { formatBytes } from '../cli/figures';
import type { FileEntry } from '../index';
import type { Pane } from './pane';
import { fit, type Row, type Style } from './text';

/** The title, the headings and the summary. */
export const PANE_FRAME = 3;

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${count.toLocaleString('en')} ${count === 1 ? one : many}`;

/** The local time as `2030-12-31 23:59:59`. */
export function formatDate(date: Date): string {
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return Number.isNaN(local.getTime()) ? '?' : local.toISOString().slice(0, 19).replace('T', ' ');
}

export const formatMode = (mode: number): string =>
  [...'rwxrwxrwx'].map((letter, index) => (mode & (0o400 >> index) ? letter : '-')).join('');

function briefDate(date: Date): string {
  const text = formatDate(date);
  return date.getFullYear() === new Date().getFullYear() ? text.slice(5, 16) : text.slice(0, 10);
}

function briefSize(size: number): string {
  const [number = '', unit = ''] = formatBytes(size).split(' ');
  return unit === 'B'
    ? number
    : (Number(number) < 10 ? number : String(Math.round(Number(number)))) + unit[0];
}

type Column = [heading: string, width: number, text: (entry: FileEntry) => string];

function columnsFor(width: number): Column[] {
  const size: Column = [
    'Size',
    5,
    ({ type, size: bytes }) => (type === 'directory' ? '' : briefSize(bytes)),
  ];
  if (width < 34) return width < 18 ? [] : [size];
  return width < 56
    ? [
        size,
        ['Modified', 11, ({ mtime }) => briefDate(mtime)],
        ['Mode', 4, ({ mode }) => mode.toString(8).padStart(3, '0')],
      ]
    : [
        size,
        ['Modified', 16, ({ mtime }) => formatDate(mtime).slice(0, 16)],
        ['Mode', 9, ({ mode }) => formatMode(mode)],
      ];
}

const SUFFIXES = { file: '', directory: '/', symlink: '@', other: '|' };
const STYLES = { file: 'plain', directory: 'folder', symlink: 'link', other: 'dim' } as const;

function summaryOf({ entries, total, marks, order, isReversed, filter }: Pane): string {
  return [
    entries.length === total
      ? counted(total, 'entry', 'entries')
      : `${entries.length.toLocaleString('en')} of ${total.toLocaleString('en')}`,
    marks.size > 0 && `${marks.size.toLocaleString('en')} marked`,
    filter && `/${filter}`,
    `by ${order}${isReversed ? ', reversed' : ''}`,
  ]
    .filter(Boolean)
    .join(' · ');
}

export function drawPane(
  pane: Pane,
  label: string,
  isActive: boolean,
  width: number,
  height: number,
): Row[] {
  const room = Math.max(1, height - PANE_FRAME);
  pane.top = Math.max(
    0,
    pane.cursor - room + 1,
    Math.min(pane.top, pane.cursor, pane.entries.length - room),
  );
  const columns = columnsFor(width);
  const line = (mark: string, name: string, cell: (column: Column) => string): string => {
    const cells = columns.map((column) => ` ${cell(column).padStart(column[1])}`).join('');
    return mark + fit(name, width - 1 - cells.length) + cells;
  };
  const rows = Array.from({ length: room }, (_, index): Row => {
    const entry = pane.entries[pane.top + index];
    if (!entry) return [[' '.repeat(width)]];
    const [isMarked, isCurrent] = [
      pane.marks.has(entry.name),
      isActive && pane.top + index === pane.cursor,
    ];
    const style: Style = isCurrent ? 'selected' : isMarked ? 'marked' : STYLES[entry.type];
    return [
      [
        line(
          isMarked ? '*' : isCurrent ? '>' : ' ',
          entry.name + SUFFIXES[entry.type],
          ([, , text]) => text(entry),
        ),
        style,
      ],
    ];
  });
  const start = fit(` ${label} `, Math.min(label.length + 2, width >> 1));
  return [
    [[start + fit(pane.path, width - start.length, 'end'), isActive ? 'selected' : 'bold']],
    [[line(' ', 'Name', ([heading]) => heading), 'dim']],
    ...rows,
    [[fit(` ${summaryOf(pane)}`, width), 'dim']],
  ];
}
