// What a server may do around the login and a channel's start, which OpenSSH's own never does.
import { once } from 'node:events';
import fs from 'node:fs';
import { HostKeyError, Session } from 'libssh-ts';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test } from 'vitest';
import { failure, MIB, open, openSftp, workspace } from '../support/helpers.mjs';
import { ssh, sshKeygen, works } from '../support/openssh.mjs';
import { FXP, startQuirkySftp, str } from '../support/quirky.mjs';
import { sendRaw } from '../support/raw-packets.mjs';
import { describeServer, keygen, makeAccount } from '../support/sshd.mjs';

const newKey = () => keygen(workspace().at('key'), '-t', 'ecdsa');
const parsed = ({ file }) => ssh2.utils.parseKey(fs.readFileSync(file));

/** A server whose every command succeeds, after `beforeExit(client)`. */
async function startOdd({
  authenticate = (attempt) => attempt.accept(),
  beforeExit,
  greeting,
  hostKey = newKey(),
}) {
  const server = new ssh2.Server(
    { hostKeys: [fs.readFileSync(hostKey.file)], greeting },
    (client) => {
      client.on('error', () => {}).on('authentication', authenticate);
      client.on('session', (accept) =>
        accept().on('exec', async (start) => {
          const channel = start();
          await beforeExit?.(client);
          channel.exit(0);
          channel.end();
        }),
      );
    },
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return describeServer(makeAccount(), { port: server.address().port }, '127.0.0.1', [
    hostKey.publicKey,
  ]);
}

const bothRun = async (server) => [
  await works(ssh(server, 'true')),
  await works(open(server).then((session) => session.exec('true'))),
];

test('long text before the version line, and a banner after the login, are passed over as ssh does', async () => {
  const greeting = `${'x'.repeat(5000)}\r\nSSH is below\r\n\r\n${'line\r\n'.repeat(500)}`;
  expect(await bothRun(await startOdd({ greeting }))).toEqual([true, true]);
  const beforeExit = (client) => sendRaw(client, Buffer.of(53), str('late\n'), str(''));
  expect(await bothRun(await startOdd({ beforeExit }))).toEqual([true, true]);
});

test('a rekey with another host key ends the session, as it does for ssh', async () => {
  const rekeyWith = (key) => async (client) => {
    if (key) client._protocol._hostKeys = { 'ecdsa-sha2-nistp256': parsed(key) };
    await new Promise((resolve) => client.rekey(resolve));
  };
  expect(await bothRun(await startOdd({ beforeExit: rekeyWith() }))).toEqual([true, true]);
  const server = await startOdd({ beforeExit: rekeyWith(newKey()) });
  expect(await works(ssh(server, 'true'))).toBe(false);
  const error = await failure((await open(server)).exec('true'));
  expect(error).toBeInstanceOf(HostKeyError);
  expect(error).toMatchObject({
    code: 'HOST_KEY_CHANGED',
    fingerprint: expect.stringMatching(/^SHA256:/),
  });
});

test.each([
  ['with a forged signature', ['-h'], true, "authority's signature"],
  ['for a user', [], false, 'is a user certificate'],
])('a host certificate %s is refused, as by ssh', async (_, flags, isForged, why) => {
  const [hostKey, authority] = [newKey(), newKey()];
  await sshKeygen('-s', authority.file, '-I', 'id', '-n', '127.0.0.1', ...flags, hostKey.file);
  const [type, base64] = fs.readFileSync(`${hostKey.file}-cert.pub`, 'utf8').split(' ');
  const certificate = Buffer.from(base64, 'base64');
  if (isForged) certificate[certificate.length - 1] ^= 1;
  // ssh2 has no host certificates, so its key is made to present this one in place of its public half.
  const key = parsed(hostKey);
  key.getPublicSSH = () => certificate;
  const server = new ssh2.Server({ hostKeys: [{ key }] }, (client) => client.on('error', () => {}));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const odd = describeServer(makeAccount(), { port: server.address().port }, '127.0.0.1', []);
  fs.writeFileSync(odd.knownHosts, `@cert-authority * ${authority.publicKey}\n`);
  expect(type).toContain('-cert-');
  expect((await ssh(odd, 'true')).stderr).toMatch(
    /verification failed|incorrect signature|invalid|mismatch|not match/i,
  );
  expect(await failure(open(odd))).toMatchObject({
    code: 'HOST_KEY_UNKNOWN',
    message: expect.stringContaining(why),
  });
});

test("an expired password says so, with the server's text", async () => {
  const server = await startOdd({
    authenticate: (attempt) =>
      attempt.method === 'password'
        ? attempt.requestChange('Älter als 90 Tage', () => {})
        : attempt.reject(['password']),
  });
  const session = new Session(server.target, server.options);
  onTestFinished(() => session.close());
  for (const attempt of [
    () => session.auth.password('old'),
    () => open(server, { password: 'old' }),
  ]) {
    expect(await failure(attempt())).toMatchObject({
      code: 'AUTH_FAILED',
      message: expect.stringMatching(/password has expired.*Älter als 90 Tage/),
    });
  }
});

/** A server that asks these rounds of hidden questions, and lets in whoever has answered `wanted`. */
async function asking(rounds, wanted) {
  const answers = [];
  const authenticate = async (attempt) => {
    if (attempt.method !== 'keyboard-interactive') return attempt.reject(['keyboard-interactive']);
    for (const round of rounds) {
      const prompts = round.map((prompt) => ({ prompt, echo: false }));
      answers.push(...(await new Promise((resolve) => attempt.prompt(prompts, resolve))));
    }
    return String(answers) === String(wanted)
      ? attempt.accept()
      : attempt.reject(['keyboard-interactive']);
  };
  return { server: await startOdd({ authenticate }), answers };
}

test.each([
  [[['Mot de passe : ']], ['pw']],
  [[['密码：']], ['pw']],
  [
    [['Verification code: '], ['Пароль: ']],
    ['', 'pw'],
  ],
  [[['Jeton : ', 'Password: ']], ['', 'pw']],
  [
    [['Contraseña: '], ['Código: ']],
    ['pw', ''],
  ],
])('the password answers its own prompt among %j', async (rounds, wanted) => {
  const { server } = await asking(rounds, wanted);
  expect((await open(server, { password: 'pw' })).state).toBe('authenticated');
});

test.each([
  ['New password: ', /password has expired.*New password:/],
  ['Nouveau mot de passe : ', /also asked: 'Nouveau mot de passe :'/],
])(
  'the password is not given to the prompt %j, which the error quotes',
  async (prompt, message) => {
    const { server, answers } = await asking([['Password: '], [prompt]], []);
    expect((await failure(open(server, { password: 'pw' }))).message).toMatch(message);
    expect(answers).toEqual(['pw', '']);
  },
);

test("SFTP's wide window reaches ssh2's server, which ignores one that comes too early", async () => {
  let window;
  const request = (asked, channel) => {
    if (asked[0] === FXP.STAT) window = channel.outgoing.window;
  };
  await (await openSftp(await startQuirkySftp({ request }))).stat('.');
  expect(window).toBeGreaterThan(31 * MIB);
});
