import fs from 'node:fs';
import fc from 'fast-check';
import { HostKeyError, Key, Session } from 'libssh-ts';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { failure, open, run, runScript, workspace } from '../support/helpers.mjs';
import { keygen, startSshd, tool } from '../support/sshd.mjs';

let server, name, stranger;
beforeAll(async () => {
  server = await startSshd({
    hostKeyTypes: ['ed25519', 'ecdsa', 'rsa'],
    config: { LogLevel: 'DEBUG1' },
  });
  name = `[127.0.0.1]:${server.port}`;
  stranger = keygen(workspace().at('stranger')).publicKey;
});

const listing = (...lines) => workspace().file('known_hosts', lines.join('\n'));

test('an unknown host gets no credential, and the error says how to trust it', async () => {
  const knownHosts = listing();
  const password = vi.fn();
  const session = new Session(server.target, { ...server.options, knownHosts, password });
  const error = await failure(session.authenticate());
  const { stdout } = await run(tool('ssh-keygen'), ['-lf', `${server.folder}/host_ed25519.pub`]);
  expect(error).toBeInstanceOf(HostKeyError);
  expect(error).toMatchObject({ code: 'HOST_KEY_UNKNOWN', fingerprint: stdout.split(' ')[1] });
  expect(error.message).toContain(error.fingerprint);
  expect(password).not.toHaveBeenCalled();
  expect(server.log()).not.toContain('userauth-request');

  fs.writeFileSync(knownHosts, error.message.split('\n').at(-1));
  await session.authenticate();
  await vi.waitFor(() => expect(server.log()).toContain('userauth-request'));
  await session.close();
});

test.each(['strict', 'accept-new'])('a changed key is refused under %s', async (hostKeyPolicy) => {
  const knownHosts = listing('not a line', `${name} ${stranger}`);
  const error = await failure(open(server, { knownHosts, hostKeyPolicy }));
  expect(error).toMatchObject({
    code: 'HOST_KEY_CHANGED',
    message: expect.stringContaining(`${knownHosts}:2`),
  });
});

test('accept-new adds a line that ssh-keygen finds, after a last line without an end', async () => {
  const knownHosts = listing(`other ${stranger}`);
  await open(server, { knownHosts, hostKeyPolicy: 'accept-new' });
  for (const host of [name, 'other']) {
    expect(await run(tool('ssh-keygen'), ['-F', host, '-f', knownHosts])).toMatchObject({
      status: 0,
    });
  }
  await open(server, { knownHosts });
});

test.each([
  [1, 'ecdsa-sha2-nistp256'],
  [2, 'rsa-sha2-512'],
])('the listed key type is asked for (%i)', async (index, algorithm) => {
  const session = await open(server, { knownHosts: listing(`${name} ${server.hostKeys[index]}`) });
  expect(session.algorithms.hostKey).toBe(algorithm);
});

test('a function decides, and only true accepts', async () => {
  const decide = vi.fn(async () => true);
  const knownHosts = listing();
  await open(server, { knownHosts, hostKeyPolicy: decide });
  expect(decide.mock.calls[0][0]).toMatchObject({
    status: 'unknown',
    type: 'ssh-ed25519',
    port: server.port,
  });
  expect(fs.readFileSync(knownHosts, 'utf8')).toBe('');
  expect(await failure(open(server, { knownHosts, hostKeyPolicy: () => 'yes' }))).toMatchObject({
    code: 'HOST_KEY_UNKNOWN',
  });
  expect(await failure(open(server, { hostKeyPolicy: () => false }))).toMatchObject({
    code: 'HOST_KEY_REJECTED',
  });
});

test('confirmHostKey is asked only where ssh would ask, and its yes is saved', async () => {
  const [confirmHostKey, knownHosts] = [vi.fn(async () => true), listing()];
  const refusals = [
    { knownHosts, confirmHostKey: () => 'yes' },
    { knownHosts, confirmHostKey, sshOptions: { StrictHostKeyChecking: 'yes' } },
    { knownHosts: listing(`${name} ${stranger}`), confirmHostKey },
  ];
  for (const options of refusals)
    expect((await failure(open(server, options))).code).toMatch(/^HOST_KEY_/);
  for (let time = 0; time < 2; time++) await open(server, { knownHosts, confirmHostKey });
  expect(confirmHostKey.mock.calls).toMatchObject([[{ name, status: 'unknown' }]]);
});

test('a key that is listed and also revoked is refused, whatever the policy', async () => {
  const knownHosts = [server.knownHosts, listing(`@revoked * ${server.hostKeys[0]}`)];
  expect(await failure(open(server, { knownHosts, hostKeyPolicy: () => true }))).toMatchObject({
    code: 'HOST_KEY_REVOKED',
  });
});

function unconnected(options) {
  const session = new Session(server.target, { ...server.options, ...options });
  onTestFinished(() => session.close());
  return session;
}

test("a session tells the server's key and its status, and adds it once", async () => {
  const knownHosts = workspace().at('known_hosts');
  const session = unconnected({ knownHosts });
  expect([session.hostKey, await session.hostKeyStatus()]).toEqual([undefined, 'no-file']);
  expect(session.hostKey.equals(await Key.parse(server.hostKeys[0]))).toBe(true);
  for (const [line, status] of [
    [`${name} ${stranger}`, 'changed'],
    [`${name} ${server.hostKeys[1]}`, 'other-type'],
    [`${name} ${stranger}\nother,${name}\t${server.hostKeys[0]}`, 'ok'],
    [`127.0.0.1 ${server.hostKeys[0]}`, 'ok'],
    [`127.0.0.1 ${stranger}`, 'unknown'],
    [`@revoked 127.0.0.1 ${server.hostKeys[0]}`, 'revoked'],
    [`# ${name} ${server.hostKeys[0]}`, 'unknown'],
  ]) {
    fs.writeFileSync(knownHosts, line);
    expect(await session.hostKeyStatus(), line).toBe(status);
  }
  await session.addHostKey();
  await session.addHostKey();
  expect(fs.readFileSync(knownHosts, 'utf8').split('\n').slice(1)).toEqual([
    `${name} ${session.hostKey}`,
    '',
  ]);
  await session.authenticate();
});

test('generated lines name a host exactly when ssh-keygen -F says so', async () => {
  const { file } = workspace();
  const knownHosts = file('known_hosts', '');
  const hosts = ['db.example.org', '[db.example.org]:2222', '10.0.0.1'];
  const sessions = hosts.map((HostKeyAlias) =>
    unconnected({ knownHosts, sshOptions: { HostKeyAlias } }),
  );
  const pattern = fc
    .tuple(
      fc.constantFrom('', '', '', '!'),
      fc.constantFrom(
        ...hosts,
        '*',
        '*.org',
        'DB.*',
        'd?.example.org',
        '[*]:2222',
        '[db.example.org]:22',
        '10.0.0.?',
        '10.0.0.11',
        'db',
        '*.example.*',
      ),
    )
    .map((parts) => parts.join(''));
  const line = fc.tuple(
    fc.constantFrom('', ' ', '#'),
    fc.array(pattern, { minLength: 1, maxLength: 3 }),
    fc.constantFrom(' ', '\t', '  '),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(line, { maxLength: 3 }), fc.boolean(), async (lines, hashed) => {
      file(
        'known_hosts',
        lines
          .map(([start, names, gap]) => `${start}${names}${gap}${server.hostKeys[0]}\n`)
          .join(''),
      );
      if (hashed) await run(tool('ssh-keygen'), ['-H', '-f', knownHosts]);
      for (const [index, host] of hosts.entries()) {
        const { status } = await run(tool('ssh-keygen'), ['-F', host, '-f', knownHosts]);
        expect(await sessions[index].hostKeyStatus(), host).toBe(status === 0 ? 'ok' : 'unknown');
      }
    }),
    { seed: 3, numRuns: 80 },
  );
});

test.each([
  ['CRLF', (text) => Buffer.from(text)],
  ['a byte-order mark', (text) => Buffer.from(`\ufeff${text}`)],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
])('a file with %s is read, and added to', async (_, encode) => {
  const knownHosts = workspace().file('known_hosts', encode(`${name} ${server.hostKeys[0]}\r\n`));
  const aliased = { knownHosts, sshOptions: { HostKeyAlias: 'new' } };
  await unconnected(aliased).addHostKey();
  expect([
    await unconnected({ knownHosts }).hostKeyStatus(),
    await unconnected(aliased).hostKeyStatus(),
  ]).toEqual(['ok', 'ok']);
});

test('additions from several processes at once lose nothing', async () => {
  const knownHosts = listing(`unended ${stranger}`);
  const add = (id) =>
    runScript(
      server,
      `await Promise.all(Array.from({ length: 8 }, (_, i) =>
    new ssh.Session(server.target, { config: false, knownHosts: '${knownHosts}', sshOptions: { HostKeyAlias: 'h${id}-' + i } }).addHostKey()));`,
    );
  await Promise.all([1, 2, 3, 4].map(add));
  const lines = fs.readFileSync(knownHosts, 'utf8').split('\n').filter(Boolean).slice(1);
  expect(new Set(lines.filter((line) => /^h\d-\d ssh-ed25519 \S{68}$/.test(line))).size).toBe(32);
});

test('a pinned fingerprint decides alone', async () => {
  const [right, wrong] = [
    await Key.parse(server.hostKeys[0]),
    (await Key.parse(stranger)).fingerprint(),
  ];
  for (const hostKeyFingerprint of [right.fingerprint(), [wrong, right.fingerprint('md5')]]) {
    await open(server, { knownHosts: listing(`${name} ${stranger}`), hostKeyFingerprint });
  }
  expect(
    await failure(open(server, { hostKeyFingerprint: wrong, hostKeyPolicy: () => true })),
  ).toMatchObject({ code: 'HOST_KEY_CHANGED' });
  expect(await failure(open(server, { hostKeyFingerprint: 'abc' }))).toBeInstanceOf(TypeError);
});

test('an authority or a damaged line is named as the reason why a host is unknown', async () => {
  for (const hostKeyPolicy of ['strict', 'accept-new']) {
    const error = await failure(
      open(server, { knownHosts: listing(`@cert-authority * ${stranger}`), hostKeyPolicy }),
    );
    expect(error).toMatchObject({
      code: 'HOST_KEY_UNKNOWN',
      message: expect.stringContaining('host certificates are not supported'),
    });
  }
  const knownHosts = listing('', `${name} ${server.hostKeys[0].slice(0, 50)}`);
  expect((await failure(open(server, { knownHosts }))).message).toContain(
    `${knownHosts}:2 is damaged`,
  );
});
