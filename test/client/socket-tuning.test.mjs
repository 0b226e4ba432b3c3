import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { beforeAll, expect, test } from 'vitest';
import { MIB, open, run, serve } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

const host = '127.0.0.1';
const systemDefault = fs.readFileSync('/proc/sys/net/ipv4/tcp_congestion_control', 'utf8').trim();

let server;
beforeAll(async () => (server = await startSshd()));

/** The words that `ss` says of the sockets that match, among them the congestion algorithm. */
const describeSockets = async (...filter) =>
  (await run('ss', ['-Htin', 'state', 'established', ...filter])).stdout.split(/\s+/);

test('on loopback, a session and a forward replace BBR, and no other algorithm', async () => {
  const expected = systemDefault.startsWith('bbr') ? 'reno' : systemDefault;
  const session = await open(server, { sshOptions: { BindAddress: '127.0.0.8' } });
  expect(await describeSockets('src', '127.0.0.8', 'dport', server.port)).toContain(expected);

  const { port } = await session.forwardLocal({ port: 0 }, { host, port: await serve() });
  const client = net.connect(port, host);
  client.write('?');
  await once(client, 'data');
  expect(await describeSockets('sport', port, 'dport', client.localPort)).toContain(expected);
  client.destroy();
});

test('a congestion algorithm that the user names stays on loopback', async () => {
  await open(server, { congestion: systemDefault, sshOptions: { BindAddress: '127.0.0.9' } });
  expect(await describeSockets('src', '127.0.0.9', 'dport', server.port)).toContain(systemDefault);
});

test('single bytes still arrive after bursts, which are read in batches', async () => {
  const session = await open(server, { sshOptions: { TCPKeepAlive: 'no' } });
  const sendsWhatIsAsked = await serve((socket) =>
    socket.on('data', (length) => socket.write(Buffer.alloc(Number(length)))),
  );
  const { port } = await session.forwardLocal({ port: 0 }, { host, port: sendsWhatIsAsked });
  const client = net.connect(port, host);
  const chunks = client[Symbol.asyncIterator]();
  for (const length of [16 * MIB + 1, 1, 1, 16 * MIB + 1, 1]) {
    client.write(String(length));
    let received = 0;
    while (received < length) received += (await chunks.next()).value.length;
    expect(received).toBe(length);
  }
  client.destroy();
});
