import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { ignore, waitBriefly } from '../../util/abort';
import { printable, printableLines } from '../../util/text';

/** Enough for a sign-in link and the text around it. */
const KEPT_CHARACTERS = 4000;

/**
 * What a program that carries a connection prints on its stderr. A person at the terminal sees it as
 * it comes, and anyone else finds it in the error.
 */
export class ProgramMessages {
  readonly #closed: Promise<unknown>;
  #said = '';

  constructor(
    private readonly name: string,
    private readonly child: ChildProcess,
    isShown: boolean,
  ) {
    this.#closed = once(child, 'close').catch(ignore);
    // Only in Node.js is a child's stream a Socket.
    (child.stderr as Partial<Socket>).unref?.();
    child.stderr!.setEncoding('utf8').on('data', (text: string) => {
      if (isShown) process.stderr.write(printableLines(text));
      else this.#said = (this.#said + text).slice(-KEPT_CHARACTERS);
    });
  }

  /** Says how the program ended and what it printed. Undefined while it runs and has said nothing. */
  async explain(): Promise<string | undefined> {
    await waitBriefly(this.#closed, 500);
    const { exitCode } = this.child;
    const said = printable(this.#said.trim().replace(/\s*\n\s*/g, ' '));
    if (exitCode === null) return said ? `${this.name} printed: ${said}` : undefined;
    return `${this.name} exited with code ${exitCode}${said && `: ${said}`}`;
  }
}
