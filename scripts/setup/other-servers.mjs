// The SSH servers besides OpenSSH and Dropbear that the tests run. Installing them would add
// accounts and services to the machine, so they are unpacked.
import fs from 'node:fs';
import path from 'node:path';
import { hasApt, install, isInstalled, unpack } from './apt.mjs';
import { cache, whenStale } from './shell.mjs';

export const serversFolder = path.join(cache, 'servers');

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
  const job = { name: 'servers', inputs: [], output: '.cache/servers', settings: PACKAGES.join() };
  await whenStale(job, () => {
    fs.rmSync(serversFolder, { recursive: true, force: true });
    unpack(PACKAGES, serversFolder, /^(lib|python3-|erlang-)/);
    fs.rmSync(path.join(serversFolder, 'usr/share'), { recursive: true });
  });
}
