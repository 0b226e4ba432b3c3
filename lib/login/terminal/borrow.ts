import { system } from '../../system/system';
import { ignore } from '../../util/abort';

/** Leaves the alternate screen, shows the cursor, and stops colours, mouse reports and bracketed paste. */
const UNDO_FULL_SCREEN =
  '\x1b[?1047l\x1b[?25h\x1b[0m\x1b[?1000l\x1b[?1002l\x1b[?1006l\x1b[?2004l\r\n';

type Listener = (...args: unknown[]) => void;

/**
 * Detaches stdin from its current readers, such as the REPL. `'keys'` also sets raw mode, and
 * `'screen'` turns off output processing too. The returned function restores everything, and it
 * also runs when the process ends.
 */
export async function borrowTerminal(
  mode: 'lines' | 'keys' | 'screen',
): Promise<(cutShort: boolean) => void> {
  const { spawnSync } = await import('node:child_process');
  const { stdin, stdout } = process;
  const [wasRaw, wasFlowing] = [stdin.isRaw, stdin.readableFlowing];
  const readers = stdin.rawListeners('data') as Listener[];
  const isRaw = mode !== 'lines' && stdin.isTTY;
  stdin.removeAllListeners('data');
  if (isRaw) {
    stdin.setRawMode(true);
    // Node's raw mode still turns each line feed into CR LF, which upsets full-screen programs.
    if (mode === 'screen' && system.pseudoTerminal)
      spawnSync('stty', ['-opost'], { stdio: ['inherit', 'ignore', 'ignore'] });
  }

  let borrowed = true;
  const giveBack = (cutShort: boolean): void => {
    if (!borrowed) return;
    borrowed = false;
    process.off('exit', onExit);
    for (const signal of system.terminal.fatalSignals) process.off(signal, onSignal);
    if (isRaw) {
      // After a hang-up there is no terminal left to restore.
      stdin.on('error', ignore).setRawMode(false).setRawMode(wasRaw).off('error', ignore);
      if (cutShort && mode === 'screen' && stdout.isTTY) stdout.write(UNDO_FULL_SCREEN, ignore);
    }
    for (const reader of readers) stdin.on('data', reader);
    stdin[wasFlowing ? 'resume' : 'pause']();
  };
  const onExit = (): void => giveBack(true);
  const onSignal = (signal: NodeJS.Signals): void => {
    if (process.listenerCount(signal) > 1) return;
    giveBack(true);
    process.kill(process.pid, signal);
  };
  process.on('exit', onExit);
  for (const signal of system.terminal.fatalSignals) process.on(signal, onSignal);
  return giveBack;
}
