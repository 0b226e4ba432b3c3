import fs from 'node:fs';
import { inspect } from 'node:util';
import { AuthenticationError, Session } from 'libssh-ts';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { failure, open, startAgent, workspace } from '../support/helpers.mjs';
import { keygen, PASSWORD, startSshd } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

const noKey = { identity: [] };

function authorizedKey(...args) {
  const key = keygen(workspace().at('key'), ...args);
  server.authorize(key.publicKey);
  return key.file;
}

test.each([['ed25519'], ['ecdsa'], ['rsa'], ['rsa', '-m', 'PEM']])(
  'a %s key logs in, as a file and as text',
  async (...type) => {
    const file = authorizedKey('-t', ...type);
    expect((await open(server, { identity: file })).state).toBe('authenticated');
    expect((await open(server, { ...noKey, privateKey: fs.readFileSync(file) })).state).toBe(
      'authenticated',
    );
  },
);

test('an encrypted key: the passphrase is asked for only when the server wants the key', async () => {
  const unwanted = keygen(workspace().at('unwanted'), '-N', 'other').file;
  const identity = authorizedKey('-N', 'sesame');
  const passphrase = vi.fn(async ({ attempt }) => (attempt === 1 ? 'wrong' : 'sesame'));
  await open(server, { identity: [unwanted, identity], passphrase });
  expect(passphrase.mock.calls.map(([{ path }]) => path)).toEqual([identity, identity]);
  expect((await failure(open(server, { identity }))).message).toContain('needs a passphrase');
  expect((await failure(open(server, { identity, passphrase: 'no' }))).message).toContain(
    'passphrase is wrong',
  );
});

test('a named key file that is missing is the error', async () => {
  const identity = workspace().at('missing');
  expect(await failure(open(server, { identity }))).toMatchObject({
    code: 'ENOENT',
    path: identity,
  });
});

test.each(['ed25519', 'rsa'])('the agent signs with %s', async (type) => {
  const agent = await startAgent(keygen(workspace().at('other')).file, authorizedKey('-t', type));
  expect((await open(server, { ...noKey, agent })).state).toBe('authenticated');
});

test('the default key files follow a dead agent', async () => {
  fs.mkdirSync(`${process.env.HOME}/.ssh`);
  onTestFinished(() => fs.rmSync(`${process.env.HOME}/.ssh`, { recursive: true }));
  fs.copyFileSync(authorizedKey(), `${process.env.HOME}/.ssh/id_ed25519`);
  expect((await open(server, { ...noKey, agent: workspace().at('gone') })).state).toBe(
    'authenticated',
  );
});

test('an agent with many keys leaves room for the password', async () => {
  const { at } = workspace();
  const agent = await startAgent(
    ...Array.from({ length: 8 }, (_, i) => keygen(at(`key${i}`)).file),
  );
  expect((await open(server, { ...noKey, agent, password: PASSWORD })).state).toBe('authenticated');
  expect(await failure(open(server, { ...noKey, agent }))).toMatchObject({ code: 'AUTH_FAILED' });
});

test('the error says what was tried and what is accepted, and another call can succeed', async () => {
  const identity = keygen(workspace().at('wrong')).file;
  const session = new Session(server.target, { ...server.options, identity });
  const error = await failure(session.authenticate({ password: 'hunter2' }));
  expect(error).toBeInstanceOf(AuthenticationError);
  expect(error).toMatchObject({
    code: 'AUTH_FAILED',
    accepted: ['publickey', 'password'],
    tried: [`key ${identity} (refused)`, 'password (refused)'],
  });
  expect(inspect(error)).not.toContain('hunter2');
  await session.authenticate({ password: async () => PASSWORD });
  expect((await session.exec('echo in')).stdout).toBe('in\n');
  await session.close();
});

test('keyboard-interactive is answered by a function, or from the password', async () => {
  const pam = await startSshd({ pam: true, config: { PasswordAuthentication: 'no' } });
  const keyboardInteractive = vi.fn(async (prompts) => prompts.map(() => PASSWORD));
  await open(pam, { ...noKey, keyboardInteractive });
  expect(keyboardInteractive.mock.calls[0][0]).toEqual([{ prompt: 'Password: ', echo: false }]);
  await open(pam, { ...noKey, password: PASSWORD });
  expect(await failure(open(pam, { ...noKey, keyboardInteractive: () => ['no'] }))).toMatchObject({
    code: 'AUTH_FAILED',
  });
  expect(await failure(open(pam, { ...noKey, keyboardInteractive: () => [] }))).toMatchObject({
    code: 'ERR_INVALID_ARG_VALUE',
  });
});

test.each(['publickey,password', 'password,publickey'])(
  'partial success is followed: %s',
  async (methods) => {
    const strict = await startSshd({ config: { AuthenticationMethods: methods } });
    expect((await open(strict, { password: PASSWORD })).state).toBe('authenticated');
    expect(await failure(open(strict))).toMatchObject({
      code: 'AUTH_FAILED',
      accepted: ['password'],
    });
  },
);

test('a callback that never answers can be cancelled, or closed on', async () => {
  const never = () => new Promise(() => {});
  const session = new Session(server.target, { ...server.options, ...noKey, password: never });
  await session.connect();
  expect(await failure(session.authenticate({ signal: AbortSignal.timeout(200) }))).toMatchObject({
    name: 'AbortError',
  });
  const pending = failure(session.authenticate());
  await session.close();
  expect(await pending).toMatchObject({ code: 'CLOSED' });
});
