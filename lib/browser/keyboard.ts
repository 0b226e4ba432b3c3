import type { Key } from './terminal';

/** The keys that have been pressed, for whoever asks next: a screen, or a dialog over it. */
export class Keyboard {
  readonly #waiting: Key[] = [];
  #reader?: (key: Key) => void;
  #isClosed = false;

  get isUnattended(): boolean {
    return !this.#reader;
  }

  add(key: Key): void {
    const reader = this.#reader;
    this.#reader = undefined;
    if (reader) reader(key);
    else this.#waiting.push(key);
  }

  /** Resolves with Escape after close() or an abort, which ends every dialog. */
  async next(signal?: AbortSignal): Promise<Key> {
    if (this.#isClosed || signal?.aborted) return 'ESCAPE';
    const escape = (): void => this.add('ESCAPE');
    signal?.addEventListener('abort', escape);
    const key =
      this.#waiting.shift() ?? (await new Promise<Key>((resolve) => (this.#reader = resolve)));
    signal?.removeEventListener('abort', escape);
    return key;
  }

  /** Drops what was typed ahead, which was not meant as the answer to a question that nobody expected. */
  discard(): void {
    this.#waiting.length = 0;
  }

  close(): void {
    this.#isClosed = true;
    this.add('ESCAPE');
  }
}
