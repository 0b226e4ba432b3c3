import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { connect, copy, SshError } from 'libssh-ts';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  open,
  openSftp,
  relayed,
  runScript,
  serve,
  until,
  workspace,
} from '../support/helpers.mjs';
import { FXP, packet, startFakeServer, startQuirkySftp, str, u32 } from '../support/quirky.mjs';
import { PASSWORD, startSshd, tool, USER } from '../support/sshd.mjs';

const DATA = randomBytes(300_000);
const IMPATIENT = {
  timeout: 1500,
  sshOptions: {
    ServerAliveInterval: 0.15,
    ServerAliveCountMax: 3,
    KexAlgorithms: 'curve25519-sha256',
  },
};
const CAUSES = ['CONNECTION_LOST', 'ECONNRESET', 'ETIMEDOUT'];

const namesOfThreads = () =>
  fs
    .readdirSync('/proc/self/task')
    .map(
      (id) =>
        fs.existsSync(`/proc/self/task/${id}`) &&
        fs.readFileSync(`/proc/self/task/${id}/comm`, 'utf8'),
    );
const inUse = () => ({
  threads: namesOfThreads().filter((name) => name === 'libssh-ts\n').length,
  descriptors: fs.readdirSync('/proc/self/fd').length,
});

let server;
beforeAll(async () => (server = await startSshd()));

/** Each checks its own result, so a short one that passes for a success fails the test. */
const WORK = {
  exec: async (session) =>
    expect(
      (await session.exec('cat', { input: DATA, encoding: 'buffer' })).stdout.equals(DATA),
    ).toBe(true),
  sftp: (session, space) => session.sftp().then((sftp) => thereAndBack(sftp, space)),
  stream: async (session, { at }) =>
    expect((await buffer((await session.sftp()).createReadStream(at('source')))).equals(DATA)).toBe(
      true,
    ),
  scp: (session, space) => thereAndBack(session.scp, space),
  tunnel: async (session, { echo }) =>
    expect((await buffer((await session.openTcp('127.0.0.1', echo)).end(DATA))).equals(DATA)).toBe(
      true,
    ),
};

async function thereAndBack(mover, { at }) {
  await mover.upload(at('source'), at('there'));
  await mover.download(at('there'), at('back'));
  expect(hashOf(at('back'))).toBe(hashOf(at('source')));
}

describe('a fault at any point', () => {
  /** Runs all phases with a fault after `point` bytes. Gives the bytes carried, and the error if any. */
  async function attempt(phase, echo, fault, point) {
    const space = { ...workspace(), echo };
    space.file('source', DATA);
    const far = await relayed(server);
    const { relay } = far;
    let carried = 0;
    relay.filter = (chunk) => {
      const room = point - carried;
      carried += chunk.length;
      if (room >= chunk.length) return chunk;
      // A thousand bytes in twenties, and then on as before.
      if (fault === 'trickle')
        return room < -1000
          ? chunk
          : [...Array(50).keys()]
              .map((i) => chunk.subarray(i * 20, i < 49 ? i * 20 + 20 : undefined))
              .filter(({ length }) => length);
      if (room >= 0) setImmediate(relay[fault]);
      return room > 0 ? chunk.subarray(0, room) : undefined;
    };
    const closes = [];
    let session;
    const error = await (async () => {
      session = await connect(far.target, {
        ...far.options,
        ...(fault === 'stall' && IMPATIENT),
        ...(phase === 'login' && { identity: [], password: PASSWORD }),
      });
      session.on('close', (cause) => closes.push(cause));
      await WORK[phase]?.(session, space);
    })().catch((thrown) => thrown);
    await session?.close();
    relay.close();
    expect(closes).toHaveLength(session ? 1 : 0);
    // SCP writes in place on the server.
    for (const name of phase === 'scp' ? ['back'] : ['there', 'back']) {
      if (space.list().includes(name))
        expect(hashOf(space.at(name))).toBe(hashOf(space.at('source')));
    }
    expect(space.list().filter((name) => name.startsWith('.back'))).toEqual([]);
    return { carried, error };
  }

  test.each(['login', ...Object.keys(WORK)])(
    'of %s ends it once, with the cause, and frees all',
    async (phase) => {
      const echo = await serve();
      const clean = await attempt(phase, echo, 'cut', Infinity);
      expect(clean.error).toBeUndefined();
      await until(() => inUse().threads === 0);
      const before = inUse();
      // Anywhere, around the opening of the channel, and around the close.
      const point = fc.noBias(
        fc.oneof(
          fc.nat(clean.carried),
          fc.nat(9000),
          fc.integer({ min: clean.carried - 400, max: clean.carried }),
        ),
      );
      const outcomes = await Promise.all(
        ['cut', 'reset', 'stall', 'trickle'].map(async (fault, seed) => {
          const codes = [];
          for (const at of fc.sample(point, {
            seed: seed + phase.length * 10,
            numRuns: Number(process.env.FAULT_RUNS ?? 5),
          })) {
            const { error } = await attempt(phase, echo, fault, at);
            if (error)
              expect(error, `${fault} after ${at} bytes: ${error.stack}`).toSatisfy(
                () =>
                  fault !== 'trickle' && error instanceof SshError && CAUSES.includes(error.code),
              );
            codes.push(error?.code);
          }
          return codes;
        }),
      );
      expect(outcomes.flat().filter(Boolean).length).toBeGreaterThan(2);
      await vi.waitFor(
        () =>
          expect(inUse()).toSatisfy(
            ({ threads, descriptors }) => threads === 0 && descriptors <= before.descriptors,
          ),
        10_000,
      );
    },
    300_000,
  );
});

describe('a full disk', () => {
  // A limit on file size fails writes half way, as a full disk does, and needs no mount.
  const limited = (program) => `trap '' XFSZ; ulimit -f 1024; exec ${program}`;

  test('here: each way of downloading says so, and leaves the old file', async () => {
    const { at, file, list } = workspace();
    const [from, to] = [file('source', 3 * MIB), file('target', 'old')];
    const body = `const session = await open(), sftp = await session.sftp(), port = session.port;
      for (const to of ['${to}', '/dev/full']) {
        for (const work of [() => sftp.download('${from}', to), () => session.scp.download('${from}', to), () => ssh.copy('${USER}@127.0.0.1:${from}', to, { ...server.options, port, maxChunkSize: 1e6 })]) {
          console.log(await work().catch((error) => error.code));
        }
      }`;
    const { stdout } = await runScript(server, body, {
      wrapper: ['sh', '-c', limited('"$@"'), 'sh'],
    });
    expect([stdout, fs.readFileSync(at('target'), 'utf8'), list()]).toEqual([
      'EFBIG\n'.repeat(3) + 'ENOSPC\n'.repeat(3),
      'old',
      ['source', 'target'],
    ]);
  });

  test('there: each way of uploading fails, and SFTP leaves the old file', async () => {
    const { at, file, list } = workspace();
    const full = await startSshd({
      config: { ForceCommand: limited('sh -c "$SSH_ORIGINAL_COMMAND"') },
    });
    const [from, to, session] = [file('source', 3 * MIB), file('target', 'old'), await open(full)];
    const sftp = await session.sftp();
    for (const work of [
      () => sftp.upload(from, to),
      () =>
        copy(from, `${USER}@127.0.0.1:${to}`, {
          ...full.options,
          port: full.port,
          maxChunkSize: 1e6,
        }),
    ]) {
      expect([(await failure(work())).code, fs.readFileSync(to, 'utf8'), list()]).toEqual([
        'SFTP_FAILURE',
        'old',
        ['source', 'target'],
      ]);
    }
    expect(await failure(sftp.writeFile(at('other'), fs.readFileSync(from)))).toMatchObject({
      code: 'SFTP_FAILURE',
    });
    expect(
      await failure(once(sftp.createWriteStream('/dev/full').end(DATA), 'finish')),
    ).toMatchObject({ code: 'SFTP_FAILURE' });
    expect(await failure(session.scp.upload(from, at('other')))).toMatchObject({ code: 'EFBIG' });
  });
});

describe('a killed sftp-server', () => {
  let pids, mortal;
  beforeAll(async () => {
    pids = workspace().file('pids', '');
    mortal = await startSshd({
      config: {
        Subsystem: `sftp ${workspace().file('sftp', `#!/bin/sh\necho $$ >>${pids}\nexec ${tool('sftp-server')}`, 0o755)}`,
      },
    });
  });
  const killLatest = () =>
    process.kill(Number(fs.readFileSync(pids, 'utf8').trim().split('\n').at(-1)), 'SIGKILL');

  test.each(['download', 'upload'])(
    'fails the %s and all else on it, and the session goes on',
    async (direction) => {
      const { at, file } = workspace();
      const session = await open(await relayed(mortal, { rate: 4 * MIB }));
      const sftp = await session.sftp();
      const pending = [
        sftp[direction](file('source', 8 * MIB), at('target'), {
          onProgress: vi.fn().mockImplementationOnce(killLatest),
        }),
        sftp.readFile(at('source')),
      ];
      expect((await Promise.all(pending.map(failure))).map(({ code }) => code)).toEqual([
        'CONNECTION_LOST',
        'CONNECTION_LOST',
      ]);
      expect([
        fs.existsSync(at('target')),
        (await (await session.sftp()).stat(at('source'))).size,
      ]).toEqual([false, 8 * MIB]);
    },
  );

  test('costs copy() only a reconnection', async () => {
    const { at, file, list } = workspace();
    const options = {
      ...mortal.options,
      port: mortal.port,
      connections: 1,
      bitsPerSecond: 1e8,
      onProgress: vi.fn().mockImplementationOnce(killLatest),
    };
    expect(
      await copy(file('source', 8 * MIB), `${USER}@127.0.0.1:${at('target')}`, options),
    ).toMatchObject({ connections: 2 });
    expect([hashOf(at('target')), list()]).toEqual([hashOf(at('source')), ['source', 'target']]);
  });
});

describe('a server that never stops', () => {
  test.each([
    ['the same name', () => 'again', 'over and over'],
    ['only dots', () => '..', 'over and over'],
    ['new names', (id) => `file ${id}`, '100000 replies'],
  ])('listing %s is refused', async (_, nameFor, message) => {
    const reply = (id) => packet(FXP.NAME, id, u32(1), str(nameFor(id)), str(''), u32(0));
    const endless = await startQuirkySftp({
      request: (asked) => (asked[0] === FXP.READDIR ? reply(asked.readUInt32BE(1)) : undefined),
    });
    expect(await failure((await openSftp(endless)).readdir('/'))).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining(message),
    });
  });

  test('an SCP line is refused at its limit', async () => {
    const endless = await startFakeServer((session) =>
      session.on('exec', (accept) =>
        accept()
          .on('error', () => {})
          .write(`D0755 0 x\nC0644 1 ${'x'.repeat(MIB)}`),
      ),
    );
    expect(
      await failure((await open(endless)).scp.download('x', workspace().at('x'))),
    ).toMatchObject({ code: 'PROTOCOL_ERROR' });
  });
});

afterAll(() => until(() => inUse().threads === 0));
