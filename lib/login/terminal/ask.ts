// Questions for the person at this process's terminal, put as ssh puts them.
import { closeSync, openSync, writeSync } from 'node:fs';
import { PassThrough, type Readable, Writable } from 'node:stream';
import { system } from '../../system/system';
import { abortable, AbortScope, ignore, throwIfAborted } from '../../util/abort';
import { borrowTerminal } from './borrow';

export interface Question {
  text: string;
  echo: boolean;
  signal: AbortSignal;
}

function openTty(side: 'input' | 'output'): number | undefined {
  try {
    return openSync(system.terminal[side], 'r+');
  } catch {
    return undefined;
  }
}

/** Writes to the terminal even where stderr is redirected. */
export function tell(text: string): void {
  const tty = openTty('output');
  try {
    writeSync(tty ?? 2, text);
  } catch {
    // A terminal that has hung up is noticed by the next read.
  } finally {
    if (tty !== undefined) closeSync(tty);
  }
}

/**
 * Opens the terminal for reading single keys. If that is stdin, its other readers, such as the
 * REPL, are detached until giveBack().
 */
async function borrowKeyboard(): Promise<{ keys: Readable; giveBack(): void } | undefined> {
  const { isatty, ReadStream } = await import('node:tty');
  if (isatty(0) && process.stdin.isTTY) {
    const giveBack = await borrowTerminal('keys');
    return { keys: process.stdin, giveBack: () => giveBack(false) };
  }
  const tty = openTty('input');
  if (tty === undefined) return undefined;
  const keys = new ReadStream(tty).on('error', ignore).setRawMode(true);
  return {
    keys,
    giveBack() {
      // libuv reopens the terminal where it can. It then does not close our descriptor, so we must.
      const isOurs = (keys as unknown as { _handle?: { fd: number } })._handle?.fd !== tty;
      keys.setRawMode(false).destroy();
      if (isOurs) closeSync(tty);
    },
  };
}

async function readLine(
  keys: Readable,
  { text, echo, signal }: Question,
): Promise<string | undefined> {
  const { createInterface } = await import('node:readline');
  const lastLine = text.slice(text.lastIndexOf('\n') + 1);
  tell(echo ? text.slice(0, text.length - lastLine.length) : text);
  const output = new Writable({
    write(chunk: Buffer, _, done) {
      if (echo) tell(chunk.toString());
      done();
    },
  });
  // readline gets a separate stream, so that no 'keypress' listener of stdin sees the secret.
  const input = new PassThrough();
  const editor = createInterface({
    input,
    output,
    terminal: true,
    historySize: 0,
    prompt: lastLine,
  });
  const pass = (chunk: Buffer): void => void input.write(chunk);
  const hangUp = (): void => editor.close();
  const interrupt = new AbortController();
  keys.on('data', pass).once('end', hangUp).resume();
  let answer: string | undefined;
  try {
    const line = new Promise<string | undefined>((resolve) =>
      editor.once('line', resolve).once('close', resolve),
    );
    editor
      .on('SIGINT', () => interrupt.abort(new Error('Ctrl-C was pressed')))
      .on('SIGTSTP', ignore)
      .prompt();
    return (answer = await new AbortScope(signal, interrupt.signal).run((combinedSignal) =>
      abortable(line, combinedSignal),
    ));
  } finally {
    keys.off('data', pass).off('end', hangUp);
    editor.close();
    if (!echo || answer === undefined) tell('\n');
  }
}

async function askProgram(
  program: string,
  { text, signal }: Question,
): Promise<string | undefined> {
  const { execFile } = await import('node:child_process');
  const answer = new Promise<string | undefined>((resolve) => {
    execFile(program, [text], { signal }, (error, stdout) =>
      resolve(error ? undefined : stdout.split(/\r?\n/)[0]),
    ).stdin?.end();
  });
  return abortable(answer, signal);
}

async function askNow(question: Question): Promise<string | undefined> {
  throwIfAborted(question.signal);
  const { SSH_ASKPASS: program, SSH_ASKPASS_REQUIRE: rule, DISPLAY, WAYLAND_DISPLAY } = process.env;
  const mayRun = program && rule !== 'never' && (rule === 'force' || DISPLAY || WAYLAND_DISPLAY);
  const keyboard =
    mayRun && (rule === 'force' || rule === 'prefer') ? undefined : await borrowKeyboard();
  if (!keyboard) return mayRun ? askProgram(program, question) : undefined;
  try {
    return await readLine(keyboard.keys, question);
  } finally {
    keyboard.giveBack();
  }
}

let previous: Promise<unknown> = Promise.resolve();

/**
 * Asks a question, after any earlier one has been answered. Returns undefined where there is no
 * terminal, or on Ctrl-D. Ctrl-C is an AbortError.
 */
export async function ask(question: Question): Promise<string | undefined> {
  const answer = previous.then(() => askNow(question));
  previous = answer.then(ignore, ignore);
  return abortable(answer, question.signal);
}
