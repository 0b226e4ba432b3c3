import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import {
  FileTransfer,
  FtpFileTransfer,
  LocalFileTransfer,
  ScpFileTransfer,
  SftpFileTransfer,
} from 'libssh-ts';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  modeOf,
  open,
  sha256,
  snapshot,
  workspace,
} from '../support/helpers.mjs';
import { startFtp } from '../support/other-servers.mjs';
import { PASSWORD, startSshd } from '../support/sshd.mjs';

let sshd, withoutSftp, ftp, withoutMlsd, explicit, implicit;
beforeAll(
  async () =>
    ([sshd, withoutSftp, ftp, withoutMlsd, explicit, implicit] = await Promise.all([
      startSshd(),
      startSshd({ config: { Subsystem: undefined } }),
      startFtp(),
      startFtp({ directives: ['FactsAdvertise off'] }),
      startFtp({ tls: 'explicit' }),
      startFtp({ tls: 'implicit' }),
    ])),
);

const codeOf = async (promise) => (await failure(promise)).code;

const byFtp = ({ url, ca }, secure) =>
  new FtpFileTransfer(url, { password: PASSWORD, secure, tls: { ca } });

describe.each([
  ['SFTP', () => new SftpFileTransfer(sshd.target, sshd.options)],
  ['SCP', () => new ScpFileTransfer(withoutSftp.target, withoutSftp.options)],
  ['the local disk', () => new LocalFileTransfer()],
  ['FTP', () => byFtp(ftp)],
  ['FTP without MLSD', () => byFtp(withoutMlsd)],
  ['explicit FTPS', () => byFtp(explicit, true)],
  ['implicit FTPS', () => byFtp(implicit, 'implicit')],
])('%s', (kind, make) => {
  let files, at, file, list, folder;
  beforeEach(async () => {
    ({ at, file, list, folder } = workspace());
    files = make();
    await files.connect();
    await files.changeDir(folder);
    return () => files.disconnect();
  });

  test('it connects, disconnects and connects again', async () => {
    expect(files.isConnected()).toBe(true);
    await files.disconnect();
    expect([files.isConnected(), await codeOf(files.list())]).toEqual([false, 'CLOSED']);
    await files.connect();
    expect(await files.pwd()).toMatch(/^\//);
  });

  test('it makes and enters directories', async () => {
    await files.mkdir('-a $(b)');
    expect([await codeOf(files.mkdir('-a $(b)')), await codeOf(files.mkdir('no/such'))]).toEqual([
      'EEXIST',
      'ENOENT',
    ]);
    expect(await files.changeDir('-a $(b)')).toBe(at('-a $(b)'));
    expect([await files.list(), await files.changeDir('..')]).toEqual([[], folder]);
    file('f', 1);
    const refusals = [
      files.changeDir('f'),
      files.changeDir('none'),
      files.list('f'),
      files.list('none'),
    ];
    expect(await Promise.all(refusals.map(codeOf))).toEqual([
      'ENOTDIR',
      'ENOENT',
      'ENOTDIR',
      'ENOENT',
    ]);
  });

  test('list() and stat() describe each kind of entry', async () => {
    // FTP cannot send a line break.
    const name = /^(ex|im|FTP)/.test(kind) ? '.a b' : '.a\nb';
    // LIST tells only the day of an old file.
    const mtime = new Date('2001-09-09');
    fs.utimesSync(file(name, 3, 0o640), mtime, mtime);
    file('d/x', 1);
    fs.symlinkSync('d', at('link'));
    const entry = {
      name,
      path: at(name),
      type: 'file',
      size: 3,
      mode: 0o640,
      mtime,
    };
    expect(await files.list()).toMatchObject([
      entry,
      { name: 'd', type: 'directory' },
      { name: 'link', type: 'symlink' },
    ]);
    expect([await files.stat(name), await codeOf(files.stat('none'))]).toEqual([entry, 'ENOENT']);
  });

  test('it reads and follows links', async () => {
    file('d/x', 'old');
    for (const [name, text] of [
      ['folder', 'd'],
      ['file', 'd/x'],
      ['dangling', 'none'],
    ])
      fs.symlinkSync(text, at(name));
    const follow = (name) => files.stat(name, { follow: true });
    expect(
      await Promise.all([
        files.readlink('file'),
        follow('folder'),
        follow('file'),
        codeOf(follow('dangling')),
      ]),
    ).toMatchObject(['d/x', { type: 'directory' }, { type: 'file', size: 3 }, 'ENOENT']);
    await pipeline(['new'], await files.send('file'));
    await files.remove('folder');
    expect([list(), fs.readFileSync(at('d/x'), 'utf8')]).toEqual([
      ['d', 'dangling', 'file'],
      'new',
    ]);
  });

  test('it copies trees with odd names to and from this machine', async () => {
    for (const name of [' a ', 'à', '日本', '-l', '*', 'x;y=z; w', '"q"', 'sub [1]/deep/f'])
      file(`from/${name}`, name, 0o640);
    fs.chmodSync(at('from/sub [1]'), 0o700);
    const here = new LocalFileTransfer(folder);
    await here.connect();
    for (const name of ['up', 'down']) await files.mkdir(name);
    const reports = [];
    expect(
      await here.copyTo('from', files, 'up', { onProgress: (progress) => reports.push(progress) }),
    ).toMatchObject({ files: 8, bytes: 39, skipped: [] });
    expect(reports.at(-1)).toEqual({ files: 8, totalFiles: 8, bytes: 39, totalBytes: 39 });
    await files.copyTo(['up/from'], here, 'down');
    expect(snapshot(at('down/from'))).toEqual(snapshot(at('from')));

    file('down/from/à', 'mine');
    fs.rmSync(at('down/from/-l'));
    expect(await files.copyTo('up/from', here, 'down', { skipExisting: true })).toMatchObject({
      files: 1,
      unchanged: 7,
    });
    expect(fs.readFileSync(at('down/from/à'), 'utf8')).toBe('mine');
  });

  test('a copy goes on after a failure, and writes through no link in a tree', async () => {
    for (const name of ['from/d/x', 'from/f', 'other/f', 'outside/kept', 'to/from/kept'])
      file(name, 1);
    fs.symlinkSync('../../outside', at('to/from/d'));
    const here = new LocalFileTransfer(at('to'));
    await here.connect();
    const { errors } = await failure(files.copyTo(['none', 'from', 'from/f', 'other/f'], here));
    expect(errors.map(({ code }) => code).sort()).toEqual(['EEXIST', 'ENOENT', 'UNSAFE_NAME']);
    expect([list('outside'), list('to'), list('to/from')]).toEqual([
      ['kept'],
      ['f', 'from'],
      ['d', 'f', 'kept'],
    ]);
  });

  test('it renames and removes files and directories', async () => {
    for (const name of ['a', 'b', 'd/sub/x', 'kept/x']) file(name, name);
    fs.symlinkSync('../kept', at('d/link'));
    fs.symlinkSync('none', at('d/dangling'));
    await files.rename('a', 'b');
    expect([fs.readFileSync(at('b'), 'utf8'), await codeOf(files.rename('a', 'b'))]).toEqual([
      'a',
      'ENOENT',
    ]);
    await failure(files.rename('b', 'kept'));
    await Promise.all([files.remove('d'), files.remove('b')]);
    expect([
      list(),
      list('kept'),
      await codeOf(files.remove('d')),
      await codeOf(files.remove('.')),
    ]).toEqual([['kept'], ['x'], 'ENOENT', 'EINVAL']);
  });

  test.each([
    [0, true],
    [2 * MIB, true],
    [2 * MIB, false],
  ])('send and receive %i bytes (size told: %s)', async (size, told) => {
    const content = randomBytes(size);
    file('a', 'old', 0o606);
    await pipeline([content], await files.send('a', told ? { size } : {}));
    expect([hashOf(at('a')), modeOf(at('a')), list()]).toEqual([sha256(content), 0o606, ['a']]);
    expect(sha256(await buffer(await files.receive('a')))).toBe(sha256(content));
  });

  test('a send that fails leaves what was there', async () => {
    file('a', 'old');
    const short = await files.send('a', { size: 9 });
    expect(await codeOf(pipeline(['new'], short))).toBe('EINVAL');
    const dropped = await files.send('a');
    dropped.write('new');
    await once(dropped.destroy(), 'close');
    expect([fs.readFileSync(at('a'), 'utf8'), list()]).toEqual(['old', ['a']]);
    const refusals = [
      files.send('no/a'),
      files.send('no/a', { size: 1 }),
      files.send('.'),
      files.receive('none'),
      files.receive('.'),
    ];
    expect(await Promise.all(refusals.map(codeOf))).toEqual([
      'ENOENT',
      'ENOENT',
      'EISDIR',
      'ENOENT',
      'EISDIR',
    ]);
  });
});

test("a session that was passed in stays the caller's", async () => {
  const session = await open(sshd);
  const files = new SftpFileTransfer(session);
  await files.connect();
  expect(await files.pwd()).toBe(sshd.home);
  await files.disconnect();
  expect(session.state).toBe('authenticated');
});

test("a user's back end gets absolute paths, and UNSUPPORTED for the rest", async () => {
  class Catalogue extends FileTransfer {
    onConnect = async () => '/top';
    onList = async (path) => [
      { name: 'b', path },
      { name: 'a', path },
    ];
  }
  const files = new Catalogue();
  await files.connect();
  expect(await files.list('x')).toEqual([
    { name: 'a', path: '/top/x' },
    { name: 'b', path: '/top/x' },
  ]);
  expect(await codeOf(files.mkdir('x'))).toBe('UNSUPPORTED');
});
