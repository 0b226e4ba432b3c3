// Text in a terminal's cells.
import stringWidth from 'string-width';

export type Style = 'plain' | 'bold' | 'dim' | 'selected' | 'folder' | 'link' | 'marked' | 'error';
export type Span = [text: string, style?: Style];
export type Row = Span[];

const segmenter = new Intl.Segmenter();
const isAscii = (text: string): boolean => /^[ -~]*$/.test(text);

export const graphemesOf = (text: string): string[] =>
  isAscii(text) ? [...text] : Array.from(segmenter.segment(text), ({ segment }) => segment);

/**
 * Spells out what would drive the terminal, reorder the line or not show: control and format
 * characters, and the bytes of a name that is not UTF-8.
 */
export const escaped = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Cs}\u2028\u2029]/gu, (character) => {
    const code = character.codePointAt(0)!;
    const byte = code >= 0xdc80 && code <= 0xdcff ? code - 0xdc00 : code;
    return byte > 0xff ? `\\u${code.toString(16)}` : `\\x${byte.toString(16).padStart(2, '0')}`;
  });

export const widthOf = (text: string): number => (isAscii(text) ? text.length : stringWidth(text));

/** How many of these characters fit the width. */
function countFitting(graphemes: string[], width: number): number {
  const over = graphemes.findIndex((grapheme) => (width -= widthOf(grapheme)) < 0);
  return over < 0 ? graphemes.length : over;
}

/** Escapes text, and cuts or pads it to exactly this many cells. `keep` is the end that is not cut. */
export function fit(text: string, width: number, keep: 'start' | 'end' = 'start'): string {
  if (width <= 0) return '';
  let shown = escaped(text);
  if (widthOf(shown) > width) {
    const all = graphemesOf(shown);
    shown =
      keep === 'start'
        ? `${all.slice(0, countFitting(all, width - 1)).join('')}…`
        : `…${all.slice(all.length - countFitting(all.toReversed(), width - 1)).join('')}`;
  }
  return shown + ' '.repeat(Math.max(0, width - widthOf(shown)));
}

/** Escapes text, and breaks it into lines of at most this many cells, between words where it can. */
export function wrap(text: string, width: number): string[] {
  return text.split('\n').flatMap((paragraph) => {
    const rest = graphemesOf(escaped(paragraph.slice(0, 8192)));
    const lines: string[] = [];
    do {
      const count = Math.max(1, countFitting(rest, width));
      const space = count < rest.length ? rest.lastIndexOf(' ', count) : -1;
      lines.push(rest.splice(0, space > 0 ? space : count).join(''));
      if (space > 0) rest.shift();
    } while (rest.length > 0);
    return lines;
  });
}

/** The part of a row between two columns. A wide character that is cut in half becomes a space. */
export function sliceRow(row: Row, start: number, end: number): Row {
  let column = 0;
  const sliced = row.map(([text, style]): Span => {
    const kept = graphemesOf(text).map((grapheme) => {
      const [from, to] = [column, (column += widthOf(grapheme))];
      return from >= start && to <= end
        ? grapheme
        : ' '.repeat(Math.max(0, Math.min(to, end) - Math.max(from, start)));
    });
    return [kept.join(''), style];
  });
  return [...sliced, [' '.repeat(Math.max(0, end - Math.max(column, start)))]];
}
