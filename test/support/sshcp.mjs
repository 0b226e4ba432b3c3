import { once } from 'node:events';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { ROOT } from './helpers.mjs';
import { launch, USER } from './sshd.mjs';

export const SSHCP = path.join(ROOT, 'dist/sshcp.js');
export const at = (remotePath) => `${USER}@127.0.0.1:${remotePath}`;

export const flagsFor = ({ port, identity, knownHosts }) => [
  '-F',
  'none',
  '-P',
  String(port),
  ...(identity ? ['-i', identity] : []),
  '-o',
  `UserKnownHostsFile=${knownHosts}`,
];

/** Without a terminal. The result has the `child`, and resolves when that has ended. */
export function sshcp(args, { env, ...options } = {}) {
  const child = launch(process.execPath, [SSHCP, ...args], {
    env: { ...process.env, ...env },
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
    ...options,
  });
  const ending = Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')]);
  return Object.assign(
    ending.then(([stdout, stderr, [code, signal]]) => ({ status: code ?? signal, stdout, stderr })),
    { child },
  );
}
