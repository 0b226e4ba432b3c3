// Runs suite/main.mjs in a project that has the package installed, against a real sshd.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { Key } from 'libssh-ts';

async function listen(handler) {
  const server = net.createServer((socket) => handler(socket.on('error', () => {}))).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

/** Serves a program's stdin and stdout on a port, because Wine and Windows share only TCP with it. */
const serveProgram = (program, args, options) =>
  listen((socket) => {
    const child = spawn(program, args, options);
    socket.pipe(child.stdin.on('error', () => {}));
    child.stdout.pipe(socket);
  });

/** Serves an agent on a port, for the same reason. */
const serveAgent = (socketPath) =>
  listen((socket) => socket.pipe(net.connect(socketPath).on('error', () => {})).pipe(socket));

/**
 * Describes the servers to the suite. `sftpServer` is the arguments of spawn() for OpenSSH's, and
 * `agent` the socket of an agent that holds `identity`.
 */
export async function describeStage({ port, user, identity, hostKey, sftpServer, agent }) {
  const closed = await listen(() => {});
  const closedPort = closed.address().port;
  closed.close();
  return {
    port,
    user,
    closedPort,
    privateKey: fs.readFileSync(identity, 'utf8'),
    fingerprint: (await Key.parse(hostKey)).fingerprint(),
    knownHostsLine: `[127.0.0.1]:${port} ${hostKey}\n`,
    sftpPort: (await serveProgram(...sftpServer)).address().port,
    agentPort: (await serveAgent(agent)).address().port,
    only: process.env.ONLY_CHECK,
  };
}

/**
 * Returns the outcome of each check, by its name, and what the runtime printed. `command` starts the
 * runtime, and `inside` does that from within itself, where that differs.
 */
export async function runSuite(project, stage, { command, inside = command, env }) {
  fs.cpSync(fileURLToPath(new URL('suite', import.meta.url)), project, { recursive: true });
  const [results, log] = ['results.json', 'log'].map((name) => path.join(project, name));
  fs.writeFileSync(results, '{"the suite":"did not start"}');
  const described = { ...stage, results: 'results.json', runtime: inside };
  fs.writeFileSync(path.join(project, 'stage.json'), JSON.stringify(described));
  // Under Wine, Node.js cannot write to a pipe of Linux.
  const output = fs.openSync(log, 'w');
  const child = spawn(command[0], [...command.slice(1), 'main.mjs'], {
    cwd: project,
    env: { ...env, STAGE: 'stage.json' },
    stdio: ['ignore', output, output],
  });
  await once(child, 'exit').finally(() => fs.closeSync(output));
  return { results: JSON.parse(fs.readFileSync(results)), output: fs.readFileSync(log, 'utf8') };
}
