// The SSH and FTP servers besides OpenSSH and Dropbear that the tests run, a PostgreSQL for tunnels, and sudo.
// Installing them would add accounts and services to the machine, so they are unpacked.
import fs from 'node:fs';
import path from 'node:path';
import { hasApt, install, isInstalled, unpack } from './apt.mjs';
import { cache, whenStale } from './shell.mjs';

export const serversFolder = path.join(cache, 'servers');
/** It has no server in it where the machine has PostgreSQL installed. */
export const postgresFolder = path.join(cache, 'postgres');

export const sudoFolder = path.join(cache, 'sudo');

const PACKAGES = [
  'python3-asyncssh',
  'python3-paramiko',
  'proftpd-core',
  'proftpd-mod-crypto',
  'rclone',
  'erlang-base',
  'erlang-ssh',
  'gesftpserver',
];

export async function ensureOtherServers() {
  if (!hasApt) throw new Error(`the tests need Debian's packages ${PACKAGES.join(' ')}`);
  if (!isInstalled('python3')) install(['python3']);
  const job = {
    name: 'servers',
    inputs: [],
    output: '.cache/servers',
    settings: `${PACKAGES},vsftpd`,
  };
  await whenStale(job, () => {
    fs.rmSync(serversFolder, { recursive: true, force: true });
    unpack(PACKAGES, serversFolder, /^(lib|python3-|erlang-)/);
    // apt would not have it beside ProFTPD.
    unpack(['vsftpd'], serversFolder);
    fs.rmSync(path.join(serversFolder, 'usr/share'), { recursive: true });
  });
  await whenStale({ name: 'postgres', inputs: [], output: '.cache/postgres', settings: '' }, () => {
    fs.rmSync(postgresFolder, { recursive: true, force: true });
    // LLVM is large, and only compiles queries.
    unpack(['postgresql'], postgresFolder, /^(postgresql-\d+$|lib(?!llvm|z3|.*perl))/);
  });
  await whenStale({ name: 'sudo', inputs: [], output: '.cache/sudo', settings: '' }, () => {
    fs.rmSync(sudoFolder, { recursive: true, force: true });
    unpack(['sudo'], sudoFolder);
    // It is setuid only inside the tests' namespace.
    fs.chmodSync(path.join(sudoFolder, 'usr/bin/sudo'), 0o755);
  });
}
