import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { TransferError } from 'libssh-ts';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  open,
  openSftp,
  relayed,
  runScript,
  snapshot,
  workspace,
} from '../support/helpers.mjs';
import {
  firstField,
  FXP,
  packet,
  startQuirkySftp,
  statusFor,
  str,
  u32,
} from '../support/quirky.mjs';
import { startSshd, tool } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

function sampleTree() {
  const space = workspace();
  for (let i = 0; i < 300; i++) space.file(`from/d${i % 7}/sub/${i}`, i, i % 2 ? 0o644 : 0o700);
  space.file('from/large', 3 * MIB);
  space.file('from/locked/a', 1, 0o444);
  space.mkdir('from/empty', 0o750);
  fs.chmodSync(space.at('from/locked'), 0o555);
  fs.symlinkSync('large', space.at('from/link'));
  return { ...space, from: space.at('from'), to: space.at('to') };
}

describe.each(['download', 'upload'])('%s', (direction) => {
  test('a tree arrives with its modes, links and empty things, and progress adds up', async () => {
    const { from, to, at } = sampleTree();
    const expected = snapshot(from);
    execFileSync('mkfifo', [at('from/pipe')]);
    fs.utimesSync(at('from/large'), 1e9, 1.1e9);
    fs.utimesSync(at('from/d1'), 1e9, 1.2e9);
    let last;
    const result = await (
      await openSftp(server)
    )[direction](from, to, { preserveTimes: true, onProgress: (p) => (last = p) });
    expect(snapshot(to)).toEqual(expected);
    expect(result).toEqual({ files: 302, bytes: 3 * MIB + 44851, skipped: ['pipe'] });
    expect(last).toEqual({
      files: 302,
      totalFiles: 302,
      bytes: result.bytes,
      totalBytes: result.bytes,
    });
    expect(['large', 'd1'].map((name) => fs.statSync(at('to', name)).mtimeMs)).toEqual([
      1.1e12, 1.2e12,
    ]);
  });

  test('a second copy merges, and a filter prunes', async () => {
    const { file, at } = workspace();
    for (const name of ['a', 'skip/b', 'sub/c.log', 'sub/d']) file(`from/${name}`, 'new');
    for (const name of ['a', 'mine']) file(`to/${name}`, 'old');
    for (const side of ['from', 'to']) fs.symlinkSync(side, at(side, 'link'));
    const asked = [];
    const filter = async (path, stats) => (
      asked.push(path),
      stats.isDirectory() ? path !== 'skip' : !path.endsWith('.log')
    );
    await (await openSftp(server))[direction](at('from'), at('to'), { filter });
    expect(asked.sort()).toEqual(['a', 'link', 'skip', 'sub', 'sub/c.log', 'sub/d']);
    expect(Object.keys(snapshot(at('to'))).sort()).toEqual([
      '.',
      'a',
      'link',
      'mine',
      'sub',
      'sub/d',
    ]);
    expect([fs.readFileSync(at('to/a'), 'utf8'), fs.readlinkSync(at('to/link'))]).toEqual([
      'new',
      'from',
    ]);
  });

  test('links are followed or skipped on request, and a loop ends', async () => {
    const { file, at } = workspace();
    file('from/sub/a', 'a');
    file('outside/b', 'b');
    fs.symlinkSync('../outside', at('from/out'));
    fs.symlinkSync('..', at('from/sub/loop'));
    const sftp = await openSftp(server);
    expect(
      (await sftp[direction](at('from'), at('skipped'), { symlinks: 'skip' })).skipped.sort(),
    ).toEqual(['out', 'sub/loop']);
    const error = await failure(sftp[direction](at('from'), at('to'), { symlinks: 'follow' }));
    expect(error.errors).toMatchObject([{ code: 'ELOOP', path: at('from/sub/loop') }]);
    expect(Object.keys(snapshot(at('to'))).sort()).toEqual(['.', 'out', 'out/b', 'sub', 'sub/a']);
  });

  test('what fails is listed, and the rest arrives', async () => {
    const { file, at, list, mkdir } = workspace();
    for (const name of ['a', 'blocked', 'z']) file(`from/${name}`, name);
    mkdir('to/blocked');
    const unreadable =
      direction === 'download' ? [file('from/secret', 1, 0o000), mkdir('from/closed', 0o000)] : [];
    const error = await failure((await openSftp(server))[direction](at('from'), at('to')));
    expect(error).toBeInstanceOf(TransferError);
    expect(error.errors.map(({ path }) => path).sort()).toEqual(
      [at('to/blocked'), ...unreadable].sort(),
    );
    expect(error.message).toContain('blocked');
    expect(list('to')).toEqual(expect.arrayContaining(['a', 'z']));
  });

  test('an abort leaves no temporary file', async () => {
    const { from, to } = sampleTree();
    const controller = new AbortController();
    const sftp = await openSftp(await relayed(server, { roundTrip: 20 }));
    const copying = sftp[direction](from, to, {
      signal: controller.signal,
      onProgress: () => controller.abort(),
    });
    expect(await failure(copying)).toMatchObject({ name: 'AbortError' });
    expect(Object.keys(snapshot(to)).filter((name) => name.endsWith('.part'))).toEqual([]);
  });

  test('our own limit of open files is kept', async () => {
    const { from, to } = sampleTree();
    const body = `console.log((await (await (await open()).sftp()).${direction}('${from}', '${to}')).files)`;
    expect(
      await runScript(server, body, { wrapper: ['prlimit', '--nofile=100:100'] }),
    ).toMatchObject({ stdout: '302\n' });
  });
});

describe('a hostile listing', () => {
  const entry = (name, mode) => Buffer.concat([str(name), str(''), u32(4), u32(mode)]);

  async function listing(...entries) {
    let sent = false;
    const request = (asked) => {
      if (asked[0] !== FXP.READDIR || sent) return undefined;
      sent = true;
      return packet(FXP.NAME, asked.readUInt32BE(1), u32(entries.length), ...entries);
    };
    return openSftp(await startQuirkySftp({ request }));
  }

  test.each(['../escaped', 'sub/../../escaped', '/escaped', ''])(
    'the name %j is refused',
    async (name) => {
      const { file, mkdir, at, list } = workspace();
      file('remote/escaped', 'x');
      const error = await failure(
        (await listing(entry(name, 0o100644))).download(mkdir('remote/from'), at('to')),
      );
      expect([error.errors[0].code, list(), list('to')]).toEqual([
        'UNSAFE_NAME',
        ['remote', 'to'],
        [],
      ]);
      expect(
        await failure(
          (await listing(entry(name, 0o100644))).rm(at('remote/from'), { recursive: true }),
        ),
      ).toMatchObject({ code: 'UNSAFE_NAME' });
    },
  );

  test('nothing is written through a link, from this download or an earlier one', async () => {
    const { file, mkdir, at, list } = workspace();
    file('from/folder/a', 'x');
    file('from/file', 'x');
    mkdir('to');
    fs.symlinkSync(mkdir('victim'), at('to/folder'));
    fs.symlinkSync(file('precious', 'old'), at('to/file'));
    const error = await failure(
      (await openSftp(server)).download(at('from'), at('to'), { inPlace: true }),
    );
    expect(error.errors).toMatchObject([{ code: 'UNSAFE_NAME' }]);
    expect([list('victim'), fs.readFileSync(at('precious'), 'utf8')]).toEqual([[], 'old']);

    // The same name as a link and as a folder.
    file('victim/a', 'old');
    fs.symlinkSync(at('victim'), `${mkdir('twice')}/x`);
    const before = fs.statSync(at('victim/a')).ino;
    await failure(
      (await listing(entry('x', 0o120777), entry('x', 0o40755))).download(at('twice'), at('again')),
    );
    expect(fs.statSync(at('victim/a')).ino).toBe(before);
  });
});

test('concurrency 1 writes in order, one at a time, through one handle', async () => {
  const { file, at } = workspace();
  let [next, opens, writing] = [0n, 0, false];
  const request = (asked) => {
    if (asked[0] === FXP.OPEN && ++opens > 1) return statusFor(asked, 4);
    if (asked[0] !== FXP.WRITE) return undefined;
    const { end } = firstField(asked);
    if (writing || asked.readBigUInt64BE(end) !== next) return statusFor(asked, 4);
    next += BigInt(asked.readUInt32BE(end + 8));
    writing = true;
  };
  const sftp = await openSftp(
    await startQuirkySftp({ request, reply: () => void (writing = false) }),
  );
  await sftp.upload(file('from', 14 * MIB), at('to'), { concurrency: 1 });
  expect([hashOf(at('to')), opens]).toEqual([hashOf(at('from')), 1]);
});

test.each(['OPEN', 'WRITE'])('a stripe whose %s is refused falls back', async (type) => {
  const { file, at } = workspace();
  let [first, refusals] = [undefined, 0];
  const request = (asked, channel) => {
    if ((first ??= channel) === channel || asked[0] !== FXP[type]) return undefined;
    refusals++;
    return statusFor(asked, 4);
  };
  const far = await relayed(await startQuirkySftp({ request }), { roundTrip: 150 });
  await (await (await open(far)).sftp()).upload(file('from', 20 * MIB), at('to'));
  expect([hashOf(at('to')), refusals > 0]).toEqual([hashOf(at('from')), true]);
});

test("an uploaded tree keeps its modes, whichever of them the server's umask would cut", async () => {
  const masked = await startSshd({ config: { Subsystem: `sftp ${tool('sftp-server')} -u 027` } });
  const { file, at } = workspace();
  for (const mode of [0o640, 0o644, 0o750, 0o777, 0o440])
    for (let i = 0; i < 6; i++) file(`from/${i % 2}/${mode}-${i}`, 1, mode);
  await (await openSftp(masked)).upload(at('from'), at('to'));
  expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
});

test.each(['download', 'upload'])(
  '%s: a folder that cannot be made is one failure, however much is in it',
  async (direction) => {
    const { file, at, list } = workspace();
    for (const name of ['blocked/a', 'blocked/deep/er/b', 'fine/c']) file(`from/${name}`, 1);
    fs.symlinkSync('a', at('from/blocked/link'));
    file('to/blocked', 'in the way');
    const error = await failure((await openSftp(server))[direction](at('from'), at('to')));
    expect(error.errors.map(({ path }) => path)).toEqual([at('to/blocked')]);
    expect([list('to/fine'), fs.readFileSync(at('to/blocked'), 'utf8')]).toEqual([
      ['c'],
      'in the way',
    ]);
  },
);
