// The boxes that are drawn over a screen. Each takes the keys until it is answered.
import type { Keyboard } from './keyboard';
import type { Key } from './terminal';
import { fit, type Row, sliceRow, wrap } from './text';
import { TextField } from './text-field';

interface Box {
  title: string;
  /** The keys that answer it. */
  hint: string;
  draw(width: number, height: number): Row[];
}

interface PromptOptions {
  text?: string;
  value?: string;
  isSecret?: boolean;
  signal?: AbortSignal;
  onChange?: (value: string) => void;
}

const MAX_WIDTH = 76;
/** Work that ends sooner shows no box, which would only flicker. */
const BUSY_AFTER = 200;

const asRows = (lines: string[]): Row[] => lines.map((line) => [[line]]);

export class Dialogs {
  #box?: Box;
  #busy?: { text: string; isShown: boolean };

  constructor(
    private readonly keyboard: Keyboard,
    private readonly redraw: () => void,
  ) {}

  get isBusy(): boolean {
    return this.#busy !== undefined;
  }

  drawOver(rows: Row[], width: number, height: number): Row[] {
    const busy = this.#busy?.isShown ? this.#busy.text : undefined;
    const box =
      this.#box ??
      (busy && {
        title: 'Working',
        hint: 'Esc cancel',
        draw: (room: number) => asRows(wrap(busy, room)),
      });
    if (!box) return rows;
    const inner = Math.max(4, Math.min(MAX_WIDTH, width - 2) - 4);
    const edge = (left: string, text: string, right: string): Row => {
      const label = fit(` ${text} `, inner).replace(
        / +$/,
        (spaces) => ` ${'─'.repeat(spaces.length - 1)}`,
      );
      return [[`${left}─${label}─${right}`, 'bold']];
    };
    const room = Math.max(1, height - 2);
    const body = box
      .draw(inner, room)
      .slice(-room)
      .map((row): Row => [['│ ', 'bold'], ...sliceRow(row, 0, inner), [' │', 'bold']]);
    const framed = [edge('┌', box.title, '┐'), ...body, edge('└', box.hint, '┘')];
    const [top, left] = [
      Math.max(0, height - framed.length) >> 1,
      Math.max(0, width - inner - 4) >> 1,
    ];
    return Array.from({ length: height }, (_, y) => {
      const [under, over] = [rows[y] ?? [], framed[y - top]];
      return over
        ? [...sliceRow(under, 0, left), ...over, ...sliceRow(under, left + inner + 4, width)]
        : under;
    });
  }

  /** Shows a box until `onKey` gives an answer. Escape gives undefined. */
  async #show<Answer>(
    box: Box,
    onKey: (key: Key) => Answer | undefined,
    signal?: AbortSignal,
  ): Promise<Answer | undefined> {
    this.#box = box;
    try {
      for (;;) {
        this.redraw();
        const key = await this.keyboard.next(signal);
        const answer = key === 'ESCAPE' ? undefined : onKey(key);
        if (key === 'ESCAPE' || answer !== undefined) return answer;
      }
    } finally {
      this.#box = undefined;
      this.redraw();
    }
  }

  /** Says what the screen is waiting for. Meanwhile Escape aborts the signal that the screen was given. */
  async busy<Result>(text: string, work: Promise<Result>): Promise<Result> {
    const busy = { text, isShown: false };
    this.#busy = busy;
    const timer = setTimeout(() => ((busy.isShown = true), this.redraw()), BUSY_AFTER);
    return work.finally(() => {
      clearTimeout(timer);
      this.#busy = undefined;
    });
  }

  /** Resolves with one of the letters of `choices`, or with undefined for `n`. Enter chooses nothing. */
  async choose(
    title: string,
    text: string,
    choices: Record<string, string>,
    signal?: AbortSignal,
  ): Promise<string | undefined> {
    if (signal) this.keyboard.discard();
    const hint = Object.entries({ ...choices, n: 'no' })
      .map((choice) => choice.join(' '))
      .join('   ');
    const box = { title, hint, draw: (width: number) => asRows(wrap(text, width)) };
    const pick = (key: Key): string | undefined =>
      [...Object.keys(choices), 'n'].find((letter) => letter === key.toLowerCase());
    const answer = await this.#show(box, pick, signal);
    return answer === 'n' ? undefined : answer;
  }

  prompt(
    title: string,
    { text, value, isSecret, signal, onChange }: PromptOptions = {},
  ): Promise<string | undefined> {
    const field = new TextField(value, isSecret);
    const draw = (width: number): Row[] => [
      ...asRows(text ? wrap(text, width) : []),
      field.draw(width),
    ];
    const onKey = (key: Key): string | undefined => {
      if (key === 'ENTER') return field.value;
      field.onKey(key);
      return void onChange?.(field.value);
    };
    return this.#show({ title, hint: 'Enter ok   Esc cancel   ^U clear', draw }, onKey, signal);
  }

  /** Shows text that can be scrolled. */
  async view(title: string, text: string, from: 'start' | 'end' = 'start'): Promise<void> {
    let [top, page, wrapped] = [
      from === 'end' ? Number.MAX_SAFE_INTEGER : 0,
      1,
      { width: 0, lines: [''] },
    ];
    const draw = (width: number, height: number): Row[] => {
      if (wrapped.width !== width) wrapped = { width, lines: wrap(text, width) };
      [top, page] = [Math.max(0, Math.min(top, wrapped.lines.length - height)), height];
      return asRows(wrapped.lines.slice(top, top + height));
    };
    await this.#show({ title, hint: '↑↓ scroll   Esc close', draw }, (key) => {
      const step = { UP: -1, DOWN: 1, PAGE_UP: -page, PAGE_DOWN: page }[key];
      return step === undefined || void (top += step);
    });
  }
}
