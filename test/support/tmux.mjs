import { onTestFinished, vi, expect } from 'vitest';
import { run, workspace } from './helpers.mjs';

/** A terminal in which a shell runs `line`. It stays on show for a minute after that. */
export async function startTmux(line, { cols = 80, rows = 20 } = {}) {
  const socket = workspace().at('tmux');
  const tmux = async (...args) =>
    (await run('tmux', ['-u', '-S', socket, '-f', '/dev/null', ...args])).stdout;
  await tmux(
    'new-session',
    '-d',
    '-x',
    String(cols),
    '-y',
    String(rows),
    'sh',
    '-c',
    `${line}; sleep 60`,
  );
  onTestFinished(() => tmux('kill-server'));
  const screen = () => tmux('capture-pane', '-p', '-J');
  return {
    tmux,
    screen,
    shows: (pattern) =>
      vi.waitFor(async () => expect(await screen()).toMatch(pattern), {
        timeout: 15_000,
        interval: 20,
      }),
    type: (keys) => tmux('send-keys', keys, 'Enter'),
  };
}
