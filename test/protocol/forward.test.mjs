import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  modeOf,
  open,
  relayed,
  run,
  runScript,
  selfSigned,
  serve,
  sha256,
  sleep,
  until,
  workspace,
} from '../support/helpers.mjs';
import { freePort, launch, startSshd } from '../support/sshd.mjs';

let server, session;
beforeAll(async () => (server = await startSshd()));
beforeEach(async () => void (session = await open(server)));

const host = '127.0.0.1';
const dial = (port) => net.connect({ port, host, allowHalfOpen: true });
/** It answers only after the client's half-close. */
const hasher = (socket) =>
  buffer(socket.iterator({ destroyOnReturn: false })).then(
    (bytes) => socket.end(sha256(bytes)),
    () => {},
  );

async function echoes(socket, size = 100_000) {
  const sent = randomBytes(size);
  expect(sha256(await buffer(socket.end(sent)))).toBe(sha256(sent));
}

test('openTcp and openUnix pass half-close on', async () => {
  const path = workspace().at('socket');
  await serve(hasher, { path, writableAll: true });
  for (const socket of [
    await session.openTcp(host, await serve(hasher)),
    await session.openUnix(path),
  ]) {
    const sent = randomBytes(5 * MIB);
    expect(await text(socket.end(sent))).toBe(sha256(sent));
  }
});

test('refusals say why', async () => {
  const port = await freePort();
  expect(await failure(session.openTcp(host, port))).toMatchObject({
    code: 'ECONNREFUSED',
    message: expect.stringContaining(`${host}:${port}`),
  });
  const closed = await open(await startSshd({ config: { AllowTcpForwarding: 'no' } }));
  expect(await failure(closed.openTcp(host, port))).toMatchObject({ code: 'CHANNEL_REFUSED' });
  expect(await failure(closed.forwardRemote({ port: 0 }, { port }))).toMatchObject({
    code: 'REQUEST_REFUSED',
  });
  expect(await failure(session.forwardLocal({ port: server.port }, { port }))).toMatchObject({
    code: 'EADDRINUSE',
  });
});

test('the http and https agents connect from the server', async () => {
  const answer = (request, response) =>
    request.url === '/slow' ? undefined : response.end('hello');
  const credentials = await selfSigned();
  const get = (module, options) =>
    new Promise((resolve, reject) =>
      module.get({ host, ...options }, resolve).on('error', reject),
    ).then(text);
  const [port, agent] = [
    await serve(http.createServer(answer)),
    session.httpAgent({ keepAlive: true }),
  ];
  expect([await get(http, { port, agent }), await get(http, { port, agent })]).toEqual([
    'hello',
    'hello',
  ]);
  await once(
    http.get({ host, port, agent, path: '/slow', timeout: 50 }).on('error', () => {}),
    'timeout',
  );
  expect(
    await get(https, {
      port: await serve(https.createServer(credentials, answer)),
      agent: session.httpsAgent({ ca: credentials.cert }),
    }),
  ).toBe('hello');
  expect(await failure(get(http, { port: await freePort(), agent }))).toMatchObject({
    code: 'ECONNREFUSED',
  });
});

test('a local and a remote forward carry 500 connections at once', async () => {
  const remote = await session.forwardRemote({ port: 0 }, { host, port: await serve() });
  const local = await session.forwardLocal({ port: 0 }, { host, port: await serve() });
  expect(local.host).toBe(host);
  for (const { port } of [local, remote]) {
    const sockets = [];
    // sshd's own backlog is short, so they arrive one by one, but all stay open.
    for (let i = 0; i < 500; i++) await once((sockets[i] = dial(port)), 'connect');
    await Promise.all(sockets.map((socket) => echoes(socket, 50_000)));
  }
});

test.each(['forwardLocal', 'forwardRemote'])(
  '%s outlives a refused connection, and closes',
  async (method) => {
    const port = await freePort();
    const forward = await session[method]({ port: 0 }, { host, port });
    const refused = dial(forward.port).on('error', () => {});
    expect(await once(forward, 'connectionError')).toMatchObject([{ code: 'ECONNREFUSED' }]);
    refused.destroy();
    await serve(hasher, { host, port });
    expect(await text(dial(forward.port).end('x'))).toBe(sha256('x'));
    await forward.close();
    expect(await once(dial(forward.port), 'error')).toMatchObject([{ code: 'ECONNREFUSED' }]);
  },
);

test('Unix sockets at either end, and a handler', async () => {
  const { at } = workspace();
  const origins = [];
  const handler = (socket) => (origins.push(socket.remoteAddress), socket.pipe(socket));
  await session.forwardRemote({ path: at('remote') }, handler);
  await session.forwardLocal({ path: at('local') }, { path: at('remote') });
  await echoes(net.connect({ path: at('local'), allowHalfOpen: true }));
  await echoes(dial((await session.forwardRemote({ port: 0 }, handler)).port));
  expect([origins, modeOf(at('local'))]).toEqual([[undefined, host], 0o600]);
  await session.close();
  await until(() => !fs.existsSync(at('local')));
});

test('SOCKS5 serves curl, by address and by name, and outlives bad clients', async () => {
  const port = await serve(http.createServer((_, response) => response.end('hello')));
  const socks = await session.forwardSocks({ port: 0 });
  const curl = (flag, url) => run('curl', ['-sS', flag, `${host}:${socks.port}`, url]);
  dial(socks.port)
    .on('error', () => {})
    .end('GET / HTTP/1.0\r\n\r\n');
  expect(await once(socks, 'connectionError')).toMatchObject([{ code: 'PROTOCOL_ERROR' }]);
  expect((await curl('--socks5', `http://${host}:${await freePort()}`)).stderr).toContain('(5)');
  expect(await curl('--socks5', `http://${host}:${port}`)).toMatchObject({ stdout: 'hello' });
  expect(await curl('--socks5-hostname', `http://localhost:${port}`)).toMatchObject({
    stdout: 'hello',
  });
});

test('a channel that nobody reads stalls only itself', async () => {
  const far = await relayed(server);
  const counted = await open(far);
  await counted.openTcp(
    host,
    await serve((socket) => fs.createReadStream('/dev/zero').pipe(socket)),
  );
  await until(() => far.relay.bytes.down > MIB);
  await echoes(await counted.openTcp(host, await serve()));
  await sleep(300);
  expect(far.relay.bytes.down).toBeLessThan(10 * MIB);
});

test('a lost session resets its connections, so that none looks complete', async () => {
  const far = await relayed(server);
  const forward = await (await open(far)).forwardLocal({ port: 0 }, { host, port: await serve() });
  const client = dial(forward.port);
  client.write('x');
  await once(client, 'data');
  far.relay.cut();
  expect((await Promise.all([once(client, 'error'), once(forward, 'close')]))[0]).toMatchObject([
    { code: 'ECONNRESET' },
  ]);
});

test.each([
  ['', 'alive\n'],
  ['.unref()', ''],
])('a listener%s decides whether the process stays alive', async (call, stdout) => {
  const listeners = ['forwardLocal', 'forwardRemote'].map((method) =>
    runScript(
      server,
      `(await (await open()).${method}({ port: 0 }, { port: 1 }))${call};
      setTimeout(() => { console.log('alive'); process.exit(); }, 1000).unref();`,
    ),
  );
  expect(await Promise.all(listeners)).toMatchObject([
    { status: 0, stdout },
    { status: 0, stdout },
  ]);
});

test('an open connection of a forward goes on while JavaScript is blocked', async () => {
  const { file, at } = workspace();
  const sent = file('sent', 20 * MIB);
  const port = await freePort();
  // It greets, and sends the file once `go` exists.
  const source = `require('net').createServer((socket) => {
    socket.write('!');
    const wait = () => fs.existsSync('${at('go')}') ? fs.createReadStream('${sent}').pipe(socket) : setTimeout(wait, 10);
    wait();
  }).listen(${port}, '${host}', () => console.log())`;
  const listener = launch(process.execPath, ['-e', source], { env: {} });
  onTestFinished(() => listener.kill());
  await once(listener.stdout, 'data');
  const forward = await session.forwardLocal({ port: 0 }, { host, port });
  const read = `exec </dev/tcp/${host}/${forward.port}; read -n 1; echo; cat >${at('got')}; touch ${at('done')}`;
  await once(launch('bash', ['-c', read], { env: {} }).stdout, 'data');

  const wait = `touch ${at('go')}; until test -e ${at('done')}; do sleep 0.02; done`;
  execFileSync('sh', ['-c', wait], { timeout: 20_000, env: {} });
  expect(hashOf(at('got'))).toBe(hashOf(sent));
});

test.each(['forwardLocal', 'forwardRemote'])(
  '%s holds a sender back for a client that does not read, and loses nothing',
  async (kind) => {
    const sent = randomBytes(96 * MIB);
    let sender;
    const port = await serve((socket) => (sender = socket.end(sent)));
    const client = dial((await session[kind]({ port: 0 }, { host, port })).port).end();
    await until(() => sender);
    await sleep(500);
    expect(sender.writableFinished).toBe(false);
    expect(sha256(await buffer(client))).toBe(sha256(sent));
  },
);

test("a client's reset ends the connection at the far end", async () => {
  let far;
  const port = await serve((socket) => (far = socket.resume()));
  const client = dial((await session.forwardLocal({ port: 0 }, { host, port })).port);
  await until(() => far);
  client.resetAndDestroy();
  await until(() => far.readableEnded || far.destroyed);
  expect(far.bytesRead).toBe(0);
});

test("a Unix listener's file goes with its forward or its session, and another's stays", async () => {
  const { at, list, file } = workspace();
  const target = { host, port: await serve() };
  const taken = file('taken', 'mine');
  expect(await failure(session.forwardLocal({ path: taken }, target))).toMatchObject({
    code: 'EADDRINUSE',
  });
  await (await session.forwardLocal({ path: at('first') }, target)).close();
  await session.forwardLocal({ path: at('second') }, target);
  expect(list()).toEqual(['second', 'taken']);
  await session.close();
  expect(list()).toEqual(['taken']);
});
