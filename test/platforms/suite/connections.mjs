import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import { connect, Key } from 'libssh-ts';
import {
  commandFor,
  expectEcho,
  listen,
  localFolder,
  MIB,
  open,
  options,
  rejects,
  sha256,
  stage,
} from './tools.mjs';

const works = async (session) => assert.equal((await session.exec('echo hi')).stdout, 'hi\n');
const echo = (socket) => socket.pipe(socket);

export const checks = {
  async 'a login by key, with each cipher and with compression'(atEnd) {
    for (const Ciphers of ['aes128-gcm@openssh.com', 'chacha20-poly1305@openssh.com', 'aes256-ctr'])
      await works(await open(atEnd, { sshOptions: { Ciphers, Compression: 'yes' } }));
  },

  async 'a wrong key, an unknown host and a closed port each have their code'(atEnd) {
    const sshOptions = { IdentityFile: 'none' };
    await rejects(open(atEnd, { privateKey: await Key.generate(), sshOptions }), 'AUTH_FAILED');
    await rejects(open(atEnd, { hostKeyFingerprint: undefined }), 'HOST_KEY_UNKNOWN');
    await rejects(open(atEnd, { port: stage.closedPort }), 'ECONNREFUSED');
  },

  async 'keys of each type are saved with a passphrase, loaded, and sign'(atEnd) {
    const at = localFolder(atEnd);
    for (const type of ['ed25519', 'ecdsa', 'rsa']) {
      await (await Key.generate(type)).save(at(type), { passphrase: 'secret' });
      const key = await Key.load(at(type), { passphrase: 'secret' });
      const signature = await key.sign('text', { namespace: 'file' });
      await Key.verify('text', signature, { namespace: 'file' });
    }
  },

  async 'the config, an included file, a key file and known_hosts are used'(atEnd) {
    const at = localFolder(atEnd);
    const quoted = (name) => `"${at(name)}"`;
    await (await Key.parse(stage.privateKey)).save(at('key'));
    at.file('more/one.conf', `Port ${stage.port}\r\nUser ${stage.user}\r\n`);
    const config = at.file(
      'config',
      `Match originalhost alias exec "exit 0"\nInclude ${quoted('more/*.conf')}\nHostName 127.0.0.1\n` +
        `IdentityFile ${quoted('key')}\nUserKnownHostsFile ${quoted('ssh/known_hosts')}`,
    );
    for (const hostKeyPolicy of ['accept-new', 'strict']) {
      const session = await connect('alias', { config, agent: false, hostKeyPolicy });
      await works(session).finally(() => session.close());
    }
    assert.match(fs.readFileSync(at('ssh/known_hosts'), 'utf8'), /ssh-ed25519/);
  },

  async 'the agent signs, and is forwarded'(atEnd) {
    const agent =
      process.platform === 'win32'
        ? `\\\\.\\pipe\\suite-${randomBytes(4).toString('hex')}`
        : localFolder(atEnd)('agent');
    const toAgent = (socket) => socket.pipe(net.connect(stage.agentPort, '127.0.0.1')).pipe(socket);
    await listen(atEnd, toAgent, { path: agent });
    const session = await open(atEnd, { privateKey: undefined, agent });
    assert.match((await session.exec('ssh-add -l', { forwardAgent: true })).stdout, /ED25519/);
  },

  async 'commands: input, output, exit codes, and many at once'(atEnd) {
    const session = await open(atEnd);
    const input = randomBytes(8 * MIB);
    const { stdout } = await session.exec('cat', { input, encoding: 'buffer' });
    assert.equal(sha256(stdout), sha256(input));
    await assert.rejects(session.exec('echo why >&2; exit 3'), { exitCode: 3, stderr: 'why\n' });
    const many = Array.from({ length: 30 }, (_, index) => session.exec(['echo', `$${index}`]));
    assert.equal((await Promise.all(many))[29].stdout, '$29\n');
    await rejects(session.exec('sleep 30', { timeout: 100 }), 'ETIMEDOUT');
  },

  async 'tunnels: openTcp, and forwards in both directions'(atEnd) {
    const [session, port] = [await open(atEnd), await listen(atEnd, echo)];
    await expectEcho(await session.openTcp('127.0.0.1', port));
    for (const kind of ['forwardLocal', 'forwardRemote']) {
      const host = '127.0.0.1';
      const forward = await session[kind]({ host, port: 0 }, { host, port });
      await expectEcho(net.connect(forward.port, host));
      await forward.close();
    }
    await rejects(session.forwardLocal({ port: stage.port }, { port }), 'EADDRINUSE');
  },

  async 'a jump, by a session and by name'(atEnd) {
    const session = await open(atEnd, { jump: await open(atEnd) });
    await expectEcho(await session.openTcp('127.0.0.1', await listen(atEnd, echo)), 8 * MIB);
    const knownHosts = localFolder(atEnd).file('known_hosts', stage.knownHostsLine);
    await works(await open(atEnd, { knownHosts, jump: `${stage.user}@127.0.0.1:${stage.port}` }));
  },

  async 'a ProxyCommand, and a socket of our own'(atEnd) {
    const words = commandFor('netcat.mjs').map((word) => `"${word}"`);
    await works(await open(atEnd, { sshOptions: { ProxyCommand: `${words.join(' ')} %p` } }));
    const socket = net.connect(options.port, '127.0.0.1');
    atEnd(() => void socket.destroy());
    await works(await open(atEnd, { socket }));
  },
};
