// The only file that knows terminal-kit: it turns keys into names, and rows into changes of the screen.
import { Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { createTerminal, type Terminal as Kit } from 'terminal-kit';
import { graphemesOf, type Row, sliceRow, type Style, widthOf } from './text';

/** A key: its character, a name such as `ENTER`, `PAGE_UP` or `CTRL_R`, or PASTED and a text. */
export type Key = string;

/** Pasted text is one key, so that its letters cannot delete files. */
export const PASTED = 'PASTED ';
const [PASTE_START, PASTE_END] = ['\x1b[200~', '\x1b[201~'];

export const isCharacter = (key: Key): boolean => [...key].length === 1;

type Attribute = 'bold' | 'dim' | 'inverse' | 'blue' | 'cyan' | 'yellow' | 'red';

/** Each style's attributes, and then its colour. None relies on the colour alone. */
const STYLES: Record<Style, [Attribute?, Attribute?]> = {
  plain: [],
  bold: ['bold'],
  dim: ['dim'],
  selected: ['inverse'],
  folder: ['bold', 'blue'],
  link: [undefined, 'cyan'],
  marked: ['bold', 'yellow'],
  error: ['bold', 'red'],
};

export class Terminal {
  readonly #kit: Kit;
  readonly #keys = new Readable({ read() {} });
  readonly #decoder = new StringDecoder();
  readonly #hasColour = !process.env.NO_COLOR;
  #shown: string[] = [];
  #isOpen = false;
  /** What has come so far of a paste. */
  #pasted?: string;

  constructor(
    private readonly onKey: (key: Key) => void,
    onResize: () => void,
  ) {
    // terminal-kit loops for ever on a byte that is not UTF-8, so it gets only whole characters.
    this.#kit = createTerminal({
      stdin: this.#keys,
      generic: 'xterm',
      appId: 'xterm',
      appName: 'sshbrowse',
    });
    this.#kit.on('key', (key: Key) =>
      onKey(key === 'KP_ENTER' || key === 'CTRL_J' ? 'ENTER' : key),
    );
    process.stdout.on('resize', () => ((this.#shown = []), onResize()));
  }

  get size(): { width: number; height: number } {
    return { width: process.stdout.columns || 80, height: process.stdout.rows || 24 };
  }

  readonly #pass = (bytes: Buffer): void => this.#take(this.#decoder.write(bytes));

  #take(arrived: string): void {
    const isPasting = this.#pasted !== undefined;
    const text = (this.#pasted ?? '') + arrived;
    const mark = isPasting ? PASTE_END : PASTE_START;
    const end = text.indexOf(mark);
    const before = end < 0 ? text : text.slice(0, end);
    if (!isPasting) this.#keys.emit('data', Buffer.from(before));
    else if (end < 0) this.#pasted = text;
    else this.onKey(PASTED + before.replace(/\p{Cc}/gu, ''));
    if (end < 0) return;
    this.#pasted = isPasting ? undefined : '';
    this.#take(text.slice(end + mark.length));
  }

  open(): void {
    if (this.#isOpen) return;
    [this.#isOpen, this.#shown] = [true, []];
    process.stdin.setRawMode(true).on('data', this.#pass).resume();
    this.#kit.grabInput({});
    this.#kit.alternateScreenBuffer(true).hideCursor(true);
    process.stdout.write('\x1b[?2004h');
  }

  /** Gives the terminal back as it was. It may be called at any time, also from an `exit` listener. */
  close(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    process.stdout.write('\x1b[?2004l');
    this.#kit.styleReset().hideCursor(false).alternateScreenBuffer(false);
    process.stdin.off('data', this.#pass).setRawMode(false).pause();
  }

  /** Makes the next draw() write every row, as after another program has printed something. */
  forget(): void {
    this.#shown = [];
  }

  /** Writes the rows that have changed. Their text must be escaped already. */
  draw(rows: Row[]): void {
    if (!this.#isOpen) return;
    const { width, height } = this.size;
    const lines = Array.from({ length: height }, (_, y) =>
      this.#encode(sliceRow(rows[y] ?? [], 0, width), y),
    );
    process.stdout.write(lines.filter((line, y) => line !== this.#shown[y]).join(''));
    this.#shown = lines;
  }

  #encode(row: Row, y: number): string {
    const codes = this.#kit.str as unknown as Record<
      Attribute | 'styleReset' | 'moveTo',
      (...args: number[]) => string
    >;
    let column = 1;
    let line = codes.moveTo(1, y + 1);
    for (const [text, style = 'plain'] of row) {
      if (!text) continue;
      const [attribute, colour] = STYLES[style];
      line +=
        (attribute ? codes[attribute]() : '') + (colour && this.#hasColour ? codes[colour]() : '');
      // Terminals differ on the width of emoji, so the column is set again after each.
      for (const grapheme of graphemesOf(text)) {
        column += widthOf(grapheme);
        line += /\p{Extended_Pictographic}/u.test(grapheme)
          ? grapheme + codes.moveTo(column, y + 1)
          : grapheme;
      }
      line += codes.styleReset();
    }
    return line;
  }
}
