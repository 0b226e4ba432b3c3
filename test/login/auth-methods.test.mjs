import fs from 'node:fs';
import { Key, Session } from 'libssh-ts';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, open, run, serve, startAgent, workspace } from '../support/helpers.mjs';
import { keygen, PASSWORD, startSshd, tool, USER } from '../support/sshd.mjs';

let server, authority;
beforeAll(async () => {
  authority = keygen(workspace().at('authority'));
  server = await startSshd({ pam: true, config: { TrustedUserCAKeys: `${authority.file}.pub` } });
});

function fresh(target = server, options) {
  const session = new Session(target.target, { ...target.options, identity: [], ...options });
  onTestFinished(() => session.close());
  return session;
}
const ALL = ['publickey', 'password', 'keyboard-interactive'];
const SUCCESS = { status: 'success', methods: [] };

test('none is refused, the methods are listed, and a password logs in', async () => {
  const session = fresh();
  expect(await session.auth.methods()).toEqual(ALL);
  expect(await session.auth.none()).toEqual({ status: 'denied', methods: ALL });
  expect(await session.auth.password('wrong')).toEqual({ status: 'denied', methods: ALL });
  expect(await session.auth.password(PASSWORD)).toEqual(SUCCESS);
  expect([(await session.exec('echo in')).stdout, await session.auth.password('again')]).toEqual([
    'in\n',
    SUCCESS,
  ]);
});

test('no method sends anything to a host that is not trusted', async () => {
  const { auth } = fresh(server, { knownHosts: [] });
  const key = await Key.load(server.identity);
  for (const call of [
    auth.none(),
    auth.methods(),
    auth.password('x'),
    auth.publicKey(key),
    auth.acceptsKey(key),
    auth.agent(),
    auth.keyboardInteractive(),
    auth.gssapi(),
  ].map(failure)) {
    expect(await call).toMatchObject({ code: 'HOST_KEY_UNKNOWN' });
  }
});

test('a key is asked about, and then partly succeeds before a password', async () => {
  const strict = await startSshd({ config: { AuthenticationMethods: 'publickey,password' } });
  const [session, key, stranger] = [
    fresh(strict),
    await Key.load(strict.identity),
    await Key.generate(),
  ];
  expect([
    await session.auth.acceptsKey(key.publicKey),
    await session.auth.acceptsKey(stranger),
  ]).toEqual([true, false]);
  expect(await failure(session.auth.publicKey(key.publicKey))).toMatchObject({
    code: 'KEY_NOT_PRIVATE',
  });
  expect(await session.auth.publicKey(stranger)).toEqual({
    status: 'denied',
    methods: ['publickey'],
  });
  expect(await session.auth.publicKey(key)).toEqual({ status: 'partial', methods: ['password'] });
  expect(session.state).toBe('connected');
  expect(await session.auth.password(PASSWORD)).toEqual(SUCCESS);
});

test('keyboard-interactive runs step by step, and can be given up half way', async () => {
  const { auth } = fresh();
  expect(await failure(auth.keyboardInteractive(['early']))).toMatchObject({
    code: 'INVALID_STATE',
  });
  expect(await auth.keyboardInteractive()).toMatchObject({
    status: 'more',
    challenge: { prompts: [{ prompt: 'Password: ', echo: false }] },
  });
  let result = await auth.keyboardInteractive([PASSWORD]);
  while (result.status === 'more') result = await auth.keyboardInteractive([]);
  expect(result).toEqual(SUCCESS);
  const other = fresh();
  await other.auth.keyboardInteractive();
  expect(await other.auth.publicKey(fs.readFileSync(server.identity))).toEqual(SUCCESS);
});

test('a login with several rounds passes each prompt its echo flag', async () => {
  const twice = await startSshd({ pam: ['', 'echo'] });
  const keyboardInteractive = vi.fn((prompts) => prompts.map(() => PASSWORD));
  await fresh(twice).authenticate({ keyboardInteractive });
  expect(keyboardInteractive.mock.calls.map(([[{ echo }]]) => echo)).toEqual([false, true]);
});

test('auth.agent() logs in with the agent alone', async () => {
  const stranger = keygen(workspace().at('stranger')).file;
  const { auth } = fresh();
  expect(await failure(auth.agent())).toMatchObject({ code: 'AGENT_FAILED' });
  expect(await auth.agent({ agent: await startAgent(stranger) })).toMatchObject({
    status: 'denied',
  });
  expect(await auth.agent({ agent: await startAgent(stranger, server.identity) })).toEqual(SUCCESS);
});

test('the configured key goes before an agent with more keys than MaxAuthTries', async () => {
  const { at } = workspace();
  const identity = keygen(at('locked'), '-N', 'sesame', '-a', '2');
  server.authorize(identity.publicKey);
  const agent = await startAgent(
    ...Array.from({ length: 10 }, (_, i) => keygen(at(`key${i}`)).file),
    server.identity,
  );
  await fresh(server, {
    sshOptions: { IdentityFile: identity.file },
    agent,
    passphrase: 'sesame',
  }).authenticate();
  await fresh(server, { identity: `${server.identity}.pub`, agent }).authenticate();
  expect(
    await failure(fresh(server, { identity: `${server.identity}.pub` }).authenticate()),
  ).toMatchObject({ code: 'KEY_NOT_PRIVATE' });
});

test('a Key, a PuTTY key and a flattened key log in', async () => {
  const ppk = workspace().at('key.ppk');
  await run(tool('puttygen'), [server.identity, '-o', ppk]);
  const flat = fs.readFileSync(server.identity, 'utf8').replaceAll('\n', '\\n');
  for (const options of [
    { privateKey: await Key.load(server.identity) },
    { identity: ppk },
    { privateKey: flat },
  ]) {
    expect((await open(server, { identity: [], ...options })).state).toBe('authenticated');
  }
});

describe.each(['ed25519', 'ecdsa', 'rsa'])('a certificate for %s', (type) => {
  let file, elsewhere, bare;
  beforeAll(async () => {
    const { at } = workspace();
    file = keygen(at('key'), '-t', type).file;
    await run(tool('ssh-keygen'), ['-s', authority.file, '-I', 'id', '-n', USER, file]);
    fs.copyFileSync(`${file}-cert.pub`, (elsewhere = at('elsewhere')));
    fs.copyFileSync(file, (bare = at('bare')));
  });

  test('is found beside its key, as an option and as CertificateFile', async () => {
    expect(await failure(fresh(server, { identity: bare }).authenticate())).toMatchObject({
      code: 'AUTH_FAILED',
    });
    for (const options of [
      { identity: file },
      { identity: bare, certificate: elsewhere },
      { identity: bare, sshOptions: { CertificateFile: elsewhere } },
    ]) {
      expect((await open(server, options)).state).toBe('authenticated');
    }
    const [key, certificate, { auth }] = [await Key.load(file), await Key.load(elsewhere), fresh()];
    expect(
      (await failure(auth.publicKey(await Key.generate(), { certificate }))).message,
    ).toContain('for another key');
    expect(await auth.publicKey(key, { certificate })).toEqual(SUCCESS);
  });

  test('is found in the agent, or on disk for a key in the agent', async () => {
    expect(await fresh().auth.agent({ agent: await startAgent(file) })).toEqual(SUCCESS);
    await open(server, {
      identity: [],
      agent: await startAgent(bare),
      certificate: fs.readFileSync(elsewhere, 'utf8'),
    });
  });
});

test('a slow callback is timed out, hears of it, and leaves the session usable', async () => {
  let heard;
  const never = (...args) => new Promise(() => (heard = args.at(-1).signal));
  const session = fresh();
  await session.connect();
  expect(await failure(session.authenticate({ password: never, timeout: 300 }))).toMatchObject({
    code: 'ETIMEDOUT',
  });
  await session.authenticate({ password: PASSWORD });
  for (const name of ['password', 'keyboardInteractive']) {
    expect(
      await failure(fresh(server, { [name]: never, timeout: 1500 }).authenticate()),
    ).toMatchObject({ code: 'ETIMEDOUT', operation: name });
    expect(heard.aborted).toBe(true);
  }
});

test('a silent or a babbling agent is passed over, and can be cancelled', async () => {
  const { at } = workspace();
  await serve(() => {}, { path: at('silent') });
  await serve((socket) => socket.write(Buffer.from([0, 0, 0, 3, 12, 0, 0])), {
    path: at('babbling'),
  });
  for (const agent of [at('silent'), at('babbling')])
    await fresh(server, { agent, password: PASSWORD, timeout: 1500 }).authenticate();
  const session = fresh(server, { agent: at('silent') });
  await session.connect();
  expect(await failure(session.auth.agent({ signal: AbortSignal.timeout(100) }))).toMatchObject({
    name: 'AbortError',
  });
  expect(await failure(session.auth.agent({ timeout: 100 }))).toMatchObject({ code: 'ETIMEDOUT' });
});
