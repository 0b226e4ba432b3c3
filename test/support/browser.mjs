// sshbrowse in tmux, as a user has it.
import fs from 'node:fs';
import path from 'node:path';
import { ROOT, until, workspace } from './helpers.mjs';
import { startTmux } from './tmux.mjs';

export const SSHBROWSE = path.join(ROOT, 'dist/sshbrowse.js');

/** `cwd` is the left pane's folder. `ended()` resolves with how the program left the terminal. */
export async function browse(args, { cwd, env = {}, cols = 80, rows = 24 }) {
  const { at, file } = workspace();
  const variables = Object.entries({ LANG: 'C.UTF-8', TZ: 'UTC', ...env }).map((pair) =>
    pair.join('='),
  );
  const words = ['env', '-u', 'NO_COLOR', ...variables, process.execPath, SSHBROWSE, ...args].map(
    (word) => `'${word}'`,
  );
  const script = file('run', `echo $$ >${at('pid')}; exec ${words.join(' ')}`);
  const line = `cd ${cwd}; echo before; stty -g >${at('before')}; sh ${script}; status=$?; stty -g >${at('after')}; echo "status $status"`;
  const terminal = await startTmux(line, { cols, rows });
  const { tmux, shows } = terminal;
  return {
    ...terminal,
    press: (...keys) => tmux('send-keys', ...keys),
    /** Types text, and Enter after it. */
    answer: (text) => tmux('send-keys', '-l', '--', `${text}\r`),
    pid: () => Number(fs.readFileSync(at('pid'))),
    async ended() {
      await shows(/status \d+/);
      await until(() => fs.existsSync(at('after')));
      const isRestored =
        fs.readFileSync(at('before')).equals(fs.readFileSync(at('after'))) &&
        (await tmux('display', '-p', '#{alternate_on}#{cursor_flag}')) === '01\n';
      return { isRestored, screen: (await terminal.screen()).trim() };
    },
  };
}
