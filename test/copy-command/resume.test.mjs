import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { copy, resumeCopy } from 'libssh-ts';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  modeOf,
  relayed,
  ROOT,
  snapshot,
  until,
  workspace,
} from '../support/helpers.mjs';
import { at as remote, flagsFor, sshcp } from '../support/sshcp.mjs';
import { PASSWORD, startSshd, tool } from '../support/sshd.mjs';

let server, sftpOnly;
beforeAll(async () => {
  [server, sftpOnly] = await Promise.all([
    startSshd(),
    startSshd({ config: { ForceCommand: tool('sftp-server') } }),
  ]);
});

const local = (file) => file;
const optionsFor = (target, more) => ({
  ...target.options,
  port: target.port,
  connections: 3,
  maxChunkSize: 2 * MIB,
  ...more,
});
const traffic = ({ relay }) => relay.bytes.up + relay.bytes.down;
const SIZE = 48 * MIB;

function sampleTree() {
  const space = workspace();
  space.file('tree/large', 32 * MIB);
  for (let i = 0; i < 6; i++) space.file(`tree/medium/${i}`, 2 * MIB, 0o600);
  for (let i = 0; i < 128; i++) space.file(`tree/small${i % 4}/${i}`, 32 * 1024);
  return space;
}

/** Calls `act` each time that the relay's traffic passes one of these seeded points. */
function atRandomPoints(far, seed, count, act) {
  const points = fc
    .sample(fc.noBias(fc.integer({ min: 0, max: 44 * MIB })), { seed, numRuns: count })
    .sort((a, b) => a - b);
  far.relay.filter = (chunk) => {
    if (traffic(far) > points[0]) act(points.shift());
    return chunk;
  };
  return points;
}

describe.each([
  ['upload', local, remote],
  ['download', remote, local],
])('%s', (direction, from, to) => {
  test.each([1, 2])(
    'connections that are cut come back, and little is sent twice (seed %i)',
    async (seed) => {
      const { at, list } = sampleTree();
      const far = await relayed(server, { rate: 16 * MIB });
      const left = atRandomPoints(far, seed, 4, (point) =>
        far.relay[point % 2 ? 'cut' : 'reset'](),
      );
      const onConnectionError = vi.fn();
      await copy(from(at('tree')), to(at('copy')), optionsFor(far, { onConnectionError }));
      expect(snapshot(at('copy'))).toEqual(snapshot(at('tree')));
      expect([left, list(), onConnectionError.mock.calls.length > 0]).toEqual([
        [],
        ['copy', 'tree'],
        true,
      ]);
      expect(traffic(far)).toBeLessThan(SIZE * 1.5);
    },
  );

  test.each([3, 4])('after each kill -9 it resumes from another folder (seed %i)', async (seed) => {
    const { at, folder, list } = sampleTree();
    const far = await relayed(server);
    let running;
    const left = atRandomPoints(far, seed, 3, () => running.child.kill('SIGKILL'));
    const relative = (name, end) => (end === local ? name : end(at(name)));
    running = sshcp(
      [
        ...flagsFor({ ...far, knownHosts: path.relative(folder, far.knownHosts) }),
        '-n3',
        '-S2M',
        '-L100m',
        '-W',
        'state',
        relative('tree', from),
        relative('copy', to),
      ],
      { cwd: folder },
    );
    let kills = 0;
    for (; (await running).status === 'SIGKILL'; kills++)
      running = sshcp(['-R', at('state')], { cwd: '/' });
    expect(await running).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(snapshot(at('copy'))).toEqual(snapshot(at('tree')));
    expect([left, kills > 1, list()]).toEqual([[], true, ['copy', 'tree']]);
    expect(traffic(far)).toBeLessThan(SIZE * 1.5);
  });

  /** Half of one file. */
  async function interrupted(via) {
    const space = workspace();
    const far = await relayed(via);
    const operands = [from(space.file('source', 8 * MIB)), to(space.file('target', 'old'))];
    const controller = new AbortController();
    const options = optionsFor(far, { checkpoint: space.at('state') });
    await failure(
      copy(...operands, {
        ...options,
        bitsPerSecond: 6e7,
        signal: controller.signal,
        onProgress: ({ bytes }) => bytes >= 4 * MIB && controller.abort(),
      }),
    );
    expect(fs.readFileSync(space.at('target'), 'utf8')).toBe('old');
    return {
      ...space,
      far,
      again: () => copy(...operands, options),
      partial: space.at(space.list().find((name) => name.endsWith('.part'))),
    };
  }

  const flip = (file) => {
    const { atime, mtime } = fs.statSync(file);
    const bytes = fs.readFileSync(file);
    bytes[1000] ^= 1;
    fs.writeFileSync(file, bytes);
    fs.utimesSync(file, atime, mtime);
  };

  describe.each(['a shell', 'SFTP only'])('with %s', (kind) => {
    const via = () => (kind === 'a shell' ? server : sftpOnly);

    test('the same call again copies only the rest', async () => {
      const { at, again, list } = await interrupted(via());
      expect((await again()).bytes).toBeLessThanOrEqual(4 * MIB);
      expect([hashOf(at('target')), list()]).toEqual([hashOf(at('source')), ['source', 'target']]);
    });

    test.each([
      ['the partial file has one bit changed', ({ partial }) => flip(partial)],
      ['the partial file was cut', ({ partial }) => fs.truncateSync(partial, 100)],
      ['the partial file was removed', ({ partial }) => fs.rmSync(partial)],
      [
        'the source was changed',
        ({ at }) => (flip(at('source')), kind === 'SFTP only' && fs.utimesSync(at('source'), 1, 1)),
      ],
    ])('it starts afresh when %s', async (_, change) => {
      const state = await interrupted(via());
      change(state);
      expect((await resumeCopy(state.at('state'), { bitsPerSecond: 1e10 })).bytes).toBe(8 * MIB);
      expect([hashOf(state.at('target')), state.list()]).toEqual([
        hashOf(state.at('source')),
        ['source', 'target'],
      ]);
    });
  });

  test('a file that took its place just before the end is not sent again', async () => {
    const { at, partial } = await interrupted(server);
    fs.rmSync(partial);
    fs.copyFileSync(at('source'), at('target'));
    expect(await resumeCopy(at('state'))).toMatchObject({ bytes: 0, unchanged: 1 });
  });

  test('the checkpoint claims only bytes that are there, and Ctrl-C says how to go on', async () => {
    const { at, file } = workspace();
    const far = await relayed(server, { roundTrip: 40, rate: 4 * MIB });
    const running = sshcp([
      ...flagsFor(far),
      '-S1M',
      '-W',
      at('state'),
      from(file('source', 12 * MIB)),
      to(at('target')),
    ]);
    const source = fs.readFileSync(at('source'));
    await until(() => {
      const partial =
        fs.existsSync(at('state')) &&
        JSON.parse(fs.readFileSync(at('state'))).copy.files[0]?.partial;
      if (!partial) return false;
      const written = fs.readFileSync(partial.path);
      for (const [start, end] of partial.ranges)
        expect(written.subarray(start, end).equals(source.subarray(start, end))).toBe(true);
      return partial.ranges.some(([, end]) => end > 3 * MIB);
    });
    running.child.kill('SIGINT');
    expect(await running).toMatchObject({
      status: 130,
      stderr: `sshcp: interrupted\nTo go on: sshcp -R ${at('state')}\n`,
    });
  });

  test(`a server that stays away ends the ${direction} after the retries`, async () => {
    const { at, file } = workspace();
    const far = await relayed(server);
    far.relay.filter = (chunk) => (traffic(far) > MIB ? void far.relay.cut() : chunk);
    const error = await failure(
      copy(
        from(file('source', 8 * MIB)),
        to(at('target')),
        optionsFor(far, { connections: 1, retries: 2 }),
      ),
    );
    expect([error.code, far.relay.connections, fs.existsSync(at('target'))]).toEqual([
      'CONNECTION_LOST',
      3,
      false,
    ]);
  });
});

test('a copy from server to server outlives cuts too', async () => {
  const { at } = sampleTree();
  const far = await relayed(server, { rate: 16 * MIB });
  const left = atRandomPoints(far, 5, 3, () => far.relay.cut());
  await copy(remote(at('tree')), remote(at('copy')), optionsFor(far));
  expect([left, snapshot(at('copy'))]).toEqual([[], snapshot(at('tree'))]);
});

describe('the checkpoint file', () => {
  async function planned(more) {
    const space = workspace();
    const options = optionsFor(server, { checkpoint: space.at('state'), dryRun: true, ...more });
    await copy(space.file('source', 'text'), remote(space.at('target')), options);
    return space;
  }

  test('a dry run writes it, for its owner alone and without secrets', async () => {
    const privateKey = fs.readFileSync(server.identity, 'utf8');
    const { at, list } = await planned({
      identity: [],
      privateKey,
      password: PASSWORD,
      passphrase: 'sesame',
      sshOptions: { SetEnv: 'TOKEN=hunter2' },
    });
    expect([modeOf(at('state')), list()]).toEqual([0o600, ['source', 'state']]);
    expect(fs.readFileSync(at('state'), 'utf8')).not.toMatch(/horse|sesame|hunter2|PRIVATE/);
    await resumeCopy(at('state'), { password: PASSWORD });
    expect(list()).toEqual(['source', 'target']);
  });

  test('what it cannot keep must be given again', async () => {
    const { at } = await planned({ sftpServer: tool('sftp-server') });
    expect((await failure(resumeCopy(at('state')))).message).toContain('sftpServer');
    expect(await resumeCopy(at('state'), { sftpServer: tool('sftp-server') })).toMatchObject({
      files: 1,
    });
  });

  test('damage of any kind is a clear error, and an editor is not', async () => {
    const { at, file } = await planned();
    const text = fs.readFileSync(at('state'), 'utf8');
    for (const [content, why] of [
      ['', 'empty'],
      [text.slice(0, -20), 'cut short'],
      [text.replace('target"', 'tarjet"'), 'damaged'],
      [text.replace('"version":1', '"version":2'), 'version 2'],
      ['notes', 'not a checkpoint'],
    ]) {
      expect(await failure(resumeCopy(file('damaged', content)))).toMatchObject({
        code: 'CHECKPOINT_INVALID',
        message: expect.stringContaining(why),
      });
    }
    const edited = Buffer.from(
      `\ufeff${JSON.stringify(JSON.parse(text), null, 2).replaceAll('\n', '\r\n')}`,
      'utf16le',
    );
    expect(await resumeCopy(file('edited', edited))).toMatchObject({ files: 1 });
  });

  test("it is never written over a file, or over another copy's progress", async () => {
    const { at, file, mkdir } = workspace();
    const attempt = (sources, checkpoint) =>
      failure(copy(sources, remote(at('out')), optionsFor(server, { checkpoint })));
    mkdir('out');
    expect(await attempt(file('a', 'a'), file('notes', 'mine'))).toMatchObject({
      code: 'CHECKPOINT_INVALID',
    });
    expect(await attempt([at('a'), at('missing')], at('state'))).toMatchObject({
      code: 'TRANSFER_INCOMPLETE',
    });
    expect((await attempt(at('notes'), at('state'))).message).toContain('another copy');
    file('missing', 'found');
    expect(await resumeCopy(at('state'))).toMatchObject({ files: 1, unchanged: 1 });
    expect(fs.readFileSync(at('notes'), 'utf8')).toBe('mine');
  });

  test('version 1, as the manual shows it, goes on where it was', async () => {
    const { at, file, folder, list } = workspace();
    const manual = fs.readFileSync(path.join(ROOT, 'docs/checkpoints.md'), 'utf8');
    const stored = JSON.parse(
      /```json\n([^]*?)```/
        .exec(manual)[1]
        .replaceAll('/srv', folder)
        .replaceAll('/home/me', folder),
    );
    const source = file('data/big.bin', 1_000_000);
    for (const each of [source, file('data/small.txt', 'small')])
      fs.utimesSync(each, 1_800_000_000, 1_800_000_000);
    file('backup/small.txt', 'small');
    const { partial } = stored.copy.files[1];
    partial.path = partial.path.replace(
      '0123456789abcdef',
      createHash('sha256')
        .update(stored.copy.id + at('backup/big.bin'))
        .digest('hex')
        .slice(0, 16),
    );
    const half = fs.readFileSync(source).subarray(0, partial.ranges[0][1]);
    fs.writeFileSync(partial.path, half);
    partial.ranges[0][2] = createHash('sha256').update(half).digest('hex');
    stored.sha256 = createHash('sha256').update(JSON.stringify(stored.copy)).digest('hex');
    const options = {
      ...optionsFor(server),
      sshOptions: { HostName: '127.0.0.1' },
      user: 'tester',
    };
    expect(await resumeCopy(file('state', JSON.stringify(stored)), options)).toMatchObject({
      bytes: 600_000,
      files: 1,
      unchanged: 1,
    });
    expect([hashOf(at('backup/big.bin')), list('backup')]).toEqual([
      hashOf(source),
      ['big.bin', 'small.txt'],
    ]);
  });
});
