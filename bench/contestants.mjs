import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { findProgram } from '../scripts/setup/shell.mjs';
import { describeServer, freePort, launch, tool, toolEnv, USER } from '../test/support/sshd.mjs';
import { readPortInto } from './clients/harness.mjs';

/** Runs a whole process, and gives its seconds, its CPU seconds and whatever it printed as JSON. */
export async function timeProcess(program, args, { near = [] } = {}) {
  const started = performance.now();
  const env = { ...toolEnv(), HOME: '/nonexistent' };
  const script = '"$@" || exit; times';
  const child = launch('bash', ['-c', script, 'bash', ...near, program, ...args], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [output, [status]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`${program} exited with ${status}`);
  const lines = output.trim().split('\n');
  const spent = [...lines.at(-1).matchAll(/(\d+)m([\d.]+)s/g)];
  const cpu = spent.reduce((sum, [, minutes, rest]) => sum + minutes * 60 + Number(rest), 0);
  const [, connections] = /(\d+) connections$/m.exec(output) ?? [];
  return {
    seconds,
    cpu,
    ...(connections && { connections: Number(connections) }),
    ...(lines[0].startsWith('{') && JSON.parse(lines[0])),
  };
}

/** A task of one of the scripts in clients/. */
export function nodeClient(name, task, server, input = {}, flags = []) {
  const { target, host, port, options } = server;
  const script = fileURLToPath(new URL(`clients/${name}.mjs`, import.meta.url));
  const job = { task, input, server: { target, host, port, user: USER, options } };
  return () => timeProcess(process.execPath, [...flags, script, JSON.stringify(job)], server);
}

export const remoteOf = ({ host }) => `${USER}@${host}`;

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

const operandsOf = (direction, server, { from, to }) =>
  direction === 'download'
    ? [`${remoteOf(server)}:${from}`, to]
    : [from, `${remoteOf(server)}:${to}`];

export function scp(direction, server, file) {
  return () =>
    timeProcess(
      tool('scp'),
      ['-q', '-S', tool('ssh'), ...sshFlags(server), ...operandsOf(direction, server, file)],
      server,
    );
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
    timeProcess(
      process.execPath,
      [script, ...loginFlags(server), ...flags, ...operandsOf(direction, server, file)],
      server,
    );
}

/** A contestant by its name, where mscp is on PATH. */
export function mscp(direction, server, file, ...flags) {
  const program = findProgram('mscp');
  return (
    program && {
      [['mscp', ...flags].join(' ')]: () =>
        timeProcess(
          program,
          ['-q', ...loginFlags(server), ...flags, ...operandsOf(direction, server, file)],
          server,
        ),
    }
  );
}

/** The limit for one connection to sshd: no protocol above SSH. */
export function sshCat(direction, server, { from, to }) {
  const script =
    direction === 'download' ? `"$@" cat ${from} >${to}` : `"$@" 'cat >${to}' <${from}`;
  return () =>
    timeProcess(
      'sh',
      ['-c', script, 'sh', tool('ssh'), ...sshFlags(server), remoteOf(server)],
      server,
    );
}

/** `ssh -L` to the port `source`, from which cat reads the file. */
export function sshForward(server, { source, to }) {
  return async () => {
    const port = await freePort();
    const script = `coproc "$@" 'echo; cat'; read -u \${COPROC[0]}; ${readPortInto(port, to)}; exec {COPROC[1]}>&-; wait`;
    const forward = ['-L', `127.0.0.1:${port}:127.0.0.1:${source}`];
    const ssh = [tool('ssh'), ...sshFlags(server), ...forward, remoteOf(server)];
    return timeProcess('bash', ['-c', script, 'bash', ...ssh]);
  };
}

export function rsync(direction, server, { from, to }, flags = '-rlp') {
  const operands = operandsOf(direction, server, { from: `${from}/`, to });
  const shell = [tool('ssh'), ...sshFlags(server)].join(' ');
  return () => timeProcess(tool('rsync'), [flags, '-e', shell, ...operands], server);
}

/** The limit for one connection over a real link: no SSH at all. */
export async function startBareTcp(direction, server, { from, to }) {
  const script = fileURLToPath(new URL('clients/tcp.mjs', import.meta.url));
  const address = [script, server.host, String(server.port + 1)];
  const ends = [
    ['send', from],
    ['receive', to],
  ];
  const [there, here] = direction === 'download' ? ends : ends.reverse();
  const [program, ...args] = [...server.far, process.execPath, ...address, 'listen', ...there];
  const listener = launch(program, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  await once(listener.stdout, 'data');
  return {
    run: () => timeProcess(process.execPath, [...address, 'connect', ...here], server),
    stop: () => (listener.kill(), once(listener, 'exit')),
  };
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
