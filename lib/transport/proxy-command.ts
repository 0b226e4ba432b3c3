import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { Target } from '../session/target';
import { briefly, ignore } from '../util/abort';
import { printable } from '../util/text';
import { invalidValue } from '../util/validate';
import type { Transport } from './bridge';

/** Quoting would not do: the token may stand inside quotes, or be passed on to another shell. */
const HARMLESS = /^[\p{L}\p{N}_.:][\p{L}\p{N}_.:@+%-]*$/u;

function expandTokens(command: string, { host, port, user }: Required<Target>): string {
  const tokens: Record<string, string | undefined> = { h: host, n: host, p: String(port), r: user };
  return command.replace(/%(.?)/gs, (whole, letter: string) => {
    if (letter === '%') return '%';
    const value = tokens[letter];
    if (value === undefined) throw invalidValue('ProxyCommand', `has the unknown token ${whole}`);
    if (HARMLESS.test(value)) return value;
    throw invalidValue(
      'ProxyCommand',
      `cannot take '${printable(value)}' for ${whole}: a shell could read it as syntax`,
    );
  });
}

export async function runProxyCommand(
  command: string,
  target: Required<Target>,
): Promise<Transport> {
  const line = expandTokens(command, target);
  const { spawn } = await import('node:child_process');
  const child = spawn('/bin/sh', ['-c', `exec ${line}`]);
  await once(child, 'spawn');
  let said = '';
  child.stderr.on('data', (text) => (said = (said + String(text)).slice(-500)));
  // The session says whether the process stays alive.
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
      await briefly(closed, 500);
      return child.exitCode === null
        ? undefined
        : `ProxyCommand exited with code ${child.exitCode}: ${printable(said.trim())}`;
    },
  };
}
