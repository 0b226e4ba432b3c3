// The figures of a transfer, for people to read.

/** The rate that is shown is the average over this many milliseconds. */
const RATE_SPAN = 5000;

export function formatBytes(bytes: number): string {
  const power = Math.max(0, Math.min(5, Math.floor(Math.log2(bytes) / 10)));
  return power === 0
    ? `${Math.round(bytes)} B`
    : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGTP'[power - 1]}iB`;
}

export function formatTime(seconds: number): string {
  if (!(seconds < 360_000)) return '--:--';
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map((part) =>
    String(Math.floor(part)).padStart(2, '0'),
  );
  return parts.slice(seconds < 3600 ? 1 : 0).join(':');
}

export class RateMeter {
  readonly #samples: { at: number; bytes: number }[] = [];

  /** Takes the bytes that have arrived so far, and returns the bytes a second of late. */
  measure(bytes: number): number {
    const now = performance.now();
    this.#samples.push({ at: now, bytes });
    while (now - this.#samples[0]!.at > RATE_SPAN) this.#samples.shift();
    const since = this.#samples[0]!;
    return rateOf(bytes - since.bytes, now - since.at);
  }
}

/** Bytes a second, or 0 if the time is too short to tell. */
export const rateOf = (bytes: number, milliseconds: number): number =>
  milliseconds > 50 ? (bytes / milliseconds) * 1000 : 0;
