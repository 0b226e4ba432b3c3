// The manager that runs one screen at a time, and the context that it passes from each to the next.
import { FileTransfer } from '../index';
import type { Address, Settings } from './connecting';
import { Dialogs } from './dialogs';
import { Keyboard } from './keyboard';
import { Log } from './log';
import type { Key, Terminal } from './terminal';
import type { Row } from './text';

export interface Context {
  readonly settings: Settings;
  readonly log: Log;
  readonly dialogs: Dialogs;
  readonly local: FileTransfer;
  /** What the form has, or the browser is connected to. */
  address: Address;
  remote?: FileTransfer;
  /** Draws the screen soon, after a change that no key has caused. */
  readonly redraw: () => void;
}

type ScreenName = 'connect' | 'browser';
export type Next = ScreenName | 'quit';

/** `signal` aborts when the user presses Escape while the screen is busy, or the program ends. */
export interface Screen {
  /** May name another screen to go on to at once. */
  create(signal: AbortSignal): Promise<Next | void>;
  draw(width: number, height: number): Row[];
  onKey(key: Key, signal: AbortSignal): Promise<Next | void>;
  destroy(): Promise<void>;
}

const FRAME = 16;

export class ScreenManager {
  readonly context: Context;
  readonly #keyboard = new Keyboard();
  #screen?: Screen;
  #work = new AbortController();
  #isFrameDue = false;
  #isStopping = false;

  constructor(
    private readonly terminal: Terminal,
    given: Pick<Context, 'settings' | 'local' | 'address'>,
  ) {
    const redraw = (): void => this.redraw();
    this.context = {
      ...given,
      redraw,
      log: new Log(redraw),
      dialogs: new Dialogs(this.#keyboard, redraw),
    };
  }

  /** Keys wait in order while the screen is busy, except that Escape cancels what it is busy with. */
  press(key: Key): void {
    if (key === 'ESCAPE' && this.#keyboard.isUnattended && this.context.dialogs.isBusy)
      this.#work.abort();
    else this.#keyboard.add(key);
  }

  stop(): void {
    this.#isStopping = true;
    this.#work.abort();
    this.#keyboard.close();
  }

  redraw(): void {
    if (this.#isFrameDue) return;
    this.#isFrameDue = true;
    setTimeout(() => {
      this.#isFrameDue = false;
      const { width, height } = this.terminal.size;
      this.terminal.draw(
        this.context.dialogs.drawOver(this.#screen?.draw(width, height) ?? [], width, height),
      );
    }, FRAME).unref();
  }

  async run(
    screens: Record<ScreenName, new (context: Context) => Screen>,
    first: Next,
  ): Promise<void> {
    for (let next: Next | void = first; next !== 'quit' && !this.#isStopping;) {
      const screen: Screen = (this.#screen = new screens[next](this.context));
      next = await this.#guarded((signal) => screen.create(signal));
      while (!next) {
        const key = await this.#keyboard.next();
        next = this.#isStopping
          ? 'quit'
          : await this.#guarded((signal) => screen.onKey(key, signal));
      }
      await this.#guarded(() => screen.destroy());
    }
    await this.context.remote?.disconnect();
  }

  /** An error goes to the log, and never ends the program. */
  async #guarded(step: (signal: AbortSignal) => Promise<Next | void>): Promise<Next | void> {
    this.#work = new AbortController();
    this.redraw();
    try {
      return await step(this.#work.signal);
    } catch (error) {
      this.context.log.failure(error);
    } finally {
      this.redraw();
    }
  }
}
