// The copies that run behind the screen, one after another.
import { formatBytes, formatTime, RateMeter } from '../cli/figures';
import { FileTransfer, type Progress, TransferError } from '../index';
import { isCancelled, type Log } from './log';
import { counted } from './pane-view';
import { fit, type Row } from './text';

export interface Transfer {
  /** What is copied, in words. */
  what: string;
  source: FileTransfer;
  paths: string[];
  target: FileTransfer;
  folder: string;
  overwrites: boolean;
  /** Called at the end, whatever the outcome. */
  onEnd(): void;
}

export class Transfers {
  readonly #waiting: Transfer[] = [];
  #running?: {
    transfer: Transfer;
    controller: AbortController;
    meter: RateMeter;
    progress?: Progress;
  };
  #ended: Promise<void> = Promise.resolve();

  constructor(private readonly log: Log) {}

  get isBusy(): boolean {
    return this.#running !== undefined;
  }

  add(transfer: Transfer): void {
    this.#waiting.push(transfer);
    if (!this.isBusy) this.#ended = this.#runAll();
  }

  /** Cancels the running copy and those that wait. Resolves when its temporary files are removed. */
  cancel(): Promise<void> {
    for (const { what } of this.#waiting.splice(0)) this.log.add(`Cancelled the copy of ${what}`);
    this.#running?.controller.abort();
    return this.#ended;
  }

  async #runAll(): Promise<void> {
    for (let transfer; (transfer = this.#waiting.shift());) {
      await this.#run(transfer);
      transfer.onEnd();
    }
    this.#running = undefined;
  }

  async #run(transfer: Transfer): Promise<void> {
    const { what, source, paths, target, folder, overwrites } = transfer;
    const { log } = this;
    this.#running = { transfer, controller: new AbortController(), meter: new RateMeter() };
    const running = this.#running;
    try {
      const { files, bytes, skipped, unchanged } = await source.copyTo(paths, target, folder, {
        // Also where nothing was in the way when the user was asked, because something may be by now.
        skipExisting: !overwrites,
        signal: running.controller.signal,
        onProgress: (progress) => (running.progress = progress),
      });
      for (const path of skipped)
        log.add(`${path} is no regular file or folder, and was not copied`, true);
      const kept = unchanged ? `; ${unchanged} existed and were left` : '';
      log.add(`Copied ${what}: ${counted(files, 'file')}, ${formatBytes(bytes)}${kept}`);
    } catch (error) {
      if (isCancelled(error)) return log.add(`Cancelled the copy of ${what}`);
      log.failure(error);
      log.add(
        `The copy of ${what} ${error instanceof TransferError ? 'is incomplete' : 'has failed'}`,
        true,
      );
    }
  }

  /** Undefined while nothing runs. */
  draw(width: number): Row | undefined {
    if (!this.#running) return undefined;
    const { transfer, meter, progress: { bytes = 0, totalBytes = 0 } = {} } = this.#running;
    const rate = meter.measure(bytes);
    const figures = [
      `${totalBytes > 0 ? Math.min(100, Math.floor((100 * bytes) / totalBytes)) : 0}% of ${formatBytes(totalBytes)}`,
      `${formatBytes(rate)}/s`,
      `${formatTime(Math.ceil((totalBytes - bytes) / rate))} left`,
      ...(this.#waiting.length > 0 ? [`+${this.#waiting.length}`] : []),
      'x cancel ',
    ].join('  ');
    return [
      [fit(` Copying ${transfer.what}`, width - figures.length - 1), 'marked'],
      [` ${figures}`, 'marked'],
    ];
  }
}
