import type { Progress } from '../transfer/engine/options';

const REDRAW_EVERY = 200;
/** The rate that is shown is the average over this many milliseconds. */
const RATE_SPAN = 5000;

export function formatBytes(bytes: number): string {
  const power = Math.max(0, Math.min(5, Math.floor(Math.log2(bytes) / 10)));
  return power === 0
    ? `${Math.round(bytes)} B`
    : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGTP'[power - 1]}iB`;
}

function formatTime(seconds: number): string {
  if (!(seconds < 360_000)) return '--:--';
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map((part) =>
    String(Math.floor(part)).padStart(2, '0'),
  );
  return parts.slice(seconds < 3600 ? 1 : 0).join(':');
}

/** One line of a terminal, redrawn in place. It appears with the first progress, after any questions. */
export class ProgressBar {
  readonly #samples: { at: number; bytes: number }[] = [];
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
    this.#samples.push({ at: now, bytes });
    while (now - this.#samples[0]!.at > RATE_SPAN) this.#samples.shift();
    const since = isLast ? { at: this.#started, bytes: 0 } : this.#samples[0]!;
    const rate = now - since.at > 50 ? ((bytes - since.bytes) / (now - since.at)) * 1000 : 0;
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
