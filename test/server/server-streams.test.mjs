import { once } from 'node:events';
import { Duplex, PassThrough } from 'node:stream';
import { connect, Server } from 'libssh-ts';
import { expect, onTestFinished, test } from 'vitest';
import { hashOf, MIB, serve, until, workspace } from '../support/helpers.mjs';
import { clientKey, clientsOf, hostKey } from '../support/own-server.mjs';

function newServer(options) {
  const server = new Server({
    hostKeys: [hostKey],
    authenticate: ({ key }) => key?.equals(clientKey),
    ...options,
  });
  onTestFinished(() => server.close());
  return server;
}

function streamPair() {
  const [up, down] = [new PassThrough(), new PassThrough()];
  return [
    Duplex.from({ readable: up, writable: down }),
    Duplex.from({ readable: down, writable: up }).on('error', () => {}),
  ];
}

test('accept() serves a client over a stream that has no descriptor, and ends with it', async () => {
  const { at, file, folder } = workspace();
  const server = newServer({ sftp: { root: folder } });
  for (const end of [(session) => session.close(), (_, stream) => stream.destroy()]) {
    const [stream, socket] = streamPair();
    server.accept(stream);
    const options = {
      socket,
      config: false,
      privateKey: clientKey,
      hostKeyFingerprint: hostKey.fingerprint(),
    };
    const session = await connect('alice@anywhere', options);
    await (await session.sftp()).upload(file('source', 3 * MIB), '/copy');
    expect(hashOf(at('copy'))).toBe(hashOf(at('source')));
    expect(server.connections).toMatchObject([{ user: 'alice', address: '', port: 0 }]);
    await Promise.all([once(server.connections[0], 'close'), end(session, stream)]);
    await until(() => stream.destroyed);
    await session.close();
  }
});

test("accept() takes the sockets of another listener, and OpenSSH's client logs in", async () => {
  const server = newServer({
    exec: ({ connection, stdout }) => void stdout.write(connection.address),
  });
  const port = await serve((socket) => server.accept(socket));
  const own = await clientsOf({ port, on() {}, close() {} }, 'alice');
  expect(await own.ssh(['whoami'])).toMatchObject({ status: 0, stdout: '127.0.0.1' });
});

test('accept() keeps to the limits, and refuses what is no stream', async () => {
  const server = newServer({ limits: { unauthenticated: 1 } });
  const [[first], [second]] = [streamPair(), streamPair()];
  server.accept(first);
  server.accept(second);
  expect([first.destroyed, second.destroyed]).toEqual([false, true]);
  expect(() => server.accept({})).toThrow(TypeError);
  await server.close();
  await until(() => first.destroyed);
  expect(() => server.accept(streamPair()[0])).toThrow(/closed/);
});
