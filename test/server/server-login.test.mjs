import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { inspect } from 'node:util';
import { Key, Server, Session } from 'libssh-ts';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, run, runScript, until, workspace } from '../support/helpers.mjs';
import { clientKey, hostKey, startServer } from '../support/own-server.mjs';
import { keygen, tool } from '../support/sshd.mjs';

const exec = ({ stdout, user }) => void stdout.write(`hello ${user}`);

function fresh({ target, options }, more) {
  const session = new Session(target, { ...options, privateKey: undefined, ...more });
  onTestFinished(() => session.close());
  return session;
}

test.each([['ed25519'], ['ecdsa', 384], ['rsa', 2048]])(
  '%s keys work for the host and for the user',
  async (type, bits) => {
    const [ours, theirs] = [await Key.generate(type, { bits }), await Key.generate(type, { bits })];
    const identity = workspace().at('key');
    await theirs.save(identity);
    const { ssh, server } = await startServer({
      hostKeys: [ours],
      banner: 'Welcome',
      exec,
      authenticate: ({ key }) => key?.equals(theirs),
    });
    const connected = once(server, 'connection');
    expect(await ssh(['-i', identity, 'x'])).toEqual({
      status: 0,
      stdout: 'hello alice',
      stderr: 'Welcome\r\n',
    });
    const [connection] = await connected;
    expect(connection).toMatchObject({
      user: 'alice',
      address: '127.0.0.1',
      port: expect.any(Number),
      clientBanner: expect.stringContaining('OpenSSH'),
    });
    expect([connection.key.equals(theirs), inspect(connection)]).toEqual([
      true,
      expect.stringContaining('alice@127.0.0.1'),
    ]);
    await until(() => server.connections.length === 0);
  },
);

test('only true lets in, and a handler that throws refuses that attempt alone', async () => {
  const verdicts = { yes: 'yes', one: 1, object: {}, right: true };
  const authenticate = async ({ password }) =>
    verdicts[password] ?? Promise.reject(new Error('database down'));
  const own = await startServer({ authenticate });
  const { auth } = fresh(own);
  for (const password of ['yes', 'one', 'object', 'other'])
    expect(await auth.password(password)).toEqual({
      status: 'denied',
      methods: ['publickey', 'password'],
    });
  expect([(await auth.password('right')).status, own.errors.map(({ message }) => message)]).toEqual(
    ['success', ['database down']],
  );
  expect(await failure((await startServer({ authenticate: undefined })).open())).toMatchObject({
    code: 'AUTH_FAILED',
  });
});

test('the handler hears of a key only once its signature is verified', async () => {
  const authenticate = vi.fn(() => true);
  const own = await startServer({ authenticate });
  const session = fresh(own);
  expect([
    (await session.auth.none()).status,
    await session.auth.acceptsKey(clientKey),
    session.state,
  ]).toEqual(['denied', true, 'connected']);

  // It names the right key, and signs with another.
  const [claimed, signer] = await Promise.all(
    [clientKey, await Key.generate('ed25519')].map(async (key) =>
      ssh2.utils.parseKey(await key.export()),
    ),
  );
  const agent = Object.assign(new ssh2.BaseAgent(), {
    getIdentities: (done) => done(null, [claimed]),
    sign: (_, data, options, done) => (done ?? options)(null, signer.sign(data)),
  });
  const impostor = new ssh2.Client().connect({
    host: '127.0.0.1',
    port: own.port,
    username: 'alice',
    agent,
  });
  expect((await failure(once(impostor, 'ready'))).message).toContain(
    'All configured authentication methods failed',
  );
  expect(authenticate).not.toHaveBeenCalled();
});

test('acceptsKey answers probes and grants nothing; a certificate reaches no handler', async () => {
  const own = await startServer({
    acceptsKey: ({ key }) => key.equals(clientKey),
    authenticate: () => false,
  });
  const { auth } = fresh(own);
  expect([
    await auth.acceptsKey(clientKey),
    await auth.acceptsKey(hostKey),
    (await auth.publicKey(clientKey)).status,
  ]).toEqual([true, false, 'denied']);
  const { file } = keygen(workspace().at('key'));
  await run(tool('ssh-keygen'), ['-s', file, '-I', 'self-made', file]);
  const lax = fresh(await startServer({ authenticate: () => true }));
  expect(
    (await lax.auth.publicKey(fs.readFileSync(file), { certificate: `${file}-cert.pub` })).status,
  ).toBe('denied');
});

const threeSteps = {
  exec,
  methods: ['publickey'],
  async authenticate({ method, key, password, prompt, passed }) {
    if (method === 'publickey') return key.equals(clientKey) && { next: ['password'] };
    if (method === 'password') return password === 'secret' && { next: ['keyboard-interactive'] };
    const first = await prompt(
      [
        { prompt: 'Name: ', echo: true },
        { prompt: 'PIN: ', echo: false },
      ],
      { name: 'Gate' },
    );
    return (
      `${passed},${first},${await prompt([{ prompt: 'Code: ', echo: false }])}` ===
      'publickey,password,secret,secret,secret'
    );
  },
};

test('a key, a password and two rounds of questions log in, in that order only', async () => {
  const own = await startServer(threeSteps);
  const env = {
    SSH_ASKPASS: workspace().file('askpass', '#!/bin/sh\necho secret', 0o755),
    SSH_ASKPASS_REQUIRE: 'force',
  };
  expect(
    await run(tool('ssh'), ['-oBatchMode=no', ...own.flags, '127.0.0.1', 'x'], { env }),
  ).toMatchObject({ status: 0, stdout: 'hello alice' });
  const keyboardInteractive = vi.fn((prompts) => prompts.map(() => 'secret'));
  await own.open({ password: 'secret', keyboardInteractive });
  expect(keyboardInteractive.mock.calls[0]).toMatchObject([
    [{ echo: true }, { prompt: 'PIN: ', echo: false }],
    { name: 'Gate' },
  ]);
  expect(await fresh(own).auth.password('secret')).toEqual({
    status: 'denied',
    methods: ['publickey'],
  });
});

test("one user's steps count for no other", async () => {
  const own = await startServer({
    methods: ['password'],
    authenticate: ({ method }) => method === 'publickey' || { next: ['publickey'] },
  });
  const steps = [
    { type: 'password', username: 'mallory', password: 'x' },
    { type: 'publickey', username: 'alice', key: await clientKey.export() },
  ];
  const client = new ssh2.Client().connect({
    host: '127.0.0.1',
    port: own.port,
    username: 'mallory',
    authHandler: steps,
  });
  expect((await failure(once(client, 'ready'))).level).toBe('client-authentication');
});

test('questions that the client gives up leave room for another method', async () => {
  const authenticate = async ({ prompt, password }) =>
    (prompt ? (await prompt([{ prompt: '?', echo: true }]))[0] : password) === 'right';
  const own = await startServer({ methods: ['keyboard-interactive', 'password'], authenticate });
  const { auth } = fresh(own);
  expect([
    (await auth.keyboardInteractive()).status,
    (await auth.password('right')).status,
    own.errors,
  ]).toEqual(['more', 'success', []]);
});

test('limits: attempts, login time and connections that have not logged in', async () => {
  const { auth } = fresh(await startServer({ limits: { authAttempts: 2 } }));
  await auth.password('one');
  expect((await failure(auth.password('two'))).message).toContain(
    'Too many authentication failures',
  );

  const own = await startServer({ exec, limits: { loginTime: 2000, unauthenticated: 2 } });
  const inside = await own.open();
  const idle = [1, 2].map(() => net.connect(own.port, '127.0.0.1'));
  await Promise.all(idle.map((socket) => once(socket, 'data')));
  expect(await failure(own.open())).toMatchObject({ code: 'CONNECTION_LOST' });
  await Promise.all(idle.map((socket) => socket.closed || once(socket, 'close')));
  expect((await inside.exec('x')).stdout).toBe('hello alice');
  await vi.waitFor(() => own.open());
});

test('a peer that speaks no SSH is dropped, and the server goes on', async () => {
  const own = await startServer({ exec });
  for (const bytes of [
    'GET / HTTP/1.1\r\n\r\n',
    `SSH-2.0-x\r\n${'\xff'.repeat(100)}`,
    'x'.repeat(100_000),
  ]) {
    const socket = net
      .connect(own.port, '127.0.0.1')
      .on('error', () => {})
      .resume();
    socket.write(bytes, 'latin1');
    await new Promise((resolve) => socket.once('close', resolve));
  }
  expect([(await own.ssh(['x'])).stdout, own.errors]).toEqual(['hello alice', []]);
});

test('wrong options, a port in use, and close()', async () => {
  for (const options of [
    {},
    { hostKeys: [hostKey.publicKey] },
    { hostKeys: [hostKey, clientKey] },
    { hostKeys: [hostKey], authentcate() {} },
    { hostKeys: [hostKey], limits: { chanels: 1 } },
    { hostKeys: [hostKey], sftp: { root: '/', readonly: true } },
  ]) {
    expect(() => new Server(options)).toThrow(TypeError);
  }
  expect(() => new Server({ hostKeys: [hostKey], sftp: { root: '/missing' } })).toThrow(
    'no such file',
  );
  const own = await startServer();
  expect(
    await failure(new Server({ hostKeys: [hostKey] }).listen({ port: own.port })),
  ).toMatchObject({ code: 'EADDRINUSE' });
  const closed = once(await own.open(), 'close');
  await own.server.close();
  expect([
    (await closed)[0].code,
    (await failure(own.open())).code,
    (await failure(own.server.listen())).code,
  ]).toEqual(['CONNECTION_LOST', 'ECONNREFUSED', 'CLOSED']);
});

test('the process exits after close() or unref()', async () => {
  for (const ending of ['await demo.close()', 'demo.unref(); fs.rmdirSync(demo.home)']) {
    const body = `const demo = await ssh.DemoServer.start(); console.log((await (await demo.connect()).exec('echo in')).stdout); ${ending};`;
    expect(await runScript({}, body)).toMatchObject({ status: 0, stdout: 'in\n\n' });
  }
});
