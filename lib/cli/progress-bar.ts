import type { Progress } from '../transfer/engine/options';
import { formatBytes, formatTime, RateMeter, rateOf } from './figures';

const REDRAW_EVERY = 200;

/** One line of a terminal, redrawn in place. It appears with the first progress, after any questions. */
export class ProgressBar {
  readonly #meter = new RateMeter();
  #progress?: Progress;
  #timer?: NodeJS.Timeout;
  #started = 0;

  constructor(private readonly terminal: NodeJS.WriteStream) {}

  update(progress: Progress): void {
    this.#progress = progress;
    if (this.#timer) return;
    this.#started = performance.now();
    // The bar is redrawn on a timer, so that the rate falls when the copy stalls.
    this.#timer = setInterval(() => this.#draw(), REDRAW_EVERY).unref();
    this.#draw();
  }

  /** Erases the bar, so that a line of text can be printed. */
  clear(): void {
    if (this.#timer) this.terminal.write('\r\x1b[K');
  }

  finish(): void {
    if (!this.#timer) return;
    clearInterval(this.#timer);
    this.#draw(true);
    this.terminal.write('\n');
    this.#timer = undefined;
  }

  #draw(isLast = false): void {
    const { bytes, totalBytes, files, totalFiles } = this.#progress!;
    const now = performance.now();
    const rate = isLast ? rateOf(bytes, now - this.#started) : this.#meter.measure(bytes);
    const share = totalBytes > 0 ? Math.min(1, bytes / totalBytes) : Number(files >= totalFiles);
    const time = isLast
      ? `in ${formatTime((now - this.#started) / 1000)}`
      : `${formatTime(Math.ceil((totalBytes - bytes) / rate))} left`;
    const figures = [
      `${formatBytes(bytes)}/${formatBytes(totalBytes)}`,
      rate > 0 || !isLast ? `${formatBytes(rate)}/s`.padStart(12) : '',
      `${files}/${totalFiles} files`,
      time,
    ];
    // A line that wrapped could not be drawn over.
    const columns = (this.terminal.columns || 80) - 1;
    const percent = `${Math.floor(share * 100)}%`.padStart(4);
    const text = figures
      .filter(Boolean)
      .slice(columns < 60 ? 1 : 0)
      .join('  ');
    const width = Math.min(40, Math.max(0, columns - Math.max(text.length, 58) - 8));
    const bar = width < 5 ? '' : `[${'='.repeat(Math.floor(share * width)).padEnd(width)}] `;
    this.terminal.write(`\r${`${percent} ${bar}${text}`.slice(0, columns)}\x1b[K`);
  }
}
