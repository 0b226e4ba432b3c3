import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { beforeAll, describe, expect, test } from 'vitest';
import { createWebSocketStream, WebSocket, WebSocketServer } from 'ws';
import {
  failure,
  hashOf,
  MIB,
  open,
  runScript,
  selfSigned,
  serve,
  until,
  workspace,
} from '../support/helpers.mjs';
import { freePort, launch, PASSWORD, startSshd, tool } from '../support/sshd.mjs';

let server, first, second, trustAll;
beforeAll(async () => {
  // Only then does sshd log a connection that ends without a goodbye.
  const startHop = () => startSshd({ config: { LogLevel: 'VERBOSE' } });
  [server, first, second] = await Promise.all([startSshd(), startHop(), startHop()]);
  const all = [server, first, second];
  trustAll = {
    identity: all.map(({ identity }) => identity),
    knownHosts: all.map(({ knownHosts }) => knownHosts),
  };
});

const dial = () => net.connect(server.port, '127.0.0.1');
const works = async (session) =>
  expect((await session.exec('echo through')).stdout).toBe('through\n');
const NETCAT = `const s = require("net").connect(process.argv[2], process.argv[1]); process.stdin.pipe(s).pipe(process.stdout)`;
const ProxyCommand = `${process.execPath} -e '${NETCAT}' %h %p %r`;

describe('the socket option', () => {
  test("a net.Socket, which stays the caller's", async () => {
    const socket = net.connect({ port: server.port, host: '127.0.0.1', allowHalfOpen: true });
    const session = await open(server, { socket });
    await works(session);
    await session.close();
    await until(() => socket.listenerCount('data') === 0);
    expect([socket.destroyed, socket.writableEnded]).toEqual([false, false]);
    socket.destroy();
  });

  test('a session runs over a WebSocket stream', async () => {
    const gateway = http.createServer();
    new WebSocketServer({ server: gateway }).on('connection', (peer) => {
      const stream = createWebSocketStream(peer).on('error', () => {});
      stream.pipe(dial().on('error', () => {})).pipe(stream);
    });
    const socket = createWebSocketStream(new WebSocket(`ws://127.0.0.1:${await serve(gateway)}`));
    const session = await open(server, { socket });
    const input = randomBytes(4 * MIB);
    expect((await session.exec('cat', { input, encoding: 'buffer' })).stdout.equals(input)).toBe(
      true,
    );
    await session.close();
    socket.destroy();
  });

  test("a session runs over TLS, a child's stdio, and another session's channel", async () => {
    const credentials = await selfSigned();
    const port = await serve(
      tls.createServer(credentials, (socket) =>
        socket
          .on('error', () => {})
          .pipe(dial().on('error', () => {}))
          .pipe(socket),
      ),
    );
    const child = launch(process.execPath, ['-e', NETCAT, '127.0.0.1', server.port]);
    const sockets = [
      tls.connect({ host: '127.0.0.1', port, ca: credentials.cert }),
      Duplex.from({ readable: child.stdout, writable: child.stdin }),
      await (await open(first)).openTcp('127.0.0.1', server.port),
    ];
    for (const socket of sockets) await works(await open(server, { socket }));
  });

  test('a stream that fails, or is dead already, ends the session', async () => {
    const socket = dial();
    const session = await open(server, { socket });
    socket.destroy(new Error('unplugged'));
    expect(await once(session, 'close')).toMatchObject([
      { code: 'CONNECTION_LOST', message: expect.stringContaining('unplugged') },
    ]);
    expect(await failure(open(server, { socket }))).toMatchObject({ code: 'CONNECTION_LOST' });
  });
});

describe('jumps', () => {
  test('a transfer through two, which close with the session', async () => {
    const { file, at } = workspace();
    const session = await open(server, { ...trustAll, jump: `${first.target},${second.target}` });
    const sftp = await session.sftp();
    await sftp.upload(file('a', 20 * MIB), at('b'));
    await sftp.download(at('b'), at('c'));
    expect(hashOf(at('c'))).toBe(hashOf(at('a')));
    const before = [first, second].map((hop) => hop.log().length);
    await session.close();
    await until(() =>
      [first, second].every((hop, i) =>
        /Disconnected|Connection (closed|reset)|Read error/.test(hop.log().slice(before[i])),
      ),
    );
  });

  test('errors name the hop, whose key is checked and who gets no password', async () => {
    const jump = `${first.target},${second.target}`;
    const knownHosts = [server.knownHosts, first.knownHosts];
    expect(await failure(open(server, { ...trustAll, knownHosts, jump }))).toMatchObject({
      code: 'HOST_KEY_UNKNOWN',
      host: second.target,
    });
    expect(
      await failure(open(server, { ...trustAll, identity: [], password: PASSWORD, jump })),
    ).toMatchObject({ code: 'AUTH_FAILED', host: first.target });
    const unreachable = {
      ...trustAll,
      port: await freePort(),
      sshOptions: { ProxyJump: first.target },
    };
    expect(await failure(open(server, unreachable))).toMatchObject({
      code: 'ECONNREFUSED',
      host: first.target,
    });
  });

  test('one session serves many, and its end is theirs', async () => {
    const jump = await open(first);
    const sessions = await Promise.all([1, 2, 3].map(() => open(server, { jump })));
    await sessions.pop().close();
    await Promise.all([jump, ...sessions].map(works));
    const closes = Promise.all(sessions.map((session) => once(session, 'close')));
    await jump.close();
    expect((await closes).flat()).toMatchObject([
      { code: 'CONNECTION_LOST' },
      { code: 'CONNECTION_LOST' },
    ]);
  });
});

describe('ProxyCommand', () => {
  test('carries a session, and its failure is quoted', async () => {
    await works(await open(server, { sshOptions: { ProxyCommand } }));
    expect(
      (await failure(open(server, { sshOptions: { ProxyCommand: 'ls /no-proxy' } }))).message,
    ).toMatch(/ProxyCommand exited.*no-proxy/);
  });

  test.each(['$(touch X)', '`touch X`', 'a;touch X', '-oX', "a'"])(
    'the name %s is never run',
    async (name) => {
      const marker = workspace().at('ran');
      for (const part of ['user', 'host']) {
        const options = { [part]: name.replace('X', marker), sshOptions: { ProxyCommand } };
        expect(await failure(open(server, options))).toMatchObject({
          code: 'ERR_INVALID_ARG_VALUE',
        });
      }
      expect(fs.existsSync(marker)).toBe(false);
    },
  );
});

test('an idle session over a jump or a command lets the process exit', async () => {
  for (const options of [
    { ...trustAll, jump: `${first.target},${second.target}` },
    { sshOptions: { ProxyCommand } },
  ]) {
    const body = `console.log((await (await open(${JSON.stringify(options)})).exec('sleep 0.3; printf done')).stdout)`;
    expect(await runScript(server, body)).toMatchObject({ status: 0, stdout: 'done\n' });
  }
});

test('the bind address, the address family and the congestion algorithm take effect', async () => {
  const bound = await open(server, {
    congestion: 'reno',
    sshOptions: { BindAddress: '127.0.0.7', AddressFamily: 'inet' },
  });
  expect((await bound.exec('echo $SSH_CLIENT')).stdout).toMatch(/^127.0.0.7 /);
  expect(await failure(open(server, { sshOptions: { AddressFamily: 'inet6' } }))).toMatchObject({
    code: 'ENOTFOUND',
  });
  expect(await failure(open(server, { congestion: 'nonsense' }))).toMatchObject({
    code: 'UNSUPPORTED',
  });
});

test('every resolved address is tried', async () => {
  // The server listens on the last of them only.
  const hosts = workspace().file(
    'hosts',
    ['127.0.0.3', '127.0.0.2', '127.0.0.1'].map((address) => `${address} several.test\n`).join(''),
  );
  const body = `
    const session = await open({ host: 'several.test', hostKeyPolicy: () => true });
    console.log((await session.exec('echo $SSH_CONNECTION')).stdout.split(' ')[2]);`;
  const env = { LD_PRELOAD: tool('libnss_wrapper.so'), NSS_WRAPPER_HOSTS: hosts };
  expect(await runScript(server, body, { env })).toMatchObject({
    status: 0,
    stdout: '127.0.0.1\n',
  });
});

test('compression and the algorithm lists take effect', async () => {
  const sshOptions = {
    Compression: 'yes',
    Ciphers: '^aes256-ctr',
    MACs: 'hmac-sha2-512',
    KexAlgorithms: 'ecdh-sha2-nistp3*',
  };
  const session = await open(server, { sshOptions });
  expect(session.algorithms).toMatchObject({
    compressionIn: 'zlib@openssh.com',
    cipherOut: 'aes256-ctr',
    macIn: 'hmac-sha2-512',
    kex: 'ecdh-sha2-nistp384',
  });
  expect((await session.exec('head -c 3000000 /dev/zero')).stdout).toHaveLength(3_000_000);
});

test('a server with only old algorithms: the error has both offers and the remedy', async () => {
  const old = await startSshd({ config: { Ciphers: 'aes128-cbc' } });
  const error = await failure(open(old));
  expect(error).toMatchObject({
    code: 'NO_COMMON_ALGORITHM',
    message: expect.stringMatching(/offers aes128-cbc; we offer .*gcm.*Ciphers: '\+aes128-cbc'/),
  });
  await works(await open(old, { sshOptions: { Ciphers: '+aes128-cbc' } }));
});
