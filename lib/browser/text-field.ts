import { isCharacter, type Key, PASTED } from './terminal';
import { escaped, fit, graphemesOf, type Row, widthOf } from './text';

const MAX_PASTE = 4096;

/** One line of text that is being edited. */
export class TextField {
  #before: string[] = [];
  #after: string[] = [];

  constructor(
    value = '',
    private readonly isSecret = false,
  ) {
    this.value = value;
  }

  get value(): string {
    return this.#before.join('') + this.#after.join('');
  }

  set value(text: string) {
    [this.#before, this.#after] = [graphemesOf(text), []];
  }

  onKey(key: Key): void {
    const [before, after] = [this.#before, this.#after];
    if (isCharacter(key)) before.push(key);
    else if (key.startsWith(PASTED))
      before.push(...graphemesOf(key.slice(PASTED.length, MAX_PASTE)));
    else if (key === 'BACKSPACE') before.pop();
    else if (key === 'DELETE') after.shift();
    else if (key === 'LEFT') after.unshift(...before.splice(-1));
    else if (key === 'RIGHT') before.push(...after.splice(0, 1));
    else if (key === 'HOME' || key === 'CTRL_A') after.unshift(...before.splice(0));
    else if (key === 'END' || key === 'CTRL_E') before.push(...after.splice(0));
    else if (key === 'CTRL_U') this.value = '';
  }

  draw(width: number, hasFocus = true): Row {
    const shown = (graphemes: string[]): string =>
      this.isSecret ? '*'.repeat(graphemes.length) : escaped(graphemes.join(''));
    if (!hasFocus) return [[fit(shown([...this.#before, ...this.#after]), width)]];
    const cursor = shown(this.#after.slice(0, 1)) || ' ';
    const room = width - widthOf(cursor);
    const start = fit(shown(this.#before), Math.min(room, widthOf(shown(this.#before))), 'end');
    return [
      [start],
      [cursor, 'selected'],
      [fit(shown(this.#after.slice(1)), room - widthOf(start))],
    ];
  }
}
