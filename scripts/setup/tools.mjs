import fs from 'node:fs';
import path from 'node:path';
import { hasApt, install, unpack } from './apt.mjs';
import { cache, findProgram, whenStale } from './shell.mjs';

/** Where the programs that the tests and the benchmark run are unpacked. */
export const toolsFolder = path.join(cache, 'tools');

const PACKAGES = [
  'openssh-client',
  'openssh-server',
  'openssh-sftp-server',
  'libnss-wrapper',
  'libpam-wrapper',
  'dropbear-bin',
  'rsync',
  'putty-tools',
  'krb5-kdc',
  'krb5-admin-server',
  'krb5-user',
];

function firstMatch(roots, folders, names) {
  for (const base of roots) {
    for (const folder of folders(base)) {
      const found = names.map((name) => path.join(base, folder, name)).find(fs.existsSync);
      if (found) return found;
    }
  }
  return undefined;
}

export function libraryFolders(base) {
  return ['usr/lib', 'lib'].flatMap((lib) => {
    const inside = fs.existsSync(path.join(base, lib)) ? fs.readdirSync(path.join(base, lib)) : [];
    const multiarch = inside.filter((name) => name.includes('-linux-'));
    return [...multiarch.map((name) => `${lib}/${name}`), `${lib}64`, lib];
  });
}

/** Finds a program or a library among the tools unpacked in `folder`, or else on the system. */
export function findTool(name, folder = toolsFolder) {
  const helpers = ['usr/lib/openssh', 'usr/lib/ssh', 'usr/libexec/openssh', 'usr/libexec'];
  const folders = (base) => ['usr/bin', 'usr/sbin', ...helpers, ...libraryFolders(base)];
  const roots = fs.existsSync(folder) ? [folder] : ['/'];
  // Debian 13 gives kinit its plain name only when it is installed.
  return (
    firstMatch(roots, folders, [name, `${name}.mit`, `pam_wrapper/${name}`]) ?? findProgram(name)
  );
}

/** These look for their files in fixed places, so they are installed. None brings a service. */
const INSTALLED = {
  tmux: 'tmux',
  less: 'less',
  Xvfb: 'xvfb',
  xauth: 'xauth',
  xdpyinfo: 'x11-utils',
  openssl: 'openssl',
  curl: 'curl',
  script: 'bsdutils',
  setfacl: 'acl',
  ss: 'iproute2',
};

export function ensureTestPrograms() {
  const missing = Object.keys(INSTALLED).filter((program) => !findProgram(program));
  if (missing.length === 0) return;
  if (!hasApt) throw new Error(`the tests need ${missing.join(', ')}`);
  install(missing.map((program) => INSTALLED[program]));
}

export async function ensureTools() {
  if (hasApt) {
    const job = { name: 'tools', inputs: [], output: '.cache/tools', settings: PACKAGES.join() };
    await whenStale(job, () => {
      fs.rmSync(toolsFolder, { recursive: true, force: true });
      unpack(PACKAGES, toolsFolder);
      fs.rmSync(path.join(toolsFolder, 'usr/share'), { recursive: true });
    });
  }
  const needed = ['sshd', 'sftp-server', 'ssh-keygen', 'ssh-agent', 'scp', 'dropbear', 'rsync'];
  needed.push('puttygen', 'krb5kdc', 'kadmin.local', 'kinit');
  needed.push('libnss_wrapper.so', 'libpam_wrapper.so');
  const missing = needed.filter((name) => !findTool(name));
  if (missing.length > 0) {
    throw new Error(
      `missing ${missing.join(', ')} (Debian's packages: ${PACKAGES.join(' ')}). ` +
        '`npm run test:portable` needs only OpenSSH',
    );
  }
}
