import { execFile } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { connect } from 'libssh-ts';
import { expect, onTestFinished, vi } from 'vitest';
import { behindRelay } from './relay.mjs';
import { account, launch, scratchFolder, tool, toolEnv, writeOwned } from './sshd.mjs';

export { setTimeout as sleep } from 'node:timers/promises';
export const MIB = 1 << 20;
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A session that closes when the test ends. */
export async function open(server, options) {
  const session = await connect(server.target, { ...server.options, ...options });
  onTestFinished(() => session.close());
  return session;
}

export async function openSftp(server, options) {
  return (await open(server, options)).sftp();
}

export async function relayed(server, options) {
  const result = await behindRelay(server, options);
  onTestFinished(() => result.relay.close());
  return result;
}

/** Listens until the test ends, and gives the port. By default it echoes, and ends after the client has. */
export async function serve(
  handler = (socket) => socket.pipe(socket),
  address = { port: 0, host: '127.0.0.1' },
) {
  const server =
    typeof handler === 'function'
      ? net.createServer({ allowHalfOpen: true }, (socket) => handler(socket.on('error', () => {})))
      : handler;
  await once(server.listen({ ...address, backlog: 2048 }), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** What a promise rejects with. */
export function failure(promise) {
  return promise.then(
    () => expect.unreachable('it should have rejected'),
    (error) => error,
  );
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 10 });
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
export const hashOf = (file) => sha256(fs.readFileSync(file));
export const modeOf = (file) => fs.statSync(file).mode & 0o7777;

/** A fresh folder that both ends can write. `at(name)` is a path in it. */
export function workspace(parent) {
  const folder = scratchFolder(parent);
  const at = (...names) => path.join(folder, ...names);
  const mkdir = (name, mode = 0o755) => {
    if (!fs.existsSync(path.dirname(at(name)))) mkdir(path.dirname(name));
    fs.mkdirSync(at(name));
    fs.chownSync(at(name), account.uid, account.gid);
    fs.chmodSync(at(name), mode);
    return at(name);
  };
  /** `content` may be a number of random bytes. */
  const file = (name, content, mode) => {
    if (!fs.existsSync(path.dirname(at(name)))) mkdir(path.dirname(name));
    return writeOwned(at(name), typeof content === 'number' ? randomBytes(content) : content, mode);
  };
  return { folder, at, file, mkdir, list: (name = '') => fs.readdirSync(at(name)).sort() };
}

/** A tree as { relative path: what is there }, to compare with another. */
export function snapshot(root) {
  const found = {};
  const visit = (relative) => {
    const entry = path.join(root, relative);
    const stats = fs.lstatSync(entry);
    if (stats.isSymbolicLink()) found[relative] = `-> ${fs.readlinkSync(entry)}`;
    else found[relative] = `${stats.mode.toString(8)} ${stats.isFile() ? hashOf(entry) : ''}`;
    if (stats.isDirectory())
      for (const name of fs.readdirSync(entry)) visit(path.join(relative, name));
  };
  visit('.');
  return found;
}

/** As snapshot(), without the modes. */
export function contentsOf(root) {
  return Object.fromEntries(
    Object.entries(snapshot(root)).map(([name, what]) => [name, what.replace(/^\d+ /, '')]),
  );
}

/** Runs a program to its end, whatever its exit code. */
export function run(program, args, { input, env, ...options } = {}) {
  return new Promise((resolve) => {
    const all = {
      env: { ...toolEnv(), HOME: process.env.HOME, ...env },
      timeout: 50_000,
      maxBuffer: 1 << 28,
      ...options,
    };
    const child = execFile(program, args, all, (error, stdout, stderr) =>
      resolve({ status: error ? (error.signal ?? error.code) : 0, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** The source of a script in which `ssh`, `fs`, `sleep` and `open()` are at hand. */
export function script(server, body) {
  return `
    const ssh = require(${JSON.stringify(ROOT)}), fs = require('node:fs');
    const sleep = require('node:timers/promises').setTimeout;
    const server = ${JSON.stringify({ target: server.target, options: server.options })};
    const open = (more) => ssh.connect(server.target, { ...server.options, ...more });
    (async () => { ${body} })();`;
}

/** Runs a script in a process of its own. */
export function runScript(server, body, { flags = [], wrapper = [], ...options } = {}) {
  const sanitizers = Object.entries(process.env).filter(([name]) =>
    /^(LD_PRELOAD|.*SAN_OPTIONS|LIBSSH_TS_PREBUILD)$/.test(name),
  );
  const env = { ...Object.fromEntries(sanitizers), ...options.env };
  const [program, ...args] = [...wrapper, process.execPath, ...flags, '-e', script(server, body)];
  return run(program, args, { ...options, env });
}

/** A real ssh-agent that holds these key files. */
export async function startAgent(...keys) {
  const socket = path.join(scratchFolder(), 'agent');
  const agent = launch(tool('ssh-agent'), ['-D', '-a', socket], {
    env: toolEnv(),
    stdio: 'ignore',
  });
  onTestFinished(() => agent.kill());
  await until(() => fs.existsSync(socket));
  for (const key of keys) {
    expect(await run(tool('ssh-add'), [key], { env: { SSH_AUTH_SOCK: socket } })).toMatchObject({
      status: 0,
    });
  }
  return socket;
}

/** A TLS key and certificate for 127.0.0.1. */
export async function selfSigned() {
  const { at } = workspace();
  const request =
    'req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  await run('openssl', [...request.split(' '), '-keyout', at('key'), '-out', at('cert')]);
  return { key: fs.readFileSync(at('key')), cert: fs.readFileSync(at('cert')) };
}
