import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { FileTransfer, LocalFileTransfer, ScpFileTransfer, SftpFileTransfer } from 'libssh-ts';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { failure, hashOf, MIB, modeOf, open, sha256, workspace } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

let sshd, withoutSftp;
beforeAll(
  async () =>
    ([sshd, withoutSftp] = await Promise.all([
      startSshd(),
      startSshd({ config: { Subsystem: undefined } }),
    ])),
);

const codeOf = async (promise) => (await failure(promise)).code;

describe.each([
  ['SFTP', () => new SftpFileTransfer(sshd.target, sshd.options)],
  ['SCP', () => new ScpFileTransfer(withoutSftp.target, withoutSftp.options)],
  ['the local disk', () => new LocalFileTransfer()],
])('%s', (_, make) => {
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
    fs.utimesSync(file('.a\nb', 3, 0o640), 1e9, 1e9);
    file('d/x', 1);
    fs.symlinkSync('d', at('link'));
    const entry = {
      name: '.a\nb',
      path: at('.a\nb'),
      type: 'file',
      size: 3,
      mode: 0o640,
      mtime: new Date(1e12),
    };
    expect(await files.list()).toMatchObject([
      entry,
      { name: 'd', type: 'directory' },
      { name: 'link', type: 'symlink' },
    ]);
    expect([await files.stat('.a\nb'), await codeOf(files.stat('none'))]).toEqual([
      entry,
      'ENOENT',
    ]);
  });

  test('it renames and removes files and directories', async () => {
    for (const name of ['a', 'b', 'd/sub/x', 'kept/x']) file(name, name);
    fs.symlinkSync('../kept', at('d/link'));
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
