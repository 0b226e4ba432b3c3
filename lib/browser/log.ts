import { TransferError } from '../index';
import { fit, type Row, wrap } from './text';

const MAX_ENTRIES = 1000;

/** What has happened, for the foot of the screen. It is kept in memory only. */
export class Log {
  readonly #entries: { text: string; isError: boolean }[] = [];

  constructor(private readonly onChange: () => void) {}

  add(message: string, isError = false): void {
    const time = new Date().toTimeString().slice(0, 8);
    this.#entries.push({ text: `${time} ${isError ? 'Error: ' : ''}${message}`, isError });
    if (this.#entries.length > MAX_ENTRIES) this.#entries.shift();
    this.onChange();
  }

  failure(error: unknown): void {
    if (isCancelled(error)) return this.add('Cancelled');
    for (const each of error instanceof TransferError ? error.errors : [error])
      this.add(each instanceof Error ? each.message : String(each), true);
  }

  get text(): string {
    return this.#entries.map(({ text }) => text).join('\n');
  }

  /** The latest lines, as exactly this many rows. Of an entry that has more, they are the first. */
  draw(width: number, height: number): Row[] {
    const rows = this.#entries.slice(-height).flatMap(({ text, isError }) =>
      wrap(text, width)
        .slice(0, height)
        .map((line): Row => [[fit(line, width), isError ? 'error' : 'plain']]),
    );
    const latest = rows.slice(Math.max(0, rows.length - height));
    return Array.from({ length: height }, (_, index) => latest[index] ?? []);
  }
}

export const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

export const isCancelled = (error: unknown): boolean => codeOf(error) === 'ABORT_ERR';
