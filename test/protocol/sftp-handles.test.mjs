import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { SftpError } from 'libssh-ts';
import { beforeAll, expect, test } from 'vitest';
import { failure, MIB, open, openSftp, relayed, workspace } from '../support/helpers.mjs';
import { FXP, packet, startQuirkySftp, u32 } from '../support/quirky.mjs';
import { startSshd, tool } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

test("stat() gives a file's attributes, and limits gives the server's", async () => {
  const { file, at } = workspace();
  const sftp = await openSftp(server);
  const stats = await sftp.stat(file('a', 123, 0o640));
  expect([stats.size, stats.mode, stats.isFile(), stats.isDirectory()]).toEqual([
    123,
    0o100640,
    true,
    false,
  ]);
  expect(stats.mtime.getTime()).toBe(Math.floor(fs.statSync(at('a')).mtimeMs / 1000) * 1000);
  expect(sftp.limits).toMatchObject({ maxReadLength: 261120, maxWriteLength: 261120 });
  const error = await failure(sftp.stat(at('missing')));
  expect(error).toBeInstanceOf(SftpError);
  expect(error).toMatchObject({
    code: 'ENOENT',
    status: 2,
    host: server.target,
    operation: 'stat',
    path: at('missing'),
  });
});

test('aio reads report the cap, and can be awaited in any order, or after the close', async () => {
  const content = randomBytes(300_000);
  const file = await (await openSftp(server)).open(workspace().file('a', content), 'r');
  const requests = await Promise.all(
    [0, 261120, 300_000].map((position) => file.beginRead(MIB, position)),
  );
  await file.beginRead(10, 0);
  await file.close();
  expect(requests.map(({ length }) => length)).toEqual([261120, 261120, 261120]);
  const [end, tail, head] = await Promise.all(requests.reverse().map((request) => request.wait()));
  expect(end.length).toBe(0);
  expect(Buffer.concat([head, tail]).equals(content)).toBe(true);
});

test('aio writes take a copy, up to the cap', async () => {
  const { at, file: make } = workspace();
  const sftp = await openSftp(server);
  const file = await sftp.open(at('a'), 'wx');
  const data = Buffer.alloc(MIB, 'a');
  const begun = file.beginWrite(data, 3);
  data.fill('b');
  expect(await (await begun).wait()).toBe(261120);
  expect(await (await file.beginWrite('xyz', 0)).wait()).toBe(3);
  await file.close();
  expect(fs.readFileSync(at('a'), 'utf8')).toBe(`xyz${'a'.repeat(261120)}`);
  const readOnly = await sftp.open(make('b', 1), 'r');
  expect(await failure((await readOnly.beginWrite('x', 0)).wait())).toBeInstanceOf(SftpError);
});

test('closing settles all pending work once', async () => {
  const far = await relayed(server);
  const session = await open(far);
  const [sftp, other] = await Promise.all([session.sftp(), session.sftp()]);
  far.relay.stall();
  const many = (client) => Array.from({ length: 5000 }, () => failure(client.stat('/')));
  const [first, second] = [many(sftp), many(other)];
  await sftp.close();
  expect(new Set((await Promise.all(first)).map(({ code }) => code))).toEqual(new Set(['CLOSED']));
  await session.close();
  expect(new Set((await Promise.all(second)).map(({ code }) => code))).toEqual(new Set(['CLOSED']));
});

test.each(['Welcome to the server', 'hi'])(
  'text from a start-up file is quoted: %s',
  async (noise) => {
    const noisy = await startSshd({
      config: { ForceCommand: `echo ${noise}; exec ${tool('sftp-server')}` },
    });
    const error = await failure(openSftp(noisy));
    expect(error).toMatchObject({
      code: 'SHELL_NOISE',
      message: expect.stringContaining('start-up file'),
    });
    expect(error.message).toContain(noise);
  },
);

test.each([undefined, 'sftp /missing/sftp-server'])(
  'a server without SFTP (%s) is a clear error',
  async (Subsystem) => {
    const session = await open(await startSshd({ config: { Subsystem } }));
    expect(await failure(session.sftp())).toMatchObject({ code: 'SFTP_UNAVAILABLE' });
    expect((await session.exec('echo still')).stdout).toBe('still\n');
  },
);

test.each([
  ['an unknown id', () => packet(FXP.STATUS, 999, u32(0))],
  [
    'an oversized frame',
    (channel) => (channel.write(Buffer.concat([u32(1 << 30), Buffer.of(FXP.DATA)])), null),
  ],
])('%s ends the SFTP session', async (_, answer) => {
  const quirky = await startQuirkySftp({
    request: (asked, channel) => (asked[0] === FXP.STAT ? answer(channel) : undefined),
  });
  expect(await failure((await openSftp(quirky)).stat('/'))).toMatchObject({
    code: 'PROTOCOL_ERROR',
  });
});
