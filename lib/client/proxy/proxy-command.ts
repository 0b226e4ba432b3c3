import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { readSshOptions } from '../../login/config/keywords';
import type { Settings } from '../../login/config/settings';
import { expandCommand, userShell } from '../../login/config/tokens';
import { ignore, waitBriefly } from '../../util/abort';
import { printable } from '../../util/text';
import type { Transport } from './bridge';

export async function runProxyCommand(command: string, settings: Settings): Promise<Transport> {
  const line = expandCommand('ProxyCommand', command, settings);
  // A command from `sshOptions` runs in /bin/sh, so that it does not depend on the shell of whoever
  // runs the program.
  const isOwn = readSshOptions(settings.options.sshOptions).ProxyCommand !== undefined;
  const { spawn } = await import('node:child_process');
  const child = spawn(isOwn ? '/bin/sh' : userShell(), ['-c', `exec ${line}`]);
  await once(child, 'spawn');
  let said = '';
  child.stderr.on('data', (text) => (said = (said + String(text)).slice(-500)));
  // The child must not keep the process alive, because the session decides that.
  for (const part of [child, child.stdin as Socket, child.stdout as Socket, child.stderr as Socket])
    part.unref();
  const closed = once(child, 'close').catch(ignore);
  const stream = Duplex.from({ readable: child.stdout, writable: child.stdin });
  return {
    stream,
    close() {
      stream.destroy();
      child.kill('SIGHUP');
    },
    async explain() {
      await waitBriefly(closed, 500);
      return child.exitCode === null
        ? undefined
        : `ProxyCommand exited with code ${child.exitCode}: ${printable(said.trim())}`;
    },
  };
}
