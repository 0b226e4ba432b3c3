// Runs a command through sudo. The password goes to the command's stdin, so it is sent only after
// sudo's prompt, and the input only after sudo has accepted it.
import { randomBytes } from 'node:crypto';
import { abortable, ignore } from '../../util/abort';
import type { MaybePromise } from '../../util/maybe-promise';
import { commandLine, quote } from '../../util/shell-quoting';
import { printableLines } from '../../util/text';
import * as check from '../../util/validate';
import type { ChannelCore } from '../channel/core';
import type { ReceiveQueue } from '../channel/receive-queue';

/** How to run a command through sudo. */
export interface SudoOptions {
  /** The user to run the command as. Default: root. */
  user?: string | undefined;
  /** Your password, or a function that gives it. It is used only if sudo asks for it. */
  password?: string | (() => MaybePromise<string>) | undefined;
}

export const checkSudo: check.Check = (value, name) => {
  if (typeof value === 'boolean') return;
  check.exactly(value, { user: check.word, password: check.orFunction(check.oneLine) }, name);
};

/** How much is kept of what sudo prints before the command starts. */
const MAX_KEPT = 16 << 10;

/** Whether a failed command's output is the refusal of `sudo -n`. The second text is sudo-rs's. */
export const lacksPassword = (output: string): boolean =>
  /^sudo(-rs)?: (a password|interactive authentication) is required\s*$/m.test(output);

export class Sudo {
  readonly #options: SudoOptions;
  /** Starts each mark that the line prints. A digit follows: 1 and 2 are prompts, 0 is the start. */
  readonly #mark = `sudo-${randomBytes(12).toString('hex')}-`;
  /** What the marked stream has had so far, as one character for each byte. */
  #unread = '';
  #said = '';
  #password?: Promise<string>;

  constructor(options: SudoOptions | true) {
    this.#options = options === true ? {} : options;
  }

  /**
   * The line that runs `words` in `folder`, both quoted, and keeps the variables `names`. sudo is
   * given the program itself wherever it can be, because sudoers may allow that and no shell.
   */
  line(words: Buffer, folder: Buffer | undefined, names: string[]): Buffer {
    const { user, password } = this.#options;
    const asUser = user === undefined ? '' : ` -u ${quote(user).toString()}`;
    const flags = asUser + (names.length > 0 ? ` --preserve-env=${names.join()}` : '');
    const run = `sudo -n${flags} -- "$@"`;
    const start = `printf ${this.#mark}0 >&2`;
    const script = commandLine(
      'set --',
      words,
      ';',
      // A folder may be open only to the other user.
      ...(folder
        ? ['cd', folder, `2>/dev/null || set -- sh -c 'cd "$0" && exec "$@"'`, folder, '"$@";']
        : []),
      password === undefined
        ? `exec ${run}`
        : // sudo remembers a password for the children of one shell, so there is no exec here. Where
          // it is set to remember none, only a shell of its own can tell that the command starts.
          `LC_ALL=C sudo -S -p ${this.#mark}1${asUser} -v >&2 || exit; ` +
            `if sudo -n${asUser} -v 2>/dev/null; then ${start}; ${run}; ` +
            `else sudo -S -p ${this.#mark}2${flags} -- sh -c '${start}; exec "$@"' sh "$@"; fi; exit`,
    );
    // The login shell may be csh or fish.
    return commandLine('exec sh -c', quote(script));
  }

  /**
   * Answers sudo's prompts on `stream`, and hides them. Resolves when the command starts. Call it
   * before the line is sent.
   */
  authorize(core: ChannelCore, stream: ReceiveQueue, signal: AbortSignal): Promise<void> {
    if (this.#options.password === undefined) return Promise.resolve();
    const answered = new Set<string>();
    const authorizing = new Promise<void>((resolve, reject) => {
      stream.screen = (chunk) => {
        this.#unread += chunk.toString('latin1');
        for (let digit; (digit = this.#nextMark()); answered.add(digit)) {
          if (digit === '0') {
            stream.screen = undefined;
            resolve();
            return Buffer.from(this.#unread, 'latin1');
          }
          if (answered.has(digit)) reject(wrongPassword(core));
          else this.#sendPassword(core).catch(reject);
        }
        return Buffer.alloc(0);
      };
      void core.whenEnded().then(async () => reject(core.error ?? (await this.#refusal(core))));
    });
    return abortable(authorizing, signal);
  }

  #nextMark(): string | undefined {
    const found = new RegExp(`${this.#mark}(\\d)`).exec(this.#unread);
    const end = found?.index ?? Math.max(0, this.#unread.length - this.#mark.length);
    this.#said = (this.#said + this.#unread.slice(0, end)).slice(-MAX_KEPT);
    this.#unread = this.#unread.slice(end + (found?.[0].length ?? 0));
    return found?.[1];
  }

  async #sendPassword(core: ChannelCore): Promise<void> {
    const { password } = this.#options;
    this.#password ??= Promise.resolve(typeof password === 'function' ? password() : password!);
    check.oneLine(await this.#password, 'the password for sudo');
    await core.write(Buffer.from(`${await this.#password}\n`)).catch(ignore);
  }

  async #refusal(core: ChannelCore): Promise<Error> {
    const said = Buffer.from(this.#said + this.#unread, 'latin1').toString();
    if (/incorrect password attempt/.test(said)) return wrongPassword(core);
    // A terminal may have echoed it.
    const password = await Promise.race([this.#password, Promise.resolve('')]).catch(ignore);
    const shown = printableLines(
      (password ? said.replaceAll(password, '…') : said).trim().slice(-500),
    );
    return core.thread.fail('SUDO_FAILED', `sudo did not start the command: ${shown}`, core);
  }
}

const wrongPassword = (core: ChannelCore): Error =>
  core.thread.fail('SUDO_PASSWORD_WRONG', 'sudo refused the password', core);
