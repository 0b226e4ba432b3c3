// The smaller calls of libssh's own API.
import { beforeAll, expect, test } from 'vitest';
import {
  collect,
  failure,
  open,
  openSftp,
  relayed,
  serve,
  until,
  workspace,
} from '../support/helpers.mjs';
import { startQuirkySftp } from '../support/quirky.mjs';
import { startSshd, USER } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd({ config: { LogLevel: 'DEBUG1' } })));

test('listings have the names of owners and groups, also without the extension for them', async () => {
  const { folder, file } = workspace();
  file('a', 1);
  const sftp = await openSftp(server);
  for (const entries of [
    await sftp.readdir(folder, { withFileTypes: true }),
    await collect(await sftp.opendir(folder)),
  ])
    expect(entries[0].stats).toMatchObject({ owner: USER, group: 'testers' });
  const plain = await openSftp(await startQuirkySftp({ extensions: false }));
  const entries = await plain.readdir('/', { withFileTypes: true });
  expect(entries.find(({ name }) => name === 'usr').stats).toMatchObject({
    owner: 'root',
    group: 'root',
  });
});

test('an aio request tells whether its answer has come', async () => {
  const sftp = await openSftp(await relayed(server, { roundTrip: 40 }));
  const request = await (await sftp.open(workspace().file('a', 'text'))).beginRead(4, 0);
  expect(request.isReady).toBe(false);
  await until(() => request.isReady);
  expect(String(await request.wait())).toBe('text');
});

test('openTcp() tells the server an origin, and the socket counts its bytes', async () => {
  const [session, port] = [await open(server), await serve()];
  const socket = await session.openTcp('127.0.0.1', port, {
    origin: { host: '192.0.2.7', port: 4321 },
  });
  expect(socket.readyState).toBe('open');
  await socket.end('abc').toArray();
  expect([socket.bytesRead, socket.bytesWritten, socket.readyState]).toEqual([3, 3, 'closed']);
  await until(() => server.log().includes('originator 192.0.2.7 port 4321'));
  expect(
    await failure(session.openTcp('127.0.0.1', port, { origin: { host: 'a' } })),
  ).toBeInstanceOf(TypeError);
});

test('an SCP handle reads a file line by line', async () => {
  const long = 'é'.repeat(100_000);
  const handle = await (
    await open(server)
  ).scp.open(workspace().file('a', `one\n\n${long}\nabcdef\nend`), 'read');
  await handle.pullRequest();
  await handle.accept();
  const read = [
    handle.readString(),
    handle.readString(),
    handle.readString(1 << 20),
    handle.readString(2),
    handle.read(2),
    handle.readString(),
    handle.readString(),
    handle.readString(),
  ];
  expect((await Promise.all(read)).map(String)).toEqual([
    'one\n',
    '\n',
    `${long}\n`,
    'ab',
    'cd',
    'ef\n',
    'end',
    '',
  ]);
  expect(await handle.pullRequest()).toEqual({ type: 'end' });
});
