import fs from 'node:fs';
import { copy } from 'libssh-ts';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { failure, modeOf, openSftp, snapshot, workspace } from '../support/helpers.mjs';
import { firstField, FXP, startQuirkySftp, statusFor, str } from '../support/quirky.mjs';
import { at as remote, flagsFor, sshcp } from '../support/sshcp.mjs';
import { startSshd } from '../support/sshd.mjs';

let server, at, file, mkdir, list;
beforeAll(async () => (server = await startSshd()));
beforeEach(() => {
  ({ at, file, mkdir, list } = workspace());
  for (const name of ['from/a', 'from/d/b', 'to/a', 'to/d/old', 'to/gone/deep/x', 'outside/kept'])
    file(name, name);
  fs.symlinkSync('../outside', at('to/link'));
});

const SURPLUS = ['d/old', 'gone', 'gone/deep', 'gone/deep/x', 'link'];
const byCopy = (from, to, options) =>
  copy(`${from}/.`, remote(to), {
    ...server.options,
    port: server.port,
    symlinks: 'copy',
    ...options,
  });

describe.each([
  ['upload()', async (...args) => (await openSftp(server)).upload(...args)],
  ['download()', async (...args) => (await openSftp(server)).download(...args)],
  ['copy()', byCopy],
])('%s', (_, transfer) => {
  const mirror = (options) => transfer(at('from'), at('to'), { mirror: true, ...options });

  test('a dry run lists what the real one does, and no link is followed', async () => {
    fs.symlinkSync('a', at('from/new-link'));
    const before = snapshot(at());
    expect(await mirror({ dryRun: true })).toMatchObject({
      copied: ['a', 'd/b', 'new-link'],
      deleted: SURPLUS,
    });
    expect(snapshot(at())).toEqual(before);
    expect(await mirror()).toMatchObject({ files: 2, deleted: SURPLUS });
    expect([snapshot(at('to')), list('outside')]).toEqual([snapshot(at('from')), ['kept']]);
    expect(await mirror({ dryRun: true, update: true })).toMatchObject({ copied: [], deleted: [] });
  });

  test('what the filter excludes stays, with the folders above it', async () => {
    const { deleted } = await mirror({ filter: (path) => path !== 'd' && !path.endsWith('/x') });
    expect([deleted, list('to/d'), list('to/gone/deep')]).toEqual([['link'], ['old'], ['x']]);
  });

  test('nothing is removed after a failure or an abort', async () => {
    file('from/gone/deep', 'a file where the target has a folder');
    expect((await failure(mirror())).code).toBe('TRANSFER_INCOMPLETE');
    fs.rmSync(at('from/gone'), { recursive: true });
    const controller = new AbortController();
    const filter = (path) => (path === 'gone/deep/x' && controller.abort(), true);
    expect((await failure(mirror({ filter, signal: controller.signal }))).code).toBe('ABORT_ERR');
    expect([list('to'), list('to/d')]).toEqual([
      ['a', 'd', 'gone', 'link'],
      ['b', 'old'],
    ]);
  });

  test('a read-only folder is mirrored too, and keeps its mode and its time', async () => {
    for (const top of ['from', 'to']) fs.chmodSync(at(top, 'd'), 0o555);
    fs.utimesSync(at('from/d'), 1e9, 1e9);
    await mirror({ preserveTimes: true });
    expect([list('to/d'), modeOf(at('to/d')), fs.statSync(at('to/d')).mtimeMs]).toEqual([
      ['b'],
      0o555,
      1e12,
    ]);
  });

  test('a source inside its target is not removed', async () => {
    expect((await failure(transfer(at('to/gone/deep'), at('to'), { mirror: true }))).code).toBe(
      'EINVAL',
    );
    expect([list('to/gone/deep'), list('to/d')]).toEqual([['x'], ['old']]);
  });

  test('parents makes the folders above the target, except in a dry run', async () => {
    expect((await failure(transfer(at('from'), at('x/y/z')))).code).toBe('ENOENT');
    const options = { parents: true, mirror: true };
    expect(await transfer(at('from'), at('x/y/z'), { ...options, dryRun: true })).toMatchObject({
      copied: ['a', 'd/b'],
      deleted: [],
    });
    await failure(transfer(at('none'), at('x/y/z'), options));
    await failure(transfer(at('from'), at('$HOME/z'), options));
    expect(list()).toEqual(['from', 'outside', 'to']);
    await transfer(at('from'), at('x/y/z'), options);
    expect(snapshot(at('x/y/z'))).toEqual(snapshot(at('from')));
  });
});

test("a folder that is a link at the server's end is written through, and not cleaned", async () => {
  file('from/link/new', 1);
  const { deleted } = await (await openSftp(server)).upload(at('from'), at('to'), { mirror: true });
  expect([deleted.includes('link'), list('outside')]).toEqual([false, ['kept', 'new']]);
});

test('a folder of either end that cannot be listed stops the removal', async () => {
  const sftp = await openSftp(server);
  mkdir('to/closed', 0o300);
  expect((await failure(sftp.upload(at('from'), at('to'), { mirror: true }))).code).toBe('EACCES');
  const breaking = await startQuirkySftp({
    request: (request) => (request[0] === FXP.READDIR ? statusFor(request, 4) : undefined),
  });
  await failure((await openSftp(breaking)).download(at('from'), at('to'), { mirror: true }));
  expect(list('to')).toEqual(['a', 'closed', 'd', 'gone', 'link']);
});

test('a server that ignores case keeps the file that it lists under another spelling', async () => {
  // It has written `a` into its `A`.
  const folding = await startQuirkySftp({
    reply(reply) {
      const start = reply[0] === FXP.NAME ? reply.indexOf(str('a')) : -1;
      if (start >= 0) reply.write('A', start + 4);
    },
    request(request) {
      if (request[0] === FXP.REMOVE && firstField(request).text.endsWith('/A'))
        request.write('a', request.length - 1);
    },
  });
  const { deleted } = await (
    await openSftp(folding)
  ).upload(at('from'), at('to'), { mirror: true });
  expect([deleted, list('to')]).toEqual([SURPLUS, ['a', 'd']]);
});

test('sshcp --mirror tells what a dry run would delete, and sources never remove each other', async () => {
  const run = (...args) => sshcp([...flagsFor(server), '--mirror', ...args]);
  const operands = [`${at('from')}/.`, remote(at('to'))];
  expect((await run('--dry-run', ...operands)).stdout).toBe(
    SURPLUS.map((path) => `would delete ${path}\n`).join(''),
  );
  expect((await run(at('outside'), ...operands)).stderr).toContain("others' copies");
  expect((await run('-O', ...operands)).status).toBe(2);
  expect(list('to')).toHaveLength(4);
  expect(await run(at('from/d'), at('from/a'), remote(at('to')))).toMatchObject({ status: 0 });
  expect([list('to'), list('to/d')]).toEqual([['a', 'd', 'gone', 'link'], ['b']]);
  expect(await run('--parents', at('from/a'), remote(at('x/y/a')))).toMatchObject({ status: 0 });
  expect(list('x/y')).toEqual(['a']);
});
