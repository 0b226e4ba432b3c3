import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { DemoServer } from 'libssh-ts';
import ssh2 from 'ssh2';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  relayed,
  run,
  serve,
  sleep,
  snapshot,
  startAgent,
  until,
  workspace,
} from '../support/helpers.mjs';
import { clientKey, clientsOf, hostKey, startServer } from '../support/own-server.mjs';
import { freePort, launch, tool, toolEnv } from '../support/sshd.mjs';
import { startTmux } from '../support/tmux.mjs';

const PROGRAMS = {
  async cat({ stdin, stdout, stderr }) {
    stderr.write('starting');
    await pipeline(stdin, stdout);
    stderr.write(', done');
    return 3;
  },
  piped: ({ stdin, stdout }) => stdin.pipe(stdout),
  killed: () => ({ signal: 'SIGKILL' }),
  broken: () => Promise.reject(new Error('secret detail')),
  flood: ({ stdout, signal }) =>
    pipeline(
      Readable.from(
        (function* () {
          for (;;) yield Buffer.alloc(65536);
        })(),
      ),
      stdout,
      { signal },
    ),
};
const exec = (request) => PROGRAMS[request.command](request);

test("OpenSSH, Dropbear, ssh2 and our client get a program's streams and exit code", async () => {
  const own = await startServer({ exec });
  const input = randomBytes(3 * MIB).toString('hex');
  const wanted = { status: 3, stdout: input, stderr: 'starting, done' };
  expect(await own.ssh(['-o', 'RekeyLimit=1M', '-C', 'cat'], { input })).toEqual(wanted);

  await run(tool('dropbearconvert'), ['openssh', 'dropbear', own.identity, `${own.identity}.db`]);
  const dbclient = await run(
    tool('dbclient'),
    ['-yy', '-i', `${own.identity}.db`, '-p', String(own.port), 'alice@127.0.0.1', 'cat'],
    { input },
  );
  expect(dbclient).toEqual({ ...wanted, stderr: expect.stringContaining(wanted.stderr) });

  const client = new ssh2.Client().connect({
    host: '127.0.0.1',
    port: own.port,
    username: 'alice',
    privateKey: await clientKey.export(),
  });
  await once(client, 'ready');
  const stream = await new Promise((resolve) =>
    client.exec('cat', (_, opened) => resolve(opened.end(input))),
  );
  const [[status], stdout, stderr] = await Promise.all([
    once(stream, 'exit'),
    text(stream),
    text(stream.stderr),
  ]);
  expect({ status, stdout, stderr }).toEqual(wanted);
  client.end();

  const session = await own.open();
  expect(await session.exec('cat', { input, check: false })).toEqual({
    exitCode: 3,
    signal: null,
    stdout: input,
    stderr: wanted.stderr,
  });
  expect((await session.exec('piped', { input })).stdout).toBe(input);
  expect(await session.exec('killed', { check: false })).toMatchObject({
    exitCode: null,
    signal: 'SIGKILL',
  });
});

test('all that has no handler is refused', async () => {
  const own = await startServer();
  const session = await own.open();
  const channel = await session.openChannel();
  const refusals = [
    session.exec('x'),
    session.shell({ pty: false }),
    session.sftp(),
    session.openTcp('127.0.0.1', own.port),
    session.openUnix('/x'),
    session.forwardRemote({ port: 0 }, () => {}),
    channel.requestEnv('A', 'b'),
    channel.requestPty(),
    channel.requestSubsystem('constructor'),
  ].map(failure);
  expect((await Promise.all(refusals)).map(({ code }) => code)).toEqual([
    'REQUEST_REFUSED',
    'REQUEST_REFUSED',
    'SFTP_UNAVAILABLE',
    'CHANNEL_REFUSED',
    'CHANNEL_REFUSED',
    'REQUEST_REFUSED',
    'ENV_REFUSED',
    'REQUEST_REFUSED',
    'REQUEST_REFUSED',
  ]);
});

test('a handler that throws fails its own request only, and the client learns no detail', async () => {
  const { broken } = PROGRAMS;
  const own = await startServer({
    exec,
    env: broken,
    pty: broken,
    sftp: broken,
    directTcp: broken,
    remoteTcp: broken,
  });
  const session = await own.open();
  const calls = [
    session.exec('broken'),
    session.exec('cat', { env: { A: 'b' } }),
    session.exec('cat', { pty: true }),
    session.sftp(),
    session.openTcp('x', 1),
    session.forwardRemote({ port: 0 }, () => {}),
  ];
  const errors = await Promise.all(calls.map(failure));
  expect([errors[0].exitCode, errors.join().includes('secret'), own.errors.length]).toEqual([
    1,
    false,
    6,
  ]);
  expect((await session.exec('piped', { input: 'still' })).stdout).toBe('still');
});

test('a shell gets variables, a terminal, a resize and a signal, and a subsystem runs', async () => {
  const heard = [];
  const own = await startServer({
    env: ({ name }) => name === 'LANG',
    pty: () => true,
    windowChange: ({ cols, rows, session }) => heard.push([cols, rows, session.pty.cols]),
    signal: ({ name }) => heard.push(name),
    async shell({ stdin, stdout, env, pty }) {
      stdout.write(JSON.stringify({ env, pty }));
      await text(stdin);
    },
    subsystems: { echo: PROGRAMS.piped },
  });
  const shell = await (
    await own.open({ sshOptions: { SetEnv: 'LANG=C EVIL=1' } })
  ).shell({ pty: { term: 'vt100', cols: 10, rows: 5, modes: { ECHO: 0 } } });
  expect(JSON.parse((await once(shell, 'data'))[0])).toEqual({
    env: { LANG: 'C' },
    pty: { term: 'vt100', cols: 10, rows: 5, modes: { ECHO: 0, IUTF8: 1 } },
  });
  shell.resize(20, 6);
  shell.kill('SIGINT');
  await until(() => heard.length === 2);
  expect([heard, (await shell.end().wait()).exitCode]).toEqual([[[20, 6, 20], 'SIGINT'], 0]);
  expect((await own.ssh(['-s', 'echo'], { input: 'back' })).stdout).toBe('back');
});

test("the client's agent and display, only once they are accepted", async () => {
  const own = await startServer({
    agent: () => true,
    x11: ({ protocol }) => protocol === 'MIT-MAGIC-COOKIE-1',
    async exec({ command, session, stdout }) {
      const socket = await session[command]();
      if (command === 'openAgent') socket.write(Buffer.from([0, 0, 0, 1, 11]));
      else
        socket.write(
          Buffer.concat([
            Buffer.from('B\0\0\x0b\0\0\0\x12\0\x10\0\0MIT-MAGIC-COOKIE-1\0\0'),
            Buffer.from(session.x11.cookie, 'hex'),
          ]),
        );
      stdout.write((await once(socket, 'data'))[0].toString('base64'));
      socket.end();
    },
  });
  const env = {
    SSH_AUTH_SOCK: await startAgent(own.identity),
    DISPLAY: `127.0.0.1:${(await serve((socket) => socket.end('display'))) - 6000}`,
  };
  const answer = async (...args) => Buffer.from((await own.ssh(args, { env })).stdout, 'base64');
  expect(
    (await answer('-A', 'openAgent')).includes(
      Buffer.from(String(clientKey).split(' ')[1], 'base64'),
    ),
  ).toBe(true);
  expect(String(await answer('-Y', 'openX11'))).toBe('display');
  expect([
    (await own.ssh(['openAgent'], { env })).status,
    own.errors.map(({ code }) => code),
  ]).toEqual([1, ['INVALID_STATE']]);
});

test('a forwarded connection can be allowed, redirected, served by a stream, or refused', async () => {
  const echo = await serve();
  const verdicts = { '127.0.0.1': true, renamed: { port: echo, host: '127.0.0.1' } };
  const own = await startServer({
    directTcp: ({ host }) => (host === 'stream' ? new PassThrough() : verdicts[host]),
    remoteTcp: ({ port }) => port === 0,
  });
  const session = await own.open();
  const bytes = randomBytes(3 * MIB);
  const echoes = async (socket) =>
    expect((await buffer(socket.end(bytes))).equals(bytes)).toBe(true);
  for (const host of ['127.0.0.1', 'renamed', 'stream'])
    await echoes(await session.openTcp(host, echo));
  expect([
    (await failure(session.openTcp('other', echo))).code,
    (await failure(session.openTcp('127.0.0.1', await freePort()))).code,
  ]).toEqual(['CHANNEL_REFUSED', 'ECONNREFUSED']);

  const forward = await session.forwardRemote(
    { host: '0.0.0.0', port: 0 },
    { host: '127.0.0.1', port: echo },
  );
  const dial = (host) => net.connect({ port: forward.port, host, allowHalfOpen: true });
  await echoes(dial('127.0.0.1'));
  expect(await failure(once(dial('127.0.0.2'), 'connect'))).toMatchObject({ code: 'ECONNREFUSED' });
  await forward.close();
  expect(await failure(once(dial('127.0.0.1'), 'connect'))).toMatchObject({ code: 'ECONNREFUSED' });
  expect(await failure(session.forwardRemote({ port: await freePort() }, () => {}))).toMatchObject({
    code: 'REQUEST_REFUSED',
  });
});

test('the limit of channels holds, and a closed one frees its place', async () => {
  const session = await (
    await startServer({ exec, directTcp: () => new PassThrough(), limits: { channels: 2 } })
  ).open();
  const [first] = [await session.openTcp('a', 1), await session.openTcp('a', 1)];
  expect((await failure(session.openTcp('a', 1))).message).toContain('resource shortage');
  await first.close();
  await vi.waitFor(() => session.exec('piped'));
  expect(
    await Promise.all(
      Array.from(
        { length: 10 },
        async (_, i) => (await session.exec('piped', { input: `${i}` })).stdout,
      ),
    ),
  ).toEqual([...'0123456789']);
});

test('200 clients are served at once, beside one that stalls and one that vanishes', async () => {
  const signals = [];
  const own = await startServer({
    exec: (request) => (signals.push(request.signal), exec(request)),
    limits: { keepalive: 5000 },
  });
  const far = await relayed({ ...own, hostKeys: [String(hostKey)], write: workspace().file });
  await (await own.open()).spawn('flood');
  await (await own.open({ port: far.port, knownHosts: far.knownHosts })).spawn('flood');
  far.relay.reset();
  const quick = { sshOptions: { KexAlgorithms: 'curve25519-sha256' } };
  const sessions = await Promise.all(Array.from({ length: 200 }, () => own.open(quick)));
  expect(own.server.connections).toHaveLength(201);
  const answers = await Promise.all(
    sessions.map((session, index) => session.exec('piped', { input: String(index) })),
  );
  expect(answers.map(({ stdout }) => Number(stdout))).toEqual([...sessions.keys()]);
  expect([signals[0].aborted, signals[1].aborted, own.errors]).toEqual([false, true, []]);
}, 120_000);

test('a client that falls silent is dropped', async () => {
  const own = await startServer({ limits: { keepalive: 200 } });
  const far = await relayed({ ...own, hostKeys: [String(hostKey)], write: workspace().file });
  await own.open({ port: far.port, knownHosts: far.knownHosts });
  await sleep(1200);
  const closed = once(own.server.connections[0], 'close');
  far.relay.stall();
  expect((await closed)[0]).toMatchObject({ code: 'CONNECTION_LOST' });
});

describe('DemoServer', () => {
  async function startDemo() {
    const demo = await DemoServer.start({ key: clientKey.publicKey });
    return clientsOf(demo, demo.user, demo.hostKey);
  }

  test('one line gives commands and SFTP in the same folder, which goes with it', async () => {
    const demo = await DemoServer.start();
    const session = await demo.connect();
    await (await session.sftp()).writeFile('note', 'text');
    expect(
      await session.exec('cat note; echo $A >&2; exit 4', { env: { A: 'b' }, check: false }),
    ).toMatchObject({ stdout: 'text', stderr: 'b\n', exitCode: 4 });
    const sleeper = await session.spawn('sleep 50');
    sleeper.kill('SIGUSR1');
    expect((await sleeper.wait()).signal).toBe('SIGUSR1');
    const [pid] = await once((await session.spawn('echo $$; exec sleep 50')).stdout, 'data');
    await demo.close();
    await until(() => !fs.existsSync(`/proc/${Number(pid)}`));
    expect([demo.host, fs.existsSync(demo.home)]).toEqual(['127.0.0.1', false]);
  });

  test('it never runs without a credential', async () => {
    expect(await failure(DemoServer.start({ password: '' }))).toBeInstanceOf(TypeError);
    for (const options of [{}, { password: 'mine' }]) {
      const demo = await DemoServer.start(options);
      onTestFinished(() => demo.close());
      const attempt = (more) =>
        demo.connect({ privateKey: undefined, password: undefined, ...more });
      for (const wrong of [
        {},
        { password: '' },
        { privateKey: clientKey },
        { password: demo.password, user: 'root' },
      ]) {
        expect(await failure(attempt(wrong))).toMatchObject({ code: 'AUTH_FAILED' });
      }
      await (await attempt({ password: demo.password })).close();
    }
  });

  test.each([[[]], [['-O']]])('scp %j copies both ways', async (flags) => {
    // With -O the server runs scp, which the machine need not have.
    vi.stubEnv('PATH', toolEnv().PATH);
    onTestFinished(() => vi.unstubAllEnvs());
    const { scp, server } = await startDemo();
    const { at, file } = workspace();
    file('tree/big', 5 * MIB);
    file('tree/deep/small', 'x', 0o600);
    expect(await scp([...flags, '-rp', at('tree'), '127.0.0.1:there'])).toMatchObject({
      status: 0,
    });
    expect(await scp([...flags, '-rp', '127.0.0.1:there', at('back')])).toMatchObject({
      status: 0,
    });
    expect([snapshot(at('back')), hashOf(`${server.home}/there/big`)]).toEqual([
      snapshot(at('tree')),
      hashOf(at('tree/big')),
    ]);
  });

  test('ssh -L and ssh -R work, one after the other', async () => {
    const { flags } = await startDemo();
    const [echo, there, here] = [await serve(), await freePort(), await freePort()];
    const ssh = launch(
      tool('ssh'),
      [
        ...flags,
        `-R${there}:127.0.0.1:${echo}`,
        `-L127.0.0.1:${here}:127.0.0.1:${there}`,
        '127.0.0.1',
        'echo ready; cat',
      ],
      { env: toolEnv() },
    );
    onTestFinished(() => ssh.kill());
    await once(ssh.stdout, 'data');
    await vi.waitFor(async () =>
      expect(
        await text(
          net.connect({ port: here, host: '127.0.0.1', allowHalfOpen: true }).end('round'),
        ),
      ).toBe('round'),
    );
  });

  test('ssh -t has a real terminal, with its size, a resize and Ctrl-C', async () => {
    const { flags } = await startDemo();
    const { shows, type, tmux } = await startTmux(
      `${tool('ssh')} -t ${flags.join(' ')} 127.0.0.1; echo status $?`,
    );
    await shows(/^[#$] /m);
    await type('stty size');
    await shows(/^20 80/m);
    await tmux('resize-window', '-y', '30');
    await vi.waitFor(
      async () => (
        await type('stty size'),
        expect(await tmux('capture-pane', '-p')).toMatch(/^30 80/m)
      ),
      { timeout: 10_000, interval: 200 },
    );
    await type('echo sleep$((1))ng; sleep 50');
    await shows('sleep1ng');
    await tmux('send-keys', 'C-c');
    await type('exit 5');
    await shows('status 5');
  });
});
