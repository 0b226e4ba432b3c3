import { once } from 'node:events';
import { inspect } from 'node:util';
import { connect, Session, SshError } from 'libssh-ts';
import { beforeAll, describe, expect, test } from 'vitest';
import { failure, open, relayed, serve, sleep } from '../support/helpers.mjs';
import { freePort, startSshd, USER } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

const listener = async (handler) => `me@127.0.0.1:${await serve(handler)}`;

describe('targets', () => {
  test.each([
    ['me@example.org', 'me', 'example.org', 22],
    ['me@example.org:2222', 'me', 'example.org', 2222],
    ['me@corp.example@example.org', 'me@corp.example', 'example.org', 22],
    ['me@[::1]:2222', 'me', '::1', 2222],
    ['me@fe80::1', 'me', 'fe80::1', 22],
    ['ssh://m%40e@example.org:22/', 'm@e', 'example.org', 22],
    ['ssh://me@[2001:db8::1]:23', 'me', '2001:db8::1', 23],
  ])('%s is parsed', (target, user, host, port) => {
    const session = new Session(target);
    expect([session.user, session.host, session.port]).toEqual([user, host, port]);
  });

  test.each(['', 'a@', 'h:0', 'h:70000', 'h:x', '-oProxyCommand=x', 'a b', 'http://h', 'h\nx', 7])(
    'refuses %j',
    (target) => {
      expect(() => new Session(target)).toThrow(
        expect.objectContaining({ code: expect.stringMatching(/^ERR_/) }),
      );
    },
  );

  test('a password in the target is refused and not repeated', () => {
    expect(() => new Session('ssh://me:hunter2@h')).toThrow(
      /^target must not hold a password: use the password option$/,
    );
  });

  test('options win over the target, and unknown ones are named', () => {
    expect(inspect(new Session('a@h:1', { user: 'b', port: 2 }))).toBe('Session { b@h:2, new }');
    expect(() => new Session({ host: 'h', username: 'a' })).toThrow(/username.*use user/);
    expect(() => new Session('h', { sshOptions: { Nonsense: '1' } })).toThrow(/Nonsense/);
  });

  test('IPv6 and names connect', async () => {
    const six = await startSshd({ host: '::1' });
    expect((await (await open(six)).exec('echo $SSH_CLIENT')).stdout).toMatch(/^::1 /);
    const named = await open(server, { host: 'localhost', hostKeyPolicy: () => true });
    expect(named.state).toBe('authenticated');
  });
});

test('connect, authenticate and close, step by step', async () => {
  const banner = server.write('banner', 'Authorised use only');
  const withBanner = await startSshd({ config: { Banner: banner } });
  const session = new Session(withBanner.target, { ...withBanner.options, password: 'hunter2' });
  const closes = [];
  session.on('close', (error) => closes.push(error));
  await session.connect();
  expect(session.state).toBe('connected');
  expect(session.serverBanner).toMatch(/^SSH-2.0-OpenSSH/);
  expect(session.clientBanner).toMatch(/^SSH-2.0-libssh_0\.12/);
  expect(session.algorithms).toMatchObject({ hostKey: 'ssh-ed25519', compressionIn: 'none' });
  expect(await failure(session.exec('true'))).toMatchObject({ code: 'NOT_AUTHENTICATED' });
  await session.authenticate();
  expect(session.banner).toBe('Authorised use only\n');
  expect(inspect(session, { showHidden: true })).toBe(
    `Session { ${withBanner.target}, authenticated }`,
  );
  expect((await session.exec('id -un')).stdout).toBe(`${USER}\n`);
  await Promise.all([session.close(), session.close()]);
  expect(closes).toEqual([undefined]);
});

test('the log callback gets lines, but no secret, and may throw', async () => {
  const lines = [];
  const log = (line, level) => {
    lines.push(`${level} ${line}`);
    throw new Error('broken logger');
  };
  await open(server, { log, logLevel: 'trace', identity: [], password: 'correct horse' });
  expect(lines.join('\n')).toMatch(/^debug .*SSH server banner/m);
  expect(lines.join('\n')).not.toContain('correct horse');
});

describe('connecting fails clearly', () => {
  test('a port where nobody listens is an error', async () => {
    const target = `me@127.0.0.1:${await freePort()}`;
    const error = await failure(connect(target));
    expect(error).toBeInstanceOf(SshError);
    expect(error).toMatchObject({ code: 'ECONNREFUSED', host: target, operation: 'connect' });
  });

  test('a silent server times out', async () => {
    const target = await listener(() => {});
    expect(await failure(connect(target, { timeout: 100 }))).toMatchObject({ code: 'ETIMEDOUT' });
    const aborted = await failure(connect(target, { signal: AbortSignal.timeout(50) }));
    expect(aborted).toMatchObject({ name: 'AbortError', code: 'ABORT_ERR' });
    const session = new Session(target);
    const pending = failure(session.connect());
    await sleep(50);
    await session.close();
    expect(await pending).toMatchObject({ code: 'CLOSED' });
  });

  test('the server goes silent during authentication', async () => {
    const far = await relayed(server);
    const session = new Session(far.target, { ...far.options, timeout: 3000 });
    await session.connect();
    far.relay.stall();
    expect(await failure(session.authenticate())).toMatchObject({ code: 'ETIMEDOUT' });
  });

  test('a server that does not speak SSH is an error', async () => {
    const target = await listener((socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'));
    expect(await failure(connect(target))).toMatchObject({ code: 'CONNECTION_LOST' });
  });

  test.each([0, 1, 2, 3])('the connection drops at reply %i of the handshake', async (replies) => {
    let seen = 0;
    const far = await relayed(server, {
      roundTrip: 10,
      filter: (chunk, way) => (way === 'down' && seen++ === replies ? far.relay.reset() : chunk),
    });
    const session = new Session(far.target, far.options);
    const closed = once(session, 'close');
    expect(await failure(session.authenticate())).toMatchObject({
      code: expect.stringMatching(/CONNECTION_LOST|ECONNRESET/),
    });
    expect((await closed)[0]).toBeInstanceOf(SshError);
  });

  test('the connection drops between authentication and SFTP', async () => {
    const far = await relayed(server, { roundTrip: 40 });
    const session = await open(far);
    const starting = failure(session.sftp());
    far.relay.cut();
    expect(await starting).toMatchObject({ code: 'CONNECTION_LOST' });
  });
});

test('keepalives notice a dead peer, and keep a live one', async () => {
  const far = await relayed(server);
  const session = await open(far, {
    sshOptions: { ServerAliveInterval: '1', ServerAliveCountMax: '1' },
  });
  expect((await session.exec('sleep 3; echo awake')).stdout).toBe('awake\n');
  far.relay.stall();
  const [error, [cause]] = await Promise.all([
    failure(session.exec('true')),
    once(session, 'close'),
  ]);
  expect(error).toMatchObject({
    code: 'CONNECTION_LOST',
    message: expect.stringContaining('keepalives'),
  });
  expect(cause.code).toBe('CONNECTION_LOST');
  expect(await failure(session.exec('true'))).toMatchObject({ code: 'CONNECTION_LOST' });
});

test("the server's keepalives are answered", async () => {
  const probing = await startSshd({ config: { ClientAliveInterval: 1, ClientAliveCountMax: 1 } });
  const session = await open(probing);
  await sleep(2500);
  expect((await session.exec('sleep 2.5; echo here')).stdout).toBe('here\n');
});

test('a reset after close() throws nothing', async () => {
  const far = await relayed(server, { roundTrip: 20 });
  const session = await open(far);
  const closing = session.close();
  far.relay.reset();
  await expect(closing).resolves.toBeUndefined();
});

test('every call on a closed handle is an error', async () => {
  const session = await open(server);
  const sftp = await session.sftp();
  const file = await sftp.open('/etc/passwd');
  const child = await session.spawn('cat');
  await session.close();
  const calls = [
    session.connect(),
    session.authenticate(),
    session.exec('true'),
    session.spawn('true'),
    session.sftp(),
    sftp.stat('/'),
    sftp.open('/etc/passwd'),
    sftp.download('/etc/passwd', '/dev/null'),
    sftp.upload('/etc/passwd', 'x'),
    file.stat(),
    file.beginRead(1, 0),
    file.beginWrite('x', 0),
    child.wait(),
  ];
  for (const error of await Promise.all(calls.map(failure)))
    expect(error).toMatchObject({ code: 'CLOSED' });
  expect(child.kill()).toBe(false);
  await Promise.all([file.close(), sftp.close(), child.close(), session[Symbol.asyncDispose]()]);
});
