import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { account, describeServer, listen, makeAccount, tool, toolEnv } from './sshd.mjs';

/** Dropbear on loopback. It has no SFTP of its own; with `sftp` it runs OpenSSH's sftp-server. */
export async function startDropbear({ sftp } = {}) {
  const user = makeAccount();
  const key = path.join(user.folder, 'host');
  const printed = execFileSync(tool('dropbearkey'), ['-t', 'ed25519', '-f', key], {
    env: toolEnv(),
    stdio: 'pipe',
  });
  fs.chownSync(key, account.uid, account.gid);
  // Dropbear gives its sessions a fixed PATH, and looks for an sftp-server that the machine may have.
  const exports = Object.entries(user.env).map(([name, value]) => `export ${name}='${value}'`);
  const script = [
    ...exports,
    `case $SSH_ORIGINAL_COMMAND in *sftp-server) ${sftp ? `exec ${tool('sftp-server')}` : 'exit 127'};; esac`,
    'eval "$SSH_ORIGINAL_COMMAND"',
  ];
  const wrapper = user.write('session.sh', script.join('\n'));
  const host = '127.0.0.1';
  const server = await listen({
    program: tool('dropbear'),
    args: (port) => [
      '-F',
      '-E',
      // Its usual window of 24 KiB would make uploads from afar take minutes.
      ...(sftp ? ['-W', '1048576'] : []),
      '-r',
      key,
      '-p',
      `${host}:${port}`,
      '-P',
      `${user.folder}/pid`,
      '-c',
      `sh ${wrapper}`,
    ],
    env: user.env,
    host,
    ready: /Not backgrounding/,
  });
  return describeServer(user, server, host, [/^ssh-ed25519 \S+/m.exec(printed)[0]]);
}
