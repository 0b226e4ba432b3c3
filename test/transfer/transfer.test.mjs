import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  modeOf,
  open,
  openSftp,
  relayed,
  runScript,
  sha256,
  until,
  workspace,
} from '../support/helpers.mjs';
import { firstField, FXP, startQuirkySftp, statusFor } from '../support/quirky.mjs';
import { startSshd } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

describe.each(['download', 'upload'])('%s', (direction) => {
  test('files of every awkward size arrive at once, with progress', async () => {
    const { file, at } = workspace();
    const sftp = await openSftp(server);
    const copies = [0, 1, 32768, 261119, 261120, 261121, 20 * MIB].map(async (size) => {
      const progress = [];
      const from = file(`é $${size}`, size, 0o750);
      const result = await sftp[direction](from, at(`${size}`), {
        onProgress: (p) => progress.push(p),
      });
      expect([result.bytes, hashOf(at(`${size}`)), modeOf(at(`${size}`))]).toEqual([
        size,
        hashOf(from),
        0o750,
      ]);
      expect(progress.at(-1)).toMatchObject({ bytes: size, totalBytes: size });
    });
    await Promise.all(copies);
  });

  test('a file whose size says nothing', async () => {
    const { at } = workspace();
    await (await openSftp(server))[direction]('/proc/filesystems', at('copy'));
    expect(hashOf(at('copy'))).toBe(hashOf('/proc/filesystems'));
  });

  test('a replaced file keeps its mode and owner, and links to it stay links', async () => {
    const { file, at, list } = workspace();
    const [from, old] = [file('from', 'new', 0o644), file('sub/old', 'longer old text', 0o606)];
    const { uid } = fs.statSync(old);
    fs.symlinkSync('sub/old', at('link'));
    fs.symlinkSync('sub/absent', at('dangling'));
    const sftp = await openSftp(server);
    for (const link of ['link', 'dangling']) await sftp[direction](from, at(link));
    expect([fs.readFileSync(old, 'utf8'), modeOf(old), fs.statSync(old).uid]).toEqual([
      'new',
      0o606,
      uid,
    ]);
    expect(fs.lstatSync(at('link')).isSymbolicLink()).toBe(true);
    expect(list('sub')).toEqual(['absent', 'old']);
  });

  test('inPlace keeps the inode', async () => {
    const { file, at } = workspace();
    fs.linkSync(file('old', 'longer old text'), at('twin'));
    await (await openSftp(server))[direction](file('from', 'new'), at('old'), { inPlace: true });
    expect(fs.readFileSync(at('twin'), 'utf8')).toBe('new');
  });

  test('a pipe and a device are written in place', async () => {
    const { file, at } = workspace();
    const from = file('from', 3 * MIB);
    execFileSync('mkfifo', ['-m', '666', at('pipe')]);
    const sftp = await openSftp(server);
    const [, received] = await Promise.all([
      sftp[direction](from, at('pipe')),
      buffer(fs.createReadStream(at('pipe'))),
    ]);
    expect([sha256(received), fs.statSync(at('pipe')).isFIFO()]).toEqual([hashOf(from), true]);
    await sftp[direction](from, '/dev/null');
    expect(fs.statSync('/dev/null').isCharacterDevice()).toBe(true);
    expect((await failure(sftp[direction](from, '/dev/full'))).code).toMatch(/ENOSPC|SFTP_FAILURE/);
  });

  test.each([
    ['an abort', ({ controller }) => controller.abort(), { name: 'AbortError' }],
    [
      'a throwing onProgress',
      () => {
        throw new Error('mine');
      },
      { message: 'mine' },
    ],
    ['closing the Sftp', ({ sftp }) => void sftp.close(), { code: 'CLOSED' }],
    ['closing the session', ({ session }) => void session.close(), { code: 'CLOSED' }],
  ])('%s leaves the old file, and nothing else', async (_, interrupt, expected) => {
    const { file, list } = workspace();
    const [from, to] = [file('from', 40 * MIB), file('to', 'old')];
    const session = await open(await relayed(server, { rate: 20 * MIB }));
    const [sftp, controller] = [await session.sftp(), new AbortController()];
    const onProgress = () => interrupt({ controller, sftp, session });
    expect(
      await failure(sftp[direction](from, to, { onProgress, signal: controller.signal })),
    ).toMatchObject(expected);
    expect([fs.readFileSync(to, 'utf8'), list()]).toEqual(['old', ['from', 'to']]);
  });

  test('a lost connection leaves the old file', async () => {
    const { file } = workspace();
    const [from, to] = [file('from', 40 * MIB), file('to', 'old')];
    const far = await relayed(server, { rate: 20 * MIB });
    const copying = (await openSftp(far))[direction](from, to, {
      onProgress: () => far.relay.cut(),
    });
    expect(await failure(copying)).toMatchObject({ code: 'CONNECTION_LOST' });
    expect(fs.readFileSync(to, 'utf8')).toBe('old');
  });

  test('a source that shrinks is an error', async () => {
    const { file, at, list } = workspace();
    const from = file('from', 40 * MIB);
    const sftp = await openSftp(await relayed(server, { rate: 20 * MIB }));
    const copying = sftp[direction](from, at('to'), {
      onProgress: () => fs.truncateSync(from, 10 * MIB),
    });
    expect(await failure(copying)).toMatchObject({ code: 'FILE_CHANGED' });
    expect(list()).toEqual(['from']);
  });

  test('a missing source, a missing folder and a folder in the way are errors', async () => {
    const { file, at, folder, list } = workspace();
    const from = file('from', 1);
    const sftp = await openSftp(server);
    expect(await failure(sftp[direction](at('missing'), at('to')))).toMatchObject({
      code: 'ENOENT',
      path: at('missing'),
    });
    expect(await failure(sftp[direction](from, at('no/to')))).toMatchObject({
      code: 'ENOENT',
      path: at('no/to'),
    });
    expect(await failure(sftp[direction](from, folder))).toMatchObject({ code: 'EISDIR' });
    expect(list()).toEqual(['from']);
  });

  test.each([
    ['the server', { RekeyLimit: '1M' }, {}],
    ['the client', {}, { RekeyLimit: '1M' }],
  ])('the data is whole when %s changes keys', async (_, config, sshOptions) => {
    const { file, at } = workspace();
    const rekeying = await startSshd({
      config: { ...config, KexAlgorithms: 'curve25519-sha256', LogLevel: 'DEBUG1' },
    });
    await (await openSftp(rekeying, { sshOptions }))[direction](file('from', 24 * MIB), at('to'));
    expect(hashOf(at('to'))).toBe(hashOf(at('from')));
    await until(() => rekeying.log().split('SSH2_MSG_NEWKEYS received').length > 5);
  });

  test('a command gets through beside a transfer on a slow link', async () => {
    const { file, at } = workspace();
    const far = await relayed(server, { rate: 8 * MIB, roundTrip: 10 });
    const session = await open(far);
    const controller = new AbortController();
    let bytes = 0;
    const options = {
      signal: controller.signal,
      onProgress: (progress) => (bytes = progress.bytes),
    };
    const copying = failure(
      (await session.sftp())[direction](file('from', 100 * MIB), at('to'), options),
    );
    await until(() => bytes > 8 * MIB);
    const before = bytes;
    await session.exec('true');
    expect(bytes - before).toBeLessThan(16 * MIB);
    controller.abort();
    await copying;
  });
});

test('an upload reads from a pipe', async () => {
  const { file, at } = workspace();
  execFileSync('mkfifo', [at('pipe')]);
  const uploading = (await openSftp(server)).upload(at('pipe'), at('to'));
  fs.createReadStream(file('from', MIB)).pipe(fs.createWriteStream(at('pipe')));
  expect(await uploading).toMatchObject({ bytes: MIB });
  expect(hashOf(at('to'))).toBe(hashOf(at('from')));
});

test('an upload goes in place where the folder is closed, and respects a protected file', async () => {
  const { file, at } = workspace();
  const [from, writable, guarded] = [
    file('from', 'new'),
    file('closed/a', 'old'),
    file('guarded', 'old', 0o444),
  ];
  fs.chmodSync(at('closed'), 0o555);
  const sftp = await openSftp(server);
  await sftp.upload(from, writable);
  expect(await failure(sftp.upload(from, guarded))).toMatchObject({ code: 'EACCES' });
  expect([writable, guarded].map((path) => fs.readFileSync(path, 'utf8'))).toEqual(['new', 'old']);
});

test('a download into a missing folder lets the process exit', async () => {
  const body = `await (await (await open()).sftp()).download('/etc/passwd', '/missing/a').catch((e) => console.log(e.code));`;
  expect(await runScript(server, body)).toMatchObject({ status: 0, stdout: 'ENOENT\n' });
});

describe('stripes', () => {
  const sftpChannels = (sshd) => sshd.log().split("subsystem 'sftp'").length - 1;

  test.each([
    [10, 50, 9],
    [4, 50, 3],
    [2, 50, 1],
    [1, 50, 1],
  ])(
    'with MaxSessions %i at %i ms, an upload uses %i channels',
    async (MaxSessions, roundTrip, expected) => {
      const { file, at } = workspace();
      const sshd = await startSshd({ config: { MaxSessions, LogLevel: 'VERBOSE' } });
      const sftp = await openSftp(await relayed(sshd, { roundTrip }));
      await sftp.upload(file('from', 60 * MIB), at('to'));
      expect(hashOf(at('to'))).toBe(hashOf(at('from')));
      expect(sftpChannels(sshd)).toBe(expected);
    },
  );

  test('they give way to commands', async () => {
    const { file, at } = workspace();
    const session = await open(await relayed(server, { roundTrip: 50 }));
    let bytes = 0;
    const onProgress = (progress) => (bytes = progress.bytes);
    const uploading = (await session.sftp()).upload(file('from', 250 * MIB), at('to'), {
      onProgress,
    });
    await until(() => bytes > 10 * MIB);
    const children = await Promise.all(Array.from({ length: 9 }, () => session.spawn('cat')));
    expect(bytes).toBeLessThan(250 * MIB);
    await Promise.all([uploading, ...children.map((child) => child.close())]);
    expect(hashOf(at('to'))).toBe(hashOf(at('from')));
  });
});

describe('quirky servers', () => {
  async function copies(direction, quirks) {
    const { file, list } = workspace();
    const [from, to] = [file('from', 3 * MIB + 5), file('to', 'old')];
    await (await openSftp(await startQuirkySftp(quirks)))[direction](from, to);
    expect([hashOf(to), list()]).toEqual([hashOf(from), ['from', 'to']]);
  }

  test('reads that return less than was advertised', () =>
    copies('download', {
      request(asked) {
        if (asked[0] === FXP.READ)
          asked.writeUInt32BE(
            Math.min(100_000, asked.readUInt32BE(asked.length - 4)),
            asked.length - 4,
          );
      },
    }));

  test('no limits, no posix-rename, and large writes fail', async () => {
    let largest = 0;
    const request = (asked) => {
      if (asked[0] === FXP.WRITE)
        largest = Math.max(largest, asked.readUInt32BE(firstField(asked).end + 8));
      return asked.length > 100_000 ? statusFor(asked, 4) : undefined;
    };
    await copies('upload', { extensions: false, request });
    expect(largest).toBe(32768);
  });

  test.each([['FSTAT'], ['STAT'], ['FSTAT', 'STAT']].map((types) => [types]))(
    '%s is always refused',
    async (types) => {
      const refused = new Set();
      const request = (asked) => {
        const type = types.find((name) => asked[0] === FXP[name]);
        return type && refused.add(type) && statusFor(asked, 8);
      };
      await copies('download', { request });
      expect([...refused].sort()).toEqual(types);
    },
  );

  test('stat is refused on an open file', () => {
    let isOpen = false;
    const request = (asked) => {
      isOpen ||= asked[0] === FXP.OPEN;
      return isOpen && [FXP.STAT, FXP.FSTAT].includes(asked[0]) ? statusFor(asked, 4) : undefined;
    };
    return copies('download', { request });
  });

  test('renaming and setting attributes are refused', () =>
    copies('upload', {
      extensions: false,
      request: (asked) =>
        [FXP.RENAME, FXP.FSETSTAT].includes(asked[0]) ? statusFor(asked, 3) : undefined,
    }));

  test.each(['WRITE', 'CLOSE'])('a failed %s leaves the old file', async (type) => {
    const { file, list } = workspace();
    const [from, to] = [file('from', MIB), file('to', 'old')];
    const quirky = await startQuirkySftp({
      request: (asked) => (asked[0] === FXP[type] ? statusFor(asked, 14, 'full') : undefined),
    });
    expect(await failure((await openSftp(quirky)).upload(from, to))).toMatchObject({
      code: 'ENOSPC',
      status: 14,
    });
    expect([fs.readFileSync(to, 'utf8'), list()]).toEqual(['old', ['from', 'to']]);
  });
});
