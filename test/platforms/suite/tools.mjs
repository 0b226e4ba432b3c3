import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { connect } from 'libssh-ts';

export const MIB = 1 << 20;
export const stage = JSON.parse(fs.readFileSync(process.env.STAGE, 'utf8'));
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
export const hashOf = (file) => sha256(fs.readFileSync(file));
export const rejects = (work, code) => assert.rejects(work, { code });

/** A new local folder. The result gives paths in it, and its `file()` writes one. */
export function localFolder(atEnd) {
  const folder = fs.realpathSync.native(fs.mkdtempSync(path.join(os.tmpdir(), 'suite-')));
  atEnd(() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  const at = (...names) => path.join(folder, ...names);
  at.file = (name, content) => {
    fs.mkdirSync(path.dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), typeof content === 'number' ? randomBytes(content) : content);
    return at(name);
  };
  return at;
}

export const options = {
  port: stage.port,
  user: stage.user,
  privateKey: stage.privateKey,
  hostKeyFingerprint: stage.fingerprint,
  knownHosts: [],
  config: false,
  agent: false,
};

export async function open(atEnd, more) {
  const session = await connect('127.0.0.1', { ...options, ...more });
  atEnd(() => session.close());
  return session;
}

/** A session, its SFTP, and new folders at both ends. `sh()` runs a line in the remote one. */
export async function bothEnds(atEnd) {
  const session = await open(atEnd);
  const remote = (await session.exec('mktemp -d')).stdout.trim();
  atEnd(() => session.exec(['rm', '-rf', remote]));
  const sh = async (line) => (await session.exec(line, { cwd: remote })).stdout;
  return { session, sftp: await session.sftp(), remote, sh, at: localFolder(atEnd) };
}

/** The hash of each file below a folder, by its path with forward slashes. */
export function contentsOf(folder, prefix = '') {
  return Object.assign(
    {},
    ...fs.readdirSync(folder, { withFileTypes: true }).map((entry) => {
      const [inside, name] = [path.join(folder, entry.name), prefix + entry.name];
      return entry.isDirectory() ? contentsOf(inside, `${name}/`) : { [name]: hashOf(inside) };
    }),
  );
}

export function sampleTree(at) {
  for (let index = 0; index < 150; index++) at.file(`tree/${index % 7}/file ${index}`, index * 40);
  at.file('tree/größe/日本語.bin', 3 * MIB);
  return at('tree');
}

export async function listen(atEnd, handler, address = { port: 0, host: '127.0.0.1' }) {
  const server = net.createServer({ allowHalfOpen: true }, (socket) =>
    handler(socket.on('error', () => {})),
  );
  await once(server.listen(address), 'listening');
  atEnd(() => void server.close());
  return server.address()?.port;
}

/** Sends random bytes through a stream that echoes, and checks what comes back. */
export async function expectEcho(socket, length = 2 * MIB) {
  const [sent, received] = [randomBytes(length), []];
  socket.write(sent);
  let count = 0;
  for await (const chunk of socket) {
    received.push(chunk);
    if ((count += chunk.length) >= length) break;
  }
  assert.equal(sha256(Buffer.concat(received)), sha256(sent));
}

/** The words that run one of the suite's own files in this runtime. */
export const commandFor = (file, ...args) => [
  ...(stage.runtime ?? [process.execPath]),
  path.resolve(file),
  ...args.map(String),
];

/** Resolves with the exit code and the output. */
export async function runFile(file, ...args) {
  const [program, ...rest] = commandFor(file, ...args);
  const child = spawn(program, rest);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const [code] = await once(child, 'close');
  return { code, output };
}
