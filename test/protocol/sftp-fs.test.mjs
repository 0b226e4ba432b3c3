import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import {
  collect,
  failure,
  hashOf,
  MIB,
  modeOf,
  openSftp,
  relayed,
  sha256,
  sleep,
  until,
  workspace,
} from '../support/helpers.mjs';
import { FXP, packet, startQuirkySftp, statusFor, str, u32 } from '../support/quirky.mjs';
import { account, startSshd, USER } from '../support/sshd.mjs';

let server, sftp, at, file, mkdir, list, folder;
beforeAll(async () => (server = await startSshd()));
beforeEach(async () => {
  sftp = await openSftp(server);
  ({ at, file, mkdir, list, folder } = workspace());
});

const codeOf = async (promise) => (await failure(promise)).code;

test('whole files are written, appended to and read', async () => {
  const content = randomBytes(3 * MIB + 1);
  await sftp.writeFile(at('a'), content, { mode: 0o600 });
  expect([sha256(await sftp.readFile(at('a'))), modeOf(at('a'))]).toEqual([sha256(content), 0o600]);
  await sftp.writeFile(at('a'), Readable.from(['é', Buffer.from('b')]));
  await sftp.appendFile(at('a'), '63', 'hex');
  expect(await sftp.readFile(at('a'), 'utf8')).toBe('ébc');
  expect(await codeOf(sftp.writeFile(at('a'), 7))).toBe('ERR_INVALID_ARG_TYPE');
  expect(fs.readFileSync(at('a'), 'utf8')).toBe('ébc');
  await sftp.writeFile(at('empty'), '');
  expect((await sftp.readFile(at('empty'))).length).toBe(0);
});

test('more files at once than the server has handles for', async () => {
  const few = await openSftp(
    await startSshd({ config: { ForceCommand: 'ulimit -n 20; exec $SSH_ORIGINAL_COMMAND' } }),
  );
  expect(few.limits.maxOpenHandles).toBe(15);
  const names = Array.from({ length: 200 }, (_, i) => `${i}`);
  await Promise.all(names.map((name) => few.writeFile(at(name), name)));
  expect(await Promise.all(names.map((name) => few.readFile(at(name), 'utf8')))).toEqual(names);
  expect(await few.download(folder, workspace().at('copy'))).toMatchObject({ files: 200 });
});

test('an open file reads and writes at positions', async () => {
  const handle = await sftp.open(at('a'), 'w+');
  await Promise.all([handle.write('abc'), handle.write(Buffer.from('xdefx'), 1, 3)]);
  await handle.write('X', 1);
  expect(handle.position).toBe(6);
  handle.position = 1;
  const { bytesRead, buffer: read } = await handle.read(Buffer.alloc(9, '.'), 1);
  expect([bytesRead, String(read), handle.position]).toEqual([5, '.Xcdef...', 6]);
  await Promise.all([handle.truncate(2), handle.chmod(0o640), handle.utimes(5, 7), handle.sync()]);
  expect(await handle.stat()).toMatchObject({ size: 2, mode: 0o100640, mtimeMs: 7000 });
  const large = handle.write(Buffer.alloc(9 * MIB));
  await handle.close();
  expect([(await large).bytesWritten, fs.statSync(at('a')).size]).toEqual([9 * MIB, 9 * MIB + 6]);
  expect(await codeOf(handle.read(Buffer.alloc(1)))).toBe('CLOSED');
});

test('stats: names, bigint, links and attributes', async () => {
  fs.truncateSync(file('a', ''), 2 ** 33);
  await sftp.symlink('a', at('link'));
  await sftp.link(at('a'), at('hard'));
  await sftp.chmod(at('link'), 0o604);
  await sftp.chown(at('a'), account.uid, -1);
  await sftp.utimes(at('a'), new Date(1e12), 2e9);
  expect(await sftp.stat(at('link'))).toMatchObject({
    size: 2 ** 33,
    mode: 0o100604,
    owner: USER,
    group: 'testers',
  });
  expect(await sftp.stat(at('hard'), { bigint: true })).toMatchObject({
    size: 2n ** 33n,
    atime: new Date(1e12),
    mtimeMs: 2000000000000n,
  });
  expect((await sftp.lstat(at('link'))).isSymbolicLink()).toBe(true);
  expect([await sftp.readlink(at('link')), await sftp.realpath(at('link'))]).toEqual([
    'a',
    at('a'),
  ]);
  await sftp.truncate(at('a'), 1);
  expect([
    await sftp.exists(at('a')),
    await sftp.exists(at('b')),
    fs.statSync(at('a')).size,
  ]).toEqual([true, false, 1]);
  expect((await sftp.statfs(folder)).blocks).toBe(fs.statfsSync(folder).blocks);
  expect(sftp.extensions['posix-rename@openssh.com']).toBe('1');
});

test('~ is the login folder, and a name may start with one', async () => {
  expect([await sftp.realpath('~'), await sftp.realpath(`~${USER}/.ssh`)]).toEqual([
    server.home,
    `${server.home}/.ssh`,
  ]);
  await sftp.writeFile('~/~draft', 'x');
  expect(await sftp.readFile('~draft', 'utf8')).toBe('x');
  expect(await collect(sftp.glob('~/*draft'))).toEqual(['~/~draft']);
});

test('errors have the codes that node:fs gives', async () => {
  file('full/a', 1);
  mkdir('empty');
  const cases = [
    ['mkdir', at('full')],
    ['mkdir', at('no/such')],
    ['rmdir', at('full')],
    ['rmdir', at('full/a')],
    ['readdir', at('full/a')],
    ['readFile', at('full')],
    ['writeFile', at('full'), 'x'],
    ['writeFile', at('full/a'), 'x', { flag: 'wx' }],
    ['unlink', at('full')],
    ['readlink', at('full')],
    ['realpath', at('none')],
    ['symlink', 'x', at('full/a')],
    ['link', at('full/a'), at('empty')],
    ['rename', at('empty'), at('full')],
    ['rename', at('full/a'), at('empty')],
    ['rm', at('none')],
    ['copyFile', at('full/a'), at('full/a'), fs.constants.COPYFILE_EXCL],
  ];
  for (const [method, ...args] of cases) {
    expect([method, await codeOf(sftp[method](...args))]).toEqual([
      method,
      await codeOf(fs.promises[method](...args)),
    ]);
  }
  mkdir('closed', 0o000);
  expect(await codeOf(sftp.exists(at('closed/a')))).toBe('EACCES');
});

test.each([
  [4, 'SFTP_FAILURE'],
  [8, 'UNSUPPORTED'],
  [12, 'EROFS'],
  [15, 'EDQUOT'],
  [99, 'SFTP_FAILURE'],
])('status %i is %s', async (status, code) => {
  const quirky = await startQuirkySftp({
    request: (asked) => (asked[0] === FXP.STAT ? statusFor(asked, status, 'no\x1b') : undefined),
  });
  expect(await failure((await openSftp(quirky)).stat('/'))).toMatchObject({
    code,
    status,
    message: expect.stringContaining('no\\x1b'),
  });
});

test('directories are made, listed and removed', async () => {
  expect(await sftp.mkdir(at('a/b/c'), { recursive: true })).toBe(at('a'));
  expect(await sftp.mkdir(at('a/b'), { recursive: true })).toBeUndefined();
  for (let i = 0; i < 700; i++) file(`a/b/${i}`, '');
  file('kept/x', 1);
  fs.symlinkSync(at('kept'), at('a/link'));
  const odd = Buffer.from('6e616d65ff', 'hex');
  await sftp.writeFile(Buffer.concat([Buffer.from(at('a/b/c/')), odd]), '');
  expect(await sftp.readdir(at('a/b/c'), { encoding: 'buffer' })).toEqual([odd]);
  expect((await sftp.readdir(at('a/b'))).sort()).toEqual(list('a/b'));
  expect(await sftp.readdir(at('a'), { recursive: true })).toHaveLength(704);
  const typed = await sftp.readdir(at('a'), { recursive: true, withFileTypes: true });
  expect(
    typed.filter((entry) => entry.isDirectory()).map(({ parentPath, name }) => [parentPath, name]),
  ).toEqual([
    [at('a'), 'b'],
    [at('a/b'), 'c'],
  ]);
  expect((await collect(await sftp.opendir(at('a/b')))).map(({ name }) => name).sort()).toEqual(
    list('a/b'),
  );

  expect(await codeOf(sftp.rm(at('a')))).toBe('EISDIR');
  expect(await codeOf(sftp.rm(`${at('a')}/.`, { recursive: true }))).toBe('EINVAL');
  await sftp.rm(`${at('a/link')}/`, { recursive: true });
  fs.symlinkSync(at('kept'), at('a/link'));
  await sftp.rm(at('a'), { recursive: true });
  await sftp.rm(at('a'), { force: true });
  expect([list(), list('kept')]).toEqual([['kept'], ['x']]);
});

test.each([50_000, 250_000])('a directory reply of %i bytes is read whole', async (size) => {
  const names = Array.from({ length: size / 100 }, (_, i) => `${i}`.padStart(88, 'n'));
  let sent = false;
  const request = (asked) => {
    if (asked[0] !== FXP.READDIR) return undefined;
    if (sent) return statusFor(asked, 1);
    sent = true;
    return packet(
      FXP.NAME,
      asked.readUInt32BE(1),
      u32(names.length),
      ...names.flatMap((name) => [str(name), str(''), u32(0)]),
    );
  };
  expect(await (await openSftp(await startQuirkySftp({ request }))).readdir(folder)).toEqual(names);
});

test.each([true, false])(
  'rename, symlink and copyFile behave as in node:fs (extensions: %s)',
  async (extensions) => {
    let reads = 0;
    const remote = await openSftp(
      await startQuirkySftp({
        extensions,
        request: (asked) => void (reads += asked[0] === FXP.READ),
      }),
    );
    const hash = hashOf(file('a', MIB, 0o751));
    await remote.copyFile(at('a'), file('b', 2 * MIB));
    await remote.copyFile(at('a'), at('a'));
    expect([hashOf(at('a')), hashOf(at('b')), modeOf(at('b')), reads > 0]).toEqual([
      hash,
      hash,
      0o751,
      !extensions,
    ]);
    if (!extensions)
      return expect([
        await codeOf(remote.rename(at('a'), at('b'))),
        await codeOf(remote.statfs('/')),
      ]).toEqual(['EEXIST', 'UNSUPPORTED']);
    await remote.rename(at('a'), at('b'));
    await remote.symlink('b', at('c'));
    expect([list(), fs.readlinkSync(at('c'))]).toEqual([['b', 'c'], 'b']);
  },
);

test.each([
  ['*.txt', ['a.txt', 'b (1).txt']],
  ['**/*.txt', ['a.txt', 'b (1).txt', 'sub/c.txt', 'sub/deep/d.txt']],
  ['.*/?.{txt,md}', ['.hidden/e.txt']],
  ['*/', ['loop', 'sub']],
  ['[!b]*.txt', ['a.txt']],
  ['* (1).*', ['b (1).txt']],
  ['sub/c.txt', ['sub/c.txt']],
  ['none/*', []],
])('glob %s finds the right paths', async (pattern, expected) => {
  for (const name of ['a.txt', 'b (1).txt', 'sub/c.txt', 'sub/deep/d.txt', '.hidden/e.txt'])
    file(name, '');
  fs.symlinkSync('.', at('loop'));
  expect(await collect(sftp.glob(pattern, { cwd: folder }))).toEqual(expected);
  expect(await collect(sftp.glob(`${folder}/${pattern}`))).toEqual(
    expected.map((name) => at(name)),
  );
});

test('a thousand stats go out before the first answer', async () => {
  const held = [];
  const request = (asked, channel) => {
    if (asked[0] !== FXP.STAT) return undefined;
    if (held.push(asked) === 1000) for (const one of held) channel.write(str(statusFor(one, 2)));
    return null;
  };
  const remote = await openSftp(await startQuirkySftp({ request }));
  expect(await Promise.all(Array.from({ length: 1000 }, () => remote.exists('/')))).toEqual(
    Array(1000).fill(false),
  );
});

describe('streams', () => {
  test('both ways, with start and end', async () => {
    const content = fs.readFileSync(file('a', 5 * MIB));
    const writing = sftp.createWriteStream(at('b'));
    const events = [];
    for (const name of ['finish', 'close']) writing.on(name, () => events.push(name));
    await pipeline(sftp.createReadStream(at('a'), { start: 10, end: 4 * MIB }), writing);
    expect([hashOf(at('b')), writing.bytesWritten]).toEqual([
      sha256(content.subarray(10, 4 * MIB + 1)),
      4 * MIB - 9,
    ]);
    expect(events).toEqual(['finish', 'close']);
    await pipeline(['XY'], sftp.createWriteStream(file('c', 'abcd'), { flags: 'r+', start: 1 }));
    await pipeline(['e'], sftp.createWriteStream(at('c'), { flags: 'a' }));
    expect(await text(sftp.createReadStream(at('c'), 'utf8'))).toBe('aXYde');
    expect((await once(sftp.createReadStream(at('none')), 'error'))[0].code).toBe('ENOENT');
  });

  test('short reads lose nothing', async () => {
    const request = (asked) =>
      void (
        asked[0] === FXP.READ &&
        asked.writeUInt32BE(
          Math.min(100_000, asked.readUInt32BE(asked.length - 4)),
          asked.length - 4,
        )
      );
    const remote = await openSftp(await startQuirkySftp({ request }));
    expect(sha256(await buffer(remote.createReadStream(file('a', 3 * MIB))))).toBe(hashOf(at('a')));
  });

  test('an error on the remote close is reported', async () => {
    const remote = await openSftp(
      await startQuirkySftp({
        request: (asked) => (asked[0] === FXP.CLOSE ? statusFor(asked, 15) : undefined),
      }),
    );
    expect(await codeOf(pipeline(['x'], remote.createWriteStream(at('a'))))).toBe('EDQUOT');
  });

  test('a slow end bounds what is in flight', async () => {
    const far = await relayed(server, { roundTrip: 20 });
    const remote = await openSftp(far);
    const reading = remote.createReadStream('/dev/zero');
    await until(() => (reading.read(), reading.bytesRead > 40 * MIB));
    await sleep(700);
    expect(far.relay.bytes.down - reading.bytesRead).toBeLessThan(18 * MIB);
    const writing = remote.createWriteStream('/dev/null').on('error', () => {});
    await once(writing, 'ready');
    far.relay.stall();
    let offered = 0;
    new Readable({
      read() {
        offered += 65536;
        this.push(Buffer.alloc(65536));
      },
    }).pipe(writing);
    await sleep(300);
    expect(offered).toBeLessThan(2 * MIB);
  });
});
