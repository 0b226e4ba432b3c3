import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import pg from 'pg';
import { beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import {
  failure,
  open,
  run,
  script,
  selfSigned,
  serve,
  until,
  workspace,
} from '../support/helpers.mjs';
import { startPostgres } from '../support/postgres.mjs';
import { startFakeServer } from '../support/quirky.mjs';
import { startSshd } from '../support/sshd.mjs';

let server, session;
beforeAll(async () => (server = await startSshd({ config: { GatewayPorts: 'clientspecified' } })));
beforeEach(async () => void (session = await open(server)));

const host = '127.0.0.1';

test('a tunnel closes when the far side ends, as a net.Socket does, read or not', async () => {
  const path = workspace().at('socket');
  for (const said of ['', 'bye']) {
    const port = await serve((socket) => socket.end(said));
    await serve((socket) => socket.end(said), { path: path + said, writableAll: true });
    for (const connect of [
      () => net.connect(port, host),
      () => session.openTcp(host, port),
      () => session.openUnix(path + said),
    ]) {
      const [socket, events] = [await connect(), []];
      for (const event of [said && 'data', 'end', 'close'])
        socket.on(event, () => events.push(event));
      await once(socket, 'close');
      expect(events).toEqual([...(said ? ['data'] : []), 'end', 'close']);
    }
  }
});

test('with allowHalfOpen, and behind a listener, writing goes on after the far side has ended', async () => {
  const heard = [];
  const listenOnly = (socket) => text(socket.end()).then((all) => heard.push(all));
  const port = await serve(listenOnly);
  const dial = (forward) => net.connect({ host, port: forward.port, allowHalfOpen: true });
  for (const connect of [
    () => session.openTcp(host, port, { allowHalfOpen: true }),
    () => session.forwardLocal({ port: 0 }, { host, port }).then(dial),
    () => session.forwardRemote({ host, port: 0 }, listenOnly).then(dial),
  ]) {
    const socket = await connect();
    await once(socket.resume(), 'end');
    await session.exec('true');
    socket.end('still here');
    await until(() => heard.length > 0);
    expect(heard.splice(0)).toEqual(['still here']);
  }
});

test('pg notices that PostgreSQL has dropped the connection', async () => {
  const { port, user, stop } = await startPostgres();
  onTestFinished(stop);
  async function client() {
    const socket = await session.openTcp(host, port);
    const made = new pg.Client({ user, database: 'postgres', stream: () => socket }).on(
      'error',
      () => {},
    );
    await made.connect();
    const [{ pid }] = (await made.query('select pg_backend_pid() as pid')).rows;
    return Object.assign(made, { pid, ended: new Promise((resolve) => made.once('end', resolve)) });
  }
  const [idle, busy] = [await client(), await client()];
  await busy.query('select pg_terminate_backend($1)', [idle.pid]);
  await idle.ended;
  expect((await failure(idle.query('select 1'))).message).toContain('not queryable');
  // The backend dies without a word, so only the end of the stream can tell.
  const killing = busy.query(`copy (select 1) to program 'kill -KILL ${busy.pid}'`);
  expect((await failure(killing)).message).toBe('Connection terminated unexpectedly');
});

test('an HTTP agent drops a kept connection that the web server has closed', async () => {
  const credentials = await selfSigned();
  for (const [module, agent] of [
    [http, session.httpAgent({ keepAlive: true })],
    [https, session.httpsAgent({ keepAlive: true, ca: credentials.cert })],
  ]) {
    const web = module.createServer(credentials, (_, response) => response.end('hello'));
    const port = await serve(web);
    const get = () =>
      once(module.get({ host, port, agent }), 'response').then(([response]) => text(response));
    const kept = () => Object.keys(agent.freeSockets).length;
    await get();
    await until(kept);
    web.closeIdleConnections();
    await until(() => !kept());
    expect(await get()).toBe('hello');
  }
});

test('remote forwards with one port on several addresses each get their own clients', async () => {
  const addresses = ['localhost', '127.0.0.2', '127.0.0.3'];
  let port = 0;
  for (const address of addresses)
    ({ port } = await session.forwardRemote({ host: address, port }, (socket) =>
      socket.end(address),
    ));
  const ask = (address) => text(net.connect(port, address === 'localhost' ? host : address));
  expect(await Promise.all(addresses.map(ask))).toEqual(addresses);
});

test("under node:cluster, each worker's forwards and DemoServer are its own", async () => {
  const program = script(
    server,
    `const cluster = require('node:cluster'), net = require('node:net'), { once } = require('node:events');
    if (cluster.isWorker) {
      const target = net.createServer((socket) => socket.end(process.env.NAME));
      await once(target.listen({ host: '${host}', port: 0, exclusive: true }), 'listening');
      const address = { host: '${host}', port: target.address().port };
      const demo = await (await ssh.DemoServer.start()).connect();
      const forwards = [await (await open()).forwardLocal({ port: 0 }, address), await demo.forwardRemote({ port: 0 }, address)];
      return process.send(forwards.map(({ port }) => port));
    }
    const ports = [];
    for (const NAME of 'AB') ports.push(...(await once(cluster.fork({ NAME }), 'message'))[0]);
    for (const port of ports.flatMap((port) => [port, port]))
      process.stdout.write((await once(net.connect(port, '${host}'), 'data'))[0]);
    for (const worker of Object.values(cluster.workers)) worker.process.kill();`,
  );
  const { at, file } = workspace();
  const { stdout, stderr } = await run(process.execPath, [file('cluster.cjs', program)], {
    env: { TMPDIR: at() },
  });
  expect(stdout, stderr).toBe('AAAABBBB');
});

test("a forward's client gets the bytes and the end that came together with a disconnect", async () => {
  const abrupt = await startFakeServer(
    () => {},
    (client) =>
      client.on('tcpip', (accept) => {
        const channel = accept().once('data', () => {
          client._sock.cork();
          channel.write('last words');
          channel.eof();
          client.end();
        });
      }),
  );
  const forward = await (await open(abrupt)).forwardLocal({ port: 0 }, { host, port: 9 });
  const client = net.connect(forward.port, host);
  client.write('?');
  expect(await text(client)).toBe('last words');
});
