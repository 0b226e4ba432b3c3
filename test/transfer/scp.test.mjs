import fs from 'node:fs';
import { formatScpMode, parseScpMode } from 'libssh-ts';
import { beforeAll, describe, expect, test } from 'vitest';
import { startDropbear } from '../support/dropbear.mjs';
import { failure, MIB, open, relayed, snapshot, workspace } from '../support/helpers.mjs';
import { startFakeServer } from '../support/quirky.mjs';
import { startSshd } from '../support/sshd.mjs';

const servers = {};
beforeAll(async () =>
  Object.assign(servers, { OpenSSH: await startSshd(), Dropbear: await startDropbear() }),
);

test('the Dropbear here has no SFTP', async () => {
  expect(await failure((await open(servers.Dropbear)).sftp())).toMatchObject({
    code: 'SFTP_UNAVAILABLE',
  });
});

describe.each(['OpenSSH', 'Dropbear'])('%s', (name) => {
  describe.each(['download', 'upload'])('%s', (direction) => {
    test('a tree is copied with times and a filter, and again over itself', async () => {
      const { file, mkdir, at } = workspace();
      for (const [path, size] of Object.entries({ empty: 0, one: 1, 'a b/large': 5 * MIB }))
        file(`from/${path}`, size, 0o750);
      mkdir('from/hollow');
      const expected = snapshot(at('from'));
      file('from/skip/x', 1);
      file('from/skip.log', 1);
      fs.utimesSync(at('from/one'), 1e9, 1.1e9);
      const { scp } = await open(servers[name]);
      let last;
      const options = {
        preserveTimes: true,
        filter: (path) => !path.startsWith('skip'),
        onProgress: (p) => (last = p),
      };
      for (const round of [1, 2]) {
        expect([round, await scp[direction](at('from'), at('to'), options)]).toMatchObject([
          round,
          { files: 3, bytes: 5 * MIB + 1 },
        ]);
        expect(snapshot(at('to'))).toEqual(expected);
      }
      expect([fs.statSync(at('to/one')).mtimeMs, last.bytes]).toEqual([1.1e12, 5 * MIB + 1]);
    });

    test.each(['it\'s a "b"', '$(touch x)', '-rf', '*', 'a;b\\c'])(
      '%s stays a path',
      async (odd) => {
        const { file, at } = workspace();
        await (
          await open(servers[name])
        ).scp[direction](file(`${odd}/${odd}`, 'x'), at(odd, `${odd}2`));
        expect(fs.readFileSync(at(odd, `${odd}2`), 'utf8')).toBe('x');
      },
    );

    test('each failure has its own code', async () => {
      const { file, at, mkdir } = workspace();
      const { scp } = await open(servers[name]);
      expect(await failure(scp[direction](at('none'), at('to')))).toMatchObject({ code: 'ENOENT' });
      expect(await failure(scp[direction](file('a', 1), at('no/to')))).toMatchObject({
        code: 'ENOENT',
      });
      expect(await failure(scp[direction](at('a'), mkdir('folder')))).toMatchObject({
        code: 'EISDIR',
      });
      expect((await failure(scp[direction](at('a'), '/dev/full'))).code).toBe('ENOSPC');
    });
  });
});

test('relative paths, a leading dash and a folder without a name', async () => {
  const { file, at, list } = workspace();
  const { scp } = await open(servers.OpenSSH);
  await scp.upload(file('from/-n', 'x'), '-n');
  await scp.download('-n', at('a'));
  await scp.upload(at('from'), '~');
  await scp.download('.', at('home'));
  expect([fs.readFileSync(at('a'), 'utf8'), list('home')]).toEqual(['x', ['-n', '.ssh']]);
});

test('wildcards expand only on request', async () => {
  const { file, at, list } = workspace();
  for (const name of ['a.txt', 'b.txt', 'c.log']) file(`f $(r)/${name}`, name);
  const { scp } = await open(servers.OpenSSH);
  expect(await failure(scp.download(at('f $(r)/*.txt'), at('to')))).toMatchObject({
    code: 'ENOENT',
  });
  await scp.download(at('f $(r)/[a-c]*.txt'), at('to'), { glob: true });
  expect(list('to')).toEqual(['a.txt', 'b.txt']);
});

test('one unreadable file does not hide the others', async () => {
  const { file, at, list } = workspace();
  for (const name of ['a', 'z']) file(`from/${name}`, name);
  const secret = file(`from/${'s'.repeat(200)}`, 1, 0o000);
  const { scp } = await open(servers.OpenSSH);
  expect((await failure(scp.download(at('from'), at('to')))).errors).toMatchObject([
    { code: 'EACCES', path: secret },
  ]);
  expect(list('to')).toEqual(['a', 'z']);
  fs.chmodSync(secret, 0o644);
  file(`up/${'s'.repeat(200)}`, 1, 0o444);
  expect((await failure(scp.upload(at('from'), at('up')))).errors).toMatchObject([
    { code: 'EACCES' },
  ]);
  expect(list('up')).toHaveLength(3);
});

test.each(['download', 'upload'])('%s can be cancelled', async (direction) => {
  const { file, at, list } = workspace();
  const session = await open(await relayed(servers.OpenSSH, { rate: 10 * MIB }));
  const controller = new AbortController();
  const copying = session.scp[direction](file('from', 30 * MIB), at('to'), {
    signal: controller.signal,
    onProgress: () => controller.abort(),
  });
  expect(await failure(copying)).toMatchObject({ name: 'AbortError' });
  if (direction === 'download') expect(list()).toEqual(['from']);
  expect((await session.exec('echo on')).stdout).toBe('on\n');
});

test('the low-level handle writes and reads step by step', async () => {
  const { folder, at } = workspace();
  const { scp } = await open(servers.Dropbear);
  const writer = await scp.open(folder, 'write', { recursive: true, preserveTimes: true });
  await writer.pushDirectory('d', 0o750);
  await writer.pushFile('a', 5, 0o600, { mtime: new Date(1e12) });
  expect(await failure(writer.leaveDirectory())).toMatchObject({ code: 'INVALID_STATE' });
  expect(await failure(writer.write('toolong'))).toMatchObject({ code: 'ERR_INVALID_ARG_VALUE' });
  await Promise.all([
    writer.write('he'),
    writer.write('llo'),
    writer.pushFile('b', 0),
    writer.leaveDirectory(),
  ]);
  await writer.close();
  expect(await failure(writer.pushFile('c', 0))).toMatchObject({ code: 'CLOSED' });

  const reader = await scp.open(at('d'), 'read', { recursive: true, preserveTimes: true });
  expect(await reader.pullRequest()).toMatchObject({ type: 'directory', name: 'd', mode: 0o750 });
  await reader.accept();
  const seen = {};
  for (let request; (request = await reader.pullRequest()).type === 'file';) {
    seen[request.name] = request;
    await (request.name === 'a' ? reader.accept() : reader.deny('not wanted'));
    if (request.name === 'a')
      seen.text = `${await reader.read(2)}|${await reader.read()}|${await reader.read()}`;
  }
  expect(seen).toMatchObject({
    a: { size: 5, mode: 0o600, mtime: new Date(1e12) },
    b: { size: 0 },
    text: 'he|llo|',
  });
  expect(await reader.pullRequest()).toEqual({ type: 'end' });
  await reader.close();

  const missing = await scp.open(at('none'), 'read');
  expect(await missing.pullRequest()).toMatchObject({
    type: 'warning',
    message: expect.stringContaining('No such file'),
  });
  const unfinished = await scp.open(folder, 'write');
  await unfinished.pushFile('short', 9);
  expect(await failure(unfinished.close())).toMatchObject({ code: 'SCP_FAILED' });
  expect([formatScpMode(0o644), parseScpMode('0755')]).toEqual(['0644', 0o755]);
});

test.each(['download', 'upload'])(
  '%s quotes text from a start-up file, and names a missing scp',
  async (direction) => {
    const { file, at } = workspace();
    const via = async (ForceCommand) =>
      (await open(await startSshd({ config: { ForceCommand } }))).scp[direction](
        file('a', 1),
        at('b'),
      );
    expect(
      await failure(via('echo Connected to prod; eval "$SSH_ORIGINAL_COMMAND"')),
    ).toMatchObject({ code: 'SHELL_NOISE', message: expect.stringContaining('Connected to prod') });
    expect(await failure(via('PATH=/none; eval "$SSH_ORIGINAL_COMMAND"'))).toMatchObject({
      code: 'SCP_UNAVAILABLE',
      message: expect.stringContaining('not found'),
    });
  },
);

describe('a hostile or broken scp', () => {
  async function saying(output, exitCode = 0) {
    const fake = await startFakeServer((session) =>
      session.on('exec', (accept) => {
        const stream = accept().resume();
        stream.write(output);
        setTimeout(() => (stream.exit(exitCode), stream.end()), 300);
      }),
    );
    return (await open(fake)).scp;
  }

  test.each([
    ['another name', 'C0644 1 other\nx\0', 'UNSAFE_NAME'],
    ['a path', 'C0644 1 ../asked\nx\0', 'UNSAFE_NAME'],
    ['a damaged line of times', 'T0 160 0 \nC0644 1 asked\nx\0', 'SHELL_NOISE'],
    ['half a file', 'C0644 9 asked\nx', 'CONNECTION_LOST'],
    [
      'a failure after the data',
      'C0644 1 asked\nx\x01scp: asked: Input/output error\n',
      'SCP_FAILED',
    ],
    ['nothing', '', 'SCP_FAILED'],
  ])('is refused for %s', async (_, output, code) => {
    const { at, list } = workspace();
    expect(await failure((await saying(output)).download('asked', at('to')))).toMatchObject({
      code,
    });
    expect(list()).toEqual([]);
  });

  test.each(['-5', '18446744073709551611'])(
    'a time before 1970, as %s, becomes 0',
    async (time) => {
      const { at } = workspace();
      const scp = await saying(`T${time} 0 7 0\nC0644 1 asked\nx\0`);
      await scp.download('asked', at('to'), { preserveTimes: true });
      expect(fs.statSync(at('to'))).toMatchObject({ mtimeMs: 0, atimeMs: 7000 });
    },
  );

  test('an end between two files is no success, and the name check can be switched off', async () => {
    const { at } = workspace();
    expect(
      await failure((await saying('D0755 0 asked\nC0644 1 a\nx\0')).download('asked', at('tree'))),
    ).toMatchObject({ code: 'SCP_FAILED' });
    await (await saying('C0644 1 other\nx\0')).download('asked', at('to'), { checkNames: false });
    expect(fs.readFileSync(at('to'), 'utf8')).toBe('x');
  });

  test('an upload whose last byte is not acknowledged fails', async () => {
    const from = workspace().file('a', 9);
    expect(await failure((await saying('\0\0')).upload(from, 'to'))).toMatchObject({
      code: 'CONNECTION_LOST',
    });
  });
});
