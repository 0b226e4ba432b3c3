// A throwaway PostgreSQL on loopback, without privileges.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { postgresFolder } from '../../scripts/setup/other-servers.mjs';
import { account, listen, makeAccount, reachable, toolEnv, USER } from './sshd.mjs';

function programsUnder(root) {
  const versions = path.join(root, 'usr/lib/postgresql');
  return (fs.existsSync(versions) ? fs.readdirSync(versions) : [])
    .map((version) => path.join(versions, version, 'bin'))
    .find((folder) => fs.existsSync(path.join(folder, 'initdb')));
}

/** Resolves with the `port`, and the `user` who needs no password. */
export async function startPostgres() {
  const unpacked = reachable(postgresFolder);
  const programs = programsUnder(unpacked) ?? programsUnder('/');
  if (!programs) throw new Error('the tests need PostgreSQL');
  const { folder, env: accountEnv } = makeAccount();
  const env = { ...accountEnv, ...toolEnv(unpacked), TZ: 'GMT' };
  const data = path.join(folder, 'data');
  execFileSync(path.join(programs, 'initdb'), ['--no-sync', '--auth=trust', data], {
    ...account,
    env,
    cwd: folder,
  });
  const server = await listen({
    program: path.join(programs, 'postgres'),
    args: (port) => ['-D', data, '-h', '127.0.0.1', '-p', String(port), '-k', '', '-c', 'jit=off'],
    env,
    host: '127.0.0.1',
    ready: /ready to accept connections/,
  });
  return { ...server, user: USER };
}
