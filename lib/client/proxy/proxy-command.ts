import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { readSshOptions } from '../../login/config/keywords';
import type { Settings } from '../../login/config/settings';
import { expandCommand } from '../../login/config/tokens';
import { system } from '../../system/system';
import type { Transport } from './bridge';
import { ProgramMessages } from './program-messages';

/** The milliseconds allowed for a command that may wait for the user to sign in with a browser. */
const SIGN_IN_TIMEOUT = 300_000;

export async function runProxyCommand(
  command: string,
  settings: Settings<{ interactive?: boolean }>,
): Promise<Transport> {
  const line = expandCommand('ProxyCommand', command, settings);
  // A command from `sshOptions` runs in the standard shell, so that it does not depend on the shell of whoever
  // runs the program.
  const isOwn = readSshOptions(settings.options.sshOptions).ProxyCommand !== undefined;
  const { spawn } = await import('node:child_process');
  const child = spawn(...system.shell(line, isOwn ? 'standard' : 'user', true));
  await once(child, 'spawn');
  const { interactive = false } = settings.options;
  const messages = new ProgramMessages('ProxyCommand', child, interactive);
  // The child must not keep the process alive, because the session decides that.
  for (const part of [child, child.stdin as Socket, child.stdout as Socket]) part.unref?.();
  const stream = Duplex.from({ readable: child.stdout, writable: child.stdin });
  return {
    stream,
    close() {
      stream.destroy();
      system.hangUp(child);
    },
    explain: () => messages.explain(),
    timeout: interactive ? SIGN_IN_TIMEOUT : undefined,
  };
}
