import fs from 'node:fs';
import { HostKeyError, Session } from 'libssh-ts';
import { beforeAll, expect, test, vi } from 'vitest';
import { failure, open, run, workspace } from './support/helpers.mjs';
import { keygen, startSshd, tool } from './support/sshd.mjs';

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

test('a key that is listed and also revoked is refused, whatever the policy', async () => {
  const knownHosts = [server.knownHosts, listing(`@revoked * ${server.hostKeys[0]}`)];
  expect(await failure(open(server, { knownHosts, hostKeyPolicy: () => true }))).toMatchObject({
    code: 'HOST_KEY_REVOKED',
  });
});
