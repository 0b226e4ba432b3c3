import { once } from 'node:events';
import fs from 'node:fs';
import { promisify } from 'node:util';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { describe, expect, test, vi } from 'vitest';
import { failure, hashOf, MIB, modeOf, snapshot, until, workspace } from '../support/helpers.mjs';
import { clientKey, startServer } from '../support/own-server.mjs';
import { FXP, packet, str, u32 } from '../support/quirky.mjs';

async function serveFolder(more, limits) {
  const space = workspace();
  space.file('outside/secret', 'secret');
  const own = await startServer({ sftp: { root: space.mkdir('root'), ...more }, limits });
  const session = await own.open();
  return { ...space, own, session, sftp: await session.sftp() };
}

test("OpenSSH's sftp does all that it can", async () => {
  const { own, at, file, list } = await serveFolder();
  const big = file('big', 5 * MIB);
  fs.utimesSync(big, 1e9, 1e9);
  file('root/partial', fs.readFileSync(big).subarray(0, MIB));
  const { status, stdout, stderr } = await own.sftp(
    `pwd\nmkdir d\ncd d\nput -pf ${big} a\nchmod 4750 a\nln -s a soft\nln a hard\nrename hard ../moved\nls -l\ndf\nget soft ${at('back')}\nreput ${big} /partial\nrm soft\nrm a\ncd ../..\nrmdir d\npwd`,
  );
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(
    /directory: \/\n[^]*-rwxr-x--- .* 5242880 Sep +9 +2001 a\nlrwxrwxrwx[^]*Avail[^]*directory: \/\n/,
  );
  expect([list('root'), modeOf(at('root/moved'))]).toEqual([['moved', 'partial'], 0o750]);
  expect(['back', 'root/moved', 'root/partial'].map((name) => hashOf(at(name)))).toEqual(
    Array(3).fill(hashOf(big)),
  );
});

test('our client and ssh2 move trees and files, with names that are not UTF-8', async () => {
  const { own, sftp, at, file } = await serveFolder();
  for (let i = 0; i < 300; i++) file(`tree/many/${i}`, 100);
  file('tree/big 😀', 9 * MIB, 0o600);
  fs.symlinkSync('../big 😀', at('tree/many/link'));
  await sftp.upload(at('tree'), '/copy');
  await sftp.download('copy', at('back'));
  expect(snapshot(at('back'))).toEqual(snapshot(at('tree')));
  const odd = Buffer.from('caf\xe9', 'latin1');
  await sftp.writeFile(odd, 'a');
  await sftp.appendFile(odd, 'b');
  expect([await sftp.readFile(odd, 'utf8'), await sftp.readdir('.', 'buffer')]).toEqual([
    'ab',
    expect.arrayContaining([odd]),
  ]);

  const client = new ssh2.Client().connect({
    host: '127.0.0.1',
    port: own.port,
    username: 'alice',
    privateKey: await clientKey.export(),
  });
  await once(client, 'ready');
  const theirs = await promisify(client.sftp).call(client);
  await promisify(theirs.fastPut).call(theirs, at('tree/big 😀'), '/put');
  await promisify(theirs.fastGet).call(theirs, '/put', at('got'));
  expect(hashOf(at('got'))).toBe(hashOf(at('tree/big 😀')));
  client.end();
});

test('read-only refuses every change', async () => {
  const { sftp, at, file, mkdir } = await serveFolder({ readOnly: true });
  file('root/a', 'text');
  mkdir('root/d');
  const [before, reader] = [snapshot(at('root')), await sftp.open('a')];
  const changes = [
    sftp.writeFile('a', 'x'),
    sftp.writeFile('new', 'x'),
    sftp.open('a', fs.constants.O_TRUNC),
    sftp.open('b', fs.constants.O_CREAT),
    sftp.unlink('a'),
    sftp.rmdir('d'),
    sftp.mkdir('e'),
    sftp.rename('a', 'b'),
    sftp.symlink('a', 'b'),
    sftp.link('a', 'b'),
    sftp.chmod('a', 0),
    sftp.truncate('a'),
    sftp.utimes('a', 1, 1),
    reader.chmod(0),
    reader.write('x'),
  ];
  await Promise.all(changes.map(failure));
  expect([await sftp.readFile('a', 'utf8'), snapshot(at('root'))]).toEqual(['text', before]);
});

describe('nothing gets out of the folder', () => {
  const attemptsOn = (sftp, path) => [
    sftp.readFile(path, 'utf8'),
    sftp.stat(path),
    sftp
      .readdir(`${path}/..`)
      .then((names) => names.includes('secret') || Promise.reject(new Error('inside'))),
    sftp.writeFile(path, 'x', { flag: 'r+' }),
    sftp.chmod(path, 0o777),
    sftp.truncate(path),
    sftp.utimes(path, 1, 1),
  ];

  test('no path, and no link that was there, leads out', async () => {
    const { sftp, at, mkdir } = await serveFolder();
    mkdir('root/d');
    for (const [name, target] of Object.entries({
      absolute: at('outside'),
      up: '../outside',
      'd/up': '../..',
      file: at('outside/secret'),
      dangling: at('outside/new'),
      loop: 'loop',
      proc: '/proc/self/root',
      near: `${at('root')}/../outside`,
    })) {
      fs.symlinkSync(target, at('root', name));
    }
    const before = snapshot(at('outside'));
    for (const path of [
      '../outside/secret',
      '/d/../../outside/secret',
      at('outside/secret'),
      'absolute/secret',
      'up/secret',
      'd/up/outside/secret',
      'file',
      'loop',
      `proc${at('outside/secret')}`,
      'near/secret',
    ]) {
      await Promise.all(attemptsOn(sftp, path).map(failure));
    }
    const changes = [
      sftp.writeFile('dangling', 'x'),
      sftp.mkdir('up/new'),
      sftp.rename('d', 'up/d'),
      sftp.rename('up/secret', 'mine'),
      sftp.link('up/secret', 'mine'),
      sftp.unlink('up/secret'),
      sftp.rename('/', '/d/root'),
      sftp.rmdir('/'),
    ];
    await Promise.all(changes.map(failure));
    expect([snapshot(at('outside')), await sftp.realpath('../..')]).toEqual([before, '/']);
  });

  test('by links that the client makes or moves', async () => {
    const { sftp, at, file } = await serveFolder();
    file('root/a/b/inside', 'inside');
    expect(await failure(sftp.symlink('../outside/secret', 'out'))).toMatchObject({
      code: 'EACCES',
    });
    await sftp.symlink('/a/b/inside', 'a/absolute');
    await sftp.symlink(at('outside/secret'), 'a/machine');
    await sftp.symlink('../../outside/secret', 'a/b/climber');
    expect([
      await sftp.readFile('a/absolute', 'utf8'),
      fs.existsSync(at('root/a/machine')),
    ]).toEqual(['inside', false]);
    await Promise.all(
      [sftp.rename('a/b/climber', 'a/climber'), sftp.link('a/b/climber', 'a/climber')].map(failure),
    );
    await sftp.rename('a/b', 'b');
    await Promise.all(attemptsOn(sftp, 'b/climber').map(failure));
    expect(fs.readlinkSync(at('root/b/climber'))).toBe('../outside/secret');
  });

  test('no sequence of requests makes a link that points out', async () => {
    const { sftp, at, mkdir } = await serveFolder();
    const name = fc.constantFrom('a', 'b', 'a/a', 'a/b', 'a/a/a', 'a/a/b', 'b/a');
    const text = fc
      .array(fc.constantFrom('..', '..', '.', 'a', 'b', ''), { minLength: 1, maxLength: 4 })
      .map((parts) => parts.join('/') || '.');
    const step = fc.oneof(
      fc.tuple(fc.constant('symlink'), text, name),
      fc.tuple(fc.constantFrom('rename', 'rename', 'link'), name, name),
      fc.tuple(fc.constantFrom('mkdir', 'rmdir', 'unlink'), name),
    );
    const examples = [
      [
        [
          ['symlink', '.', 'b'],
          ['symlink', 'b/..', 'c'],
        ],
      ],
      [
        [
          ['symlink', '../..', 'a/a/b'],
          ['rename', 'a/a', 'b'],
        ],
      ],
    ];
    const leadsTo = (path) => (fs.existsSync(path) ? fs.realpathSync.native(path) : at('root'));
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 12, size: 'max' }), async (steps) => {
        fs.rmSync(at('root'), { recursive: true });
        mkdir('root/a/a');
        for (const [call, ...args] of steps) {
          await sftp[call](...args).catch(() => {});
          for (const path of Object.keys(snapshot(at('root'))))
            expect(`${leadsTo(at('root', path))}/`, path).toContain(`${at('root')}/`);
        }
      }),
      { seed: 1, numRuns: 150, examples },
    );
    fs.symlinkSync('../outside', at('root/hosts-own'));
    expect(await failure(sftp.symlink('hosts-own/secret', 'mine'))).toMatchObject({
      code: 'EACCES',
    });
  });

  test('a folder that turns into a link meanwhile does not lead out', async () => {
    const { sftp, at, file } = await serveFolder();
    file('root/real/secret', 'harmless');
    fs.symlinkSync('../outside', at('root/link'));
    let turn = 0;
    const swapping = setInterval(() => {
      const name = at('root', turn++ % 4 < 2 ? 'real' : 'link');
      fs.renameSync(...(turn % 2 ? [name, at('root/d')] : [at('root/d'), name]));
    });
    const seen = new Set();
    for (let i = 0; i < 600; i++)
      seen.add(await sftp.readFile('d/secret', 'utf8').catch(({ code }) => code));
    clearInterval(swapping);
    expect([seen.has('harmless'), seen.has('EACCES'), seen.has('secret')]).toEqual([
      true,
      true,
      false,
    ]);
  });
});

test('handles are limited, and closed when the client goes', async () => {
  const { sftp, session, file, at } = await serveFolder({}, { handles: 2 });
  file('root/a', 'a');
  const [first] = [await sftp.open('a'), await sftp.opendir('/')];
  expect((await failure(sftp.open('a'))).message).toContain('too many open files');
  await first.close();
  await sftp.open('a');
  const isOpen = () =>
    fs
      .readdirSync('/proc/self/fd')
      .some(
        (fd) =>
          fs.existsSync(`/proc/self/fd/${fd}`) &&
          fs.readlinkSync(`/proc/self/fd/${fd}`).startsWith(at('root')),
      );
  expect(isOpen()).toBe(true);
  await session.close();
  await until(() => !isOpen());
});

test('each user can be served a file system of their own', async () => {
  const received = {};
  const closed = vi.fn();
  const dropBox = (user) => ({
    home: `/${user}`,
    open(path, flags) {
      if (path.endsWith('boom')) throw new Error('secret detail');
      if (!(flags & fs.constants.O_WRONLY)) throw Object.assign(new Error(), { code: 'EACCES' });
      received[path] = '';
      return { write: (data) => (received[path] += data), close: closed };
    },
    readdir: () =>
      Object.entries(received).map(([path, { length }]) => ({
        name: path.split('/').pop(),
        attributes: { mode: 0o100444, size: length },
      })),
  });
  const own = await startServer({ sftp: ({ user }) => user === 'alice' && dropBox(user) });
  const sftp = await (await own.open()).sftp();
  await sftp.writeFile('x/../report', 'text');
  expect([received, await sftp.readdir('.')]).toEqual([{ '/alice/report': 'text' }, ['report']]);
  const errors = await Promise.all(
    [sftp.readFile('report'), sftp.unlink('report'), sftp.writeFile('boom', '')].map(failure),
  );
  expect([
    errors.map(({ code }) => code),
    errors.join().includes('secret'),
    own.errors.length,
  ]).toEqual([['EACCES', 'UNSUPPORTED', 'SFTP_FAILURE'], false, 1]);
  await sftp.open('left', 'w');
  await own.server.close();
  await vi.waitFor(() =>
    expect(closed.mock.calls).toEqual([[{ abandoned: false }], [{ abandoned: true }]]),
  );
  expect(
    await failure((await (await startServer({ sftp: () => undefined })).open()).sftp()),
  ).toMatchObject({ code: 'SFTP_UNAVAILABLE' });
});

test('every malformed request gets its answer, and an oversized one ends the session', async () => {
  const { session, own } = await serveFolder({ readOnly: true });
  const channel = await session.openChannel();
  await channel.requestSubsystem('sftp');
  let received = Buffer.alloc(0);
  channel
    .on('data', (chunk) => (received = Buffer.concat([received, chunk])))
    .write(str(packet(FXP.INIT, 3)));
  const field = fc.oneof(
    fc.uint8Array({ maxLength: 9 }),
    fc.constantFrom('/', '1', '\0', 'limits@openssh.com').map(str),
    fc.nat(20).map(u32),
  );
  const requests = fc.sample(
    fc.tuple(
      fc.oneof(fc.integer({ min: 2, max: 22 }), fc.constant(200)),
      fc.array(field, { maxLength: 4 }),
    ),
    { seed: 7, numRuns: 2000 },
  );
  requests.forEach(([type, fields], id) => channel.write(str(packet(type, id, ...fields))));
  channel.write(u32(MIB));
  expect((await channel.wait()).exitCode).toBe(1);
  const ids = [];
  for (let at = 0; at < received.length; at += 4 + received.readUInt32BE(at))
    ids.push(received.readUInt32BE(at + 5));
  expect([ids, own.errors]).toEqual([[3, ...requests.keys()], []]);
});
