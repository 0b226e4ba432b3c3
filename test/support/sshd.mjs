// A throwaway OpenSSH server on loopback. It runs without privileges, and its one account exists
// only inside it (nss_wrapper and pam_wrapper), so the machine stays as it was.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { findTool, libraryFolders, toolsFolder } from '../../scripts/setup/tools.mjs';

export const USER = 'tester';
export const PASSWORD = 'correct horse';
// Of PASSWORD, by `openssl passwd -6`.
export const PASSWORD_HASH =
  '$6$testsalt$cbbwgYyM1LY/2OzxhMS6.YhN4y1/0YkbEVVA20ZiZcSbQjmaejFZKCu7McxdocQYpOVpfUreIWntIDrRnWyt6/';
const NOBODY = 65534;

const isRoot = process.getuid() === 0;
/** Whom servers run as: sshd as root would need an account and a folder of the machine's. */
export const account = isRoot
  ? { uid: NOBODY, gid: NOBODY }
  : { uid: process.getuid(), gid: process.getgid() };

const leftovers = { children: new Set(), folders: new Set() };

export function cleanUp() {
  for (const child of leftovers.children) child.kill('SIGKILL');
  for (const folder of leftovers.folders) {
    if (!isRoot) execFileSync('chmod', ['-R', 'u+rwX', folder]);
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }
  leftovers.folders.clear();
  copies.clear();
}
process.on('exit', cleanUp);

/** A folder that the servers' account owns, and that goes when the process does. */
export function scratchFolder(parent = os.tmpdir()) {
  const folder = fs.mkdtempSync(path.join(parent, 'libssh-ts-'));
  leftovers.folders.add(folder);
  fs.chownSync(folder, account.uid, account.gid);
  return folder;
}

/** Writes a file that the servers' account owns. */
export function writeOwned(file, content, mode = 0o644) {
  fs.writeFileSync(file, content, { mode });
  fs.chmodSync(file, mode);
  fs.chownSync(file, account.uid, account.gid);
  return file;
}

const copies = new Map();

/** A folder of unpacked packages, copied to where the servers' account can reach it. */
export function reachable(folder) {
  if (!isRoot || !fs.existsSync(folder)) return folder;
  if (!copies.has(folder)) {
    copies.set(folder, scratchFolder());
    fs.cpSync(folder, copies.get(folder), { recursive: true, verbatimSymlinks: true });
  }
  return copies.get(folder);
}

const tools = () => reachable(toolsFolder);

export const tool = (name) => findTool(name, tools());

/** The environment in which the tools find each other and their libraries. */
export function toolEnv(base = tools()) {
  return {
    PATH: `${base}/usr/bin:/usr/local/bin:/usr/bin:/bin`,
    LD_LIBRARY_PATH: libraryFolders(base)
      .map((folder) => path.join(base, folder))
      .join(':'),
  };
}

/** Starts a program that ends with this process at the latest. */
export function launch(program, args, options) {
  const child = spawn(program, args, options);
  leftovers.children.add(child);
  child.once('exit', () => leftovers.children.delete(child));
  return child;
}

export function keygen(file, ...args) {
  const all = ['-q', '-t', 'ed25519', '-N', '', '-C', path.basename(file), ...args, '-f', file];
  execFileSync(tool('ssh-keygen'), all, { env: toolEnv() });
  return { file, publicKey: fs.readFileSync(`${file}.pub`, 'utf8').trim() };
}

export async function freePort(host = '127.0.0.1') {
  const probe = net.createServer().listen(0, host);
  await once(probe, 'listening');
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/** Makes the account, its home and its key. The result's `env` shows the account to a server. */
export function makeAccount({ shell = '/bin/sh', parent } = {}) {
  const folder = scratchFolder(parent);
  const home = path.join(folder, 'home');
  fs.mkdirSync(path.join(home, '.ssh'), { recursive: true, mode: 0o755 });
  for (const made of [home, path.join(home, '.ssh')]) fs.chownSync(made, account.uid, account.gid);
  const write = (name, content) => writeOwned(path.join(folder, name), `${content}\n`);
  const identity = keygen(path.join(folder, 'id_client'));
  const authorizedKeys = write('home/.ssh/authorized_keys', identity.publicKey);
  const env = {
    ...toolEnv(),
    LD_PRELOAD: tool('libnss_wrapper.so'),
    NSS_WRAPPER_PASSWD: write(
      'passwd',
      `${USER}:${PASSWORD_HASH}:${account.uid}:${account.gid}::${home}:${shell}`,
    ),
    NSS_WRAPPER_GROUP: write('group', `testers:x:${account.gid}:`),
  };
  const authorize = (publicKey) => fs.appendFileSync(authorizedKeys, `${publicKey}\n`);
  return { folder, home, identity: identity.file, env, write, authorize };
}

/**
 * Starts a server on a free port, and waits for the line by which it says that it listens. `enter`
 * is an nsenter command, for a server in a network namespace.
 */
export async function listen({ program, args, env, host, ready, cwd = '/', enter }) {
  const asAccount = isRoot ? [`--setuid=${account.uid}`, `--setgid=${account.gid}`] : [];
  const [first, ...rest] = enter ? [...enter, ...asAccount, program] : [program];
  for (let attempt = 1; ; attempt++) {
    const port = await freePort(enter ? undefined : host);
    const stdio = ['ignore', 'ignore', 'pipe'];
    const child = launch(first, [...rest, ...args(port)], {
      ...(!enter && account),
      env,
      cwd,
      stdio,
    });
    let log = '';
    const listening = await new Promise((resolve, reject) => {
      child.stderr.on('data', (text) => ready.test((log += text)) && resolve(true));
      child.once('close', () => resolve(false)).once('error', reject);
    });
    if (listening) {
      child.stderr.removeAllListeners('data').on('data', (text) => (log += text));
      child.stderr.unref();
      child.unref();
      return { port, pid: child.pid, log: () => log, stop: () => child.kill() };
    }
    // Another process may have taken the port meanwhile.
    if (attempt === 3) throw new Error(`${program} did not start:\n${log}`);
  }
}

/** Adds what a client needs: a known_hosts file that trusts the server, and options to log in. */
export function describeServer(user, server, host, hostKeys, name = 'known_hosts') {
  const lines = hostKeys.map((key) => `[${host}]:${server.port} ${key}`);
  const knownHosts = user.write(name, lines.join('\n'));
  return {
    ...user,
    ...server,
    host,
    hostKeys,
    knownHosts,
    target: `${USER}@${host.includes(':') ? `[${host}]` : host}:${server.port}`,
    options: { identity: user.identity, knownHosts, agent: false, config: false },
  };
}

function pamEnv(user, rounds) {
  const services = path.join(user.folder, 'pam.d');
  fs.mkdirSync(services);
  const module = `${tool('pam_matrix.so')} passdb=${user.write('passdb', `${USER}:${PASSWORD}:sshd`)}`;
  user.write(
    'pam.d/sshd',
    [
      ...rounds.map((flags) => `auth required ${module} ${flags}`),
      `account required ${module}`,
      'session required pam_permit.so',
    ].join('\n'),
  );
  user.write('pam.d/other', '');
  return {
    LD_PRELOAD: `${tool('libpam_wrapper.so')} ${user.env.LD_PRELOAD}`,
    PAM_WRAPPER: '1',
    PAM_WRAPPER_SERVICE_DIR: services,
  };
}

/** `config` has sshd_config keywords. `pam` turns keyboard-interactive on; a list has pam_matrix's flags for each round. */
export async function startSshd({
  config = {},
  host = '127.0.0.1',
  hostKeyTypes = ['ed25519'],
  pam,
  env,
  enter,
  ...rest
} = {}) {
  const user = makeAccount(rest);
  const hostKeys = hostKeyTypes.map((type) =>
    keygen(path.join(user.folder, `host_${type}`), '-t', type),
  );
  for (const { file } of hostKeys) fs.chownSync(file, account.uid, account.gid);
  const settings = {
    ListenAddress: host,
    PidFile: 'none',
    StrictModes: 'no',
    UsePAM: pam ? 'yes' : 'no',
    KbdInteractiveAuthentication: pam ? 'yes' : 'no',
    MaxStartups: 1000,
    PrintMotd: 'no',
    PrintLastLog: 'no',
    AcceptEnv: 'TEST_*',
    Subsystem: `sftp ${tool('sftp-server')}`,
    SetEnv: Object.entries(user.env)
      .map(([name, value]) => `"${name}=${value}"`)
      .join(' '),
    // From OpenSSH 9.8 on, sshd is several programs, and it bars addresses that fail to log in.
    ...(tool('sshd-session') && {
      SshdSessionPath: tool('sshd-session'),
      PerSourcePenalties: 'no',
    }),
    ...(tool('sshd-auth') && { SshdAuthPath: tool('sshd-auth') }),
    ...config,
  };
  const lines = [
    ...hostKeys.map(({ file }) => `HostKey ${file}`),
    ...Object.entries(settings).flatMap(([name, value]) =>
      value === undefined ? [] : `${name} ${value}`,
    ),
  ];
  const file = user.write('sshd_config', lines.join('\n'));
  const server = await listen({
    program: tool('sshd'),
    args: (port) => ['-D', '-e', '-f', file, '-p', String(port)],
    env: { ...user.env, ...(pam && pamEnv(user, pam === true ? [''] : pam)), ...env },
    host,
    enter,
    ready: /Server listening/,
  });
  return describeServer(
    user,
    server,
    host,
    hostKeys.map((key) => key.publicKey),
  );
}
