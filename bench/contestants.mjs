import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { findProgram } from '../scripts/setup/shell.mjs';
import { describeServer, launch, tool, toolEnv, USER } from '../test/support/sshd.mjs';

/** Runs a whole process, and gives its seconds, its CPU seconds and whatever it printed as JSON. */
export async function timeProcess(program, args) {
  const started = performance.now();
  const env = { ...toolEnv(), HOME: '/nonexistent' };
  const script = '"$@" || exit; times';
  const child = launch('bash', ['-c', script, 'bash', program, ...args], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [output, [status]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`${program} exited with ${status}`);
  const lines = output.trim().split('\n');
  const spent = [...lines.at(-1).matchAll(/(\d+)m([\d.]+)s/g)];
  const cpu = spent.reduce((sum, [, minutes, rest]) => sum + minutes * 60 + Number(rest), 0);
  return { seconds, cpu, ...(lines[0].startsWith('{') && JSON.parse(lines[0])) };
}

/** A task of one of the scripts in clients/. */
export function nodeClient(name, task, { target, port, options }, input = {}, flags = []) {
  const script = fileURLToPath(new URL(`clients/${name}.mjs`, import.meta.url));
  const job = { task, input, server: { target, port, user: USER, options } };
  return () => timeProcess(process.execPath, [...flags, script, JSON.stringify(job)]);
}

export const REMOTE = `${USER}@127.0.0.1`;

/** For OpenSSH's clients, with their fastest cipher. */
export function sshFlags({ port, identity, knownHosts }) {
  const options = [`Port=${port}`, `UserKnownHostsFile=${knownHosts}`, `IdentityFile=${identity}`];
  options.push(
    'BatchMode=yes',
    'Ciphers=aes128-gcm@openssh.com',
    'KexAlgorithms=curve25519-sha256',
  );
  return ['-F', '/dev/null', ...options.flatMap((option) => ['-o', option])];
}

const operandsOf = (direction, { from, to }) =>
  direction === 'download' ? [`${REMOTE}:${from}`, to] : [from, `${REMOTE}:${to}`];

export function scp(direction, server, file) {
  return () =>
    timeProcess(tool('scp'), [
      '-q',
      '-S',
      tool('ssh'),
      ...sshFlags(server),
      ...operandsOf(direction, file),
    ]);
}

/** Only what it takes to log in. */
const loginFlags = ({ port, identity, knownHosts }) => [
  '-F',
  '/dev/null',
  '-P',
  String(port),
  '-i',
  identity,
  '-o',
  `UserKnownHostsFile=${knownHosts}`,
];

export function sshcp(direction, server, file, ...flags) {
  const script = fileURLToPath(new URL('../dist/sshcp.js', import.meta.url));
  return () =>
    timeProcess(process.execPath, [
      script,
      ...loginFlags(server),
      ...flags,
      ...operandsOf(direction, file),
    ]);
}

/** A contestant by its name, where mscp is on PATH. */
export function mscp(direction, server, file, ...flags) {
  const program = findProgram('mscp');
  return (
    program && {
      [['mscp', ...flags].join(' ')]: () =>
        timeProcess(program, [
          '-q',
          ...loginFlags(server),
          ...flags,
          ...operandsOf(direction, file),
        ]),
    }
  );
}

/** The limit for one connection to sshd: no protocol above SSH. */
export function sshCat(direction, server, { from, to }) {
  const script =
    direction === 'download' ? `"$@" cat ${from} >${to}` : `"$@" 'cat >${to}' <${from}`;
  return () => timeProcess('sh', ['-c', script, 'sh', tool('ssh'), ...sshFlags(server), REMOTE]);
}

export function rsync(direction, server, { from, to }) {
  const operands =
    direction === 'download' ? [`${REMOTE}:${from}/`, to] : [`${from}/`, `${REMOTE}:${to}`];
  const shell = [tool('ssh'), ...sshFlags(server)].join(' ');
  return () => timeProcess(tool('rsync'), ['-rp', '-e', shell, ...operands]);
}

/** One of the scripts in servers/, with the keys of `sshd`. */
export async function startOwnServer(name, sshd) {
  const script = fileURLToPath(new URL(`servers/${name}.mjs`, import.meta.url));
  const child = launch(
    process.execPath,
    [script, `${sshd.folder}/host_ed25519`, `${sshd.identity}.pub`],
    { stdio: ['ignore', 'pipe', 'inherit'] },
  );
  const port = parseInt(String(await once(child.stdout, 'data')), 10);
  return describeServer(
    sshd,
    { port, stop: () => child.kill() },
    '127.0.0.1',
    sshd.hostKeys,
    `known_hosts_${port}`,
  );
}
