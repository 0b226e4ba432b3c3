// How many connections a transfer opens, and how they log in.
import fs from 'node:fs';
import net from 'node:net';
import { inspect } from 'node:util';
import { copy, Session } from 'libssh-ts';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  modeOf,
  open,
  relayed,
  snapshot,
  workspace,
} from '../support/helpers.mjs';
import { at as remote } from '../support/sshcp.mjs';
import { PASSWORD, startSshd } from '../support/sshd.mjs';
import { afterTraffic } from '../support/ways.mjs';

let server, space, large;
beforeAll(async () => {
  server = await startSshd();
  space = workspace();
  large = space.file('large', 48 * MIB);
  fs.utimesSync(large, 1000, 1000);
});

const busyConnections = ({ relay }) => relay.carried.filter((bytes) => bytes > MIB).length;
const capped = (via = server) => relayed(via, { rate: 24 * MIB });

describe.each(['download', 'upload'])('%s()', (direction) => {
  test('uses one connection unless it is given more', async () => {
    const via = await relayed(server);
    await (await (await open(via)).sftp())[direction](large, workspace().at('to'));
    expect(via.relay.connections).toBe(1);
  });

  test('spreads a file over connections, and leaves the session as it was', async () => {
    const via = await capped();
    const to = workspace().file('to', 'old', 0o640);
    const sftp = await (await open(via)).sftp();
    const result = await sftp[direction](large, to, { connections: 3 });
    expect(result).toEqual({ bytes: 48 * MIB, files: 1, skipped: [] });
    expect([hashOf(to), modeOf(to), busyConnections(via)]).toEqual([hashOf(large), 0o640, 3]);
    expect((await sftp.stat(to)).size).toBe(48 * MIB);
  });

  test('spreads a tree too', async () => {
    const via = await capped();
    const { at, file } = workspace();
    for (let i = 0; i < 60; i++) file(`from/${i % 3}/${i}`, i % 2 ? MIB : 100);
    fs.symlinkSync('nowhere', at('from/link'));
    await (await (await open(via)).sftp())[direction](at('from'), at('to'), { connections: 2 });
    expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
    expect(busyConnections(via)).toBe(2);
  });

  test('stops, and leaves nothing, when the session closes', async () => {
    const via = await capped();
    const { at, list } = workspace();
    const session = await open(via);
    afterTraffic(via, 20 * MIB, () => void session.close());
    const moving = (await session.sftp())[direction](large, at('to'), { connections: 3 });
    expect(await failure(moving)).toMatchObject({ code: 'CLOSED' });
    expect(list()).toEqual([]);
  });
});

describe('the further connections of a session', () => {
  async function downloadAfter(logIn, options) {
    const via = await capped();
    const session = new Session(via.target, { ...via.options, identity: undefined, ...options });
    onTestFinished(() => session.close());
    await logIn(session);
    const to = workspace().at('to');
    await (await session.sftp()).download(large, to, { connections: 2 });
    expect(hashOf(to)).toBe(hashOf(large));
    expect(inspect(session, { depth: 9, showHidden: true })).not.toContain(PASSWORD);
    return busyConnections(via);
  }

  test('ask neither for a password nor about the host key again', async () => {
    const asked = [];
    const password = () => (asked.push('password'), PASSWORD);
    const hostKeyPolicy = () => (asked.push('host key'), true);
    const options = { knownHosts: workspace().at('known_hosts'), hostKeyPolicy };
    expect(await downloadAfter((session) => session.authenticate({ password }), options)).toBe(2);
    expect(asked).toEqual(['host key', 'password']);
  });

  test.each([
    ['password', ({ auth }) => auth.password(PASSWORD)],
    ['publicKey', ({ auth }) => auth.publicKey(fs.readFileSync(server.identity))],
  ])('log in after auth.%s()', async (_, logIn) => {
    expect(await downloadAfter(logIn)).toBe(2);
  });

  test('are done without where they cannot log in', async () => {
    const { file } = workspace();
    const identity = file('key', fs.readFileSync(server.identity), 0o600);
    const logIn = (session) => session.authenticate().then(() => fs.rmSync(identity));
    expect(await downloadAfter(logIn, { identity })).toBe(1);
  });

  test("are done without over the user's own socket", async () => {
    const session = await open(server, { socket: net.connect(server.port, '127.0.0.1') });
    const to = workspace().at('to');
    await (await session.sftp()).download(large, to, { connections: 4 });
    expect(hashOf(to)).toBe(hashOf(large));
  });
});

describe('copy() without a number', () => {
  const download = async (via, options) => {
    const to = workspace().at('to');
    const all = { ...via.options, port: via.port, minChunkSize: MIB, ...options };
    const { connections } = await copy(remote(large), to, all);
    expect(hashOf(to)).toBe(hashOf(large));
    return connections;
  };

  test('adds connections where each is capped', async () => {
    expect(await download(await relayed(server, { rate: 5 * MIB }))).toBeGreaterThan(1);
  });

  test('adds none where its own limit is what holds it back', async () => {
    expect(await download(server, { bitsPerSecond: 8 * 6 * MIB })).toBe(1);
  });
});
