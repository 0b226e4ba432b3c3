import fs from 'node:fs';
import { Key } from 'libssh-ts';
import { beforeAll, expect, test } from 'vitest';
import { failure, MIB, open, startAgent, workspace } from '../support/helpers.mjs';
import { ssh, sshKeygen, works } from '../support/openssh.mjs';
import { account, keygen, startSshd } from '../support/sshd.mjs';

let authority, other;
beforeAll(() => {
  [authority, other] = ['authority', 'other'].map((name) => keygen(workspace().at(name)));
});

const FOR_HOST = ['-h', '-n', '127.0.0.1'];

/** An sshd with a certificate that ssh-keygen makes with these flags. */
async function certified(flags = FOR_HOST, { type = 'ed25519', signer = authority } = {}) {
  const { file, publicKey } = keygen(workspace().at('host'), '-t', type);
  await sshKeygen('-s', signer.file, '-I', 'web-1', '-z', '70', ...flags, file);
  const certificate = `${file}-cert.pub`;
  fs.chownSync(file, account.uid, account.gid);
  const config = { HostKey: file, HostCertificate: certificate };
  return { ...(await startSshd({ hostKeyTypes: [], config })), publicKey, certificate };
}

const listing = (...lines) => workspace().file('known_hosts', `${lines.join('\n')}\n`);
const trusting = (signer = authority) => `@cert-authority * ${signer.publicKey}`;

/** Connects with both clients, expects the same decision, and returns our error. */
async function refusal(server, lines, sshOptions = {}) {
  const knownHosts = listing(...lines);
  const [theirs, error] = await Promise.all([
    works(ssh(server, 'true', { UserKnownHostsFile: knownHosts, ...sshOptions })),
    open(server, { knownHosts, sshOptions }).then(
      () => undefined,
      (reason) => reason,
    ),
  ]);
  expect(error === undefined, `${JSON.stringify([lines, sshOptions])}: ${error}`).toBe(theirs);
  return error;
}

test.each(['ed25519', 'ecdsa', 'rsa'])(
  'a certified %s host key is trusted, survives rekeys and binds the agent',
  async (type) => {
    const signer = keygen(workspace().at('signer'), '-t', type);
    const server = await certified(FOR_HOST, { type, signer });
    expect(await refusal(server, [trusting(signer)])).toBeUndefined();
    const session = await open(server, {
      knownHosts: listing(trusting(signer)),
      identity: [],
      agent: await startAgent(server.identity),
      sshOptions: { RekeyLimit: '256K' },
    });
    expect((await session.exec(`head -c ${MIB} /dev/zero`)).stdout).toHaveLength(MIB);
    expect(session.algorithms.hostKey).toContain('-cert-');
    expect(session.hostCertificate).toMatchObject({ kind: 'host', keyId: 'web-1' });
    expect(String(session.hostKey)).toBe(server.publicKey.split(' ', 2).join(' '));
  },
);

test.each([
  ['has expired', [...FOR_HOST, '-V', '-2h:-1h'], 'expired at'],
  ['is not valid yet', [...FOR_HOST, '-V', '+1h:+2h'], 'not valid before'],
  ['is for another host', ['-h', '-n', 'db,127.0.0.11'], 'is for db, 127.0.0.11, not 127.0.0.1'],
  ['has a critical option', [...FOR_HOST, '-O', 'critical:odd=1'], 'critical option odd'],
])(
  'a certificate that %s is refused as ssh does, unless its key is listed',
  async (_, flags, why) => {
    const server = await certified(flags);
    expect(await refusal(server, [trusting()])).toMatchObject({
      code: 'HOST_KEY_UNKNOWN',
      message: expect.stringContaining(why),
    });
    expect(await refusal(server, [trusting(), `* ${server.publicKey}`])).toBeUndefined();
  },
);

test('the authority must be listed for the host, and have signed with an allowed algorithm', async () => {
  const server = await certified(['-h', '-n', '127.0.0.1,alias']);
  const line = (hosts) => [`@cert-authority ${hosts} ${authority.publicKey}`];
  expect((await refusal(server, [trusting(other)])).message).toContain('another authority');
  for (const lines of [line('*.org'), line('*,!*127.*'), [`* ${authority.publicKey}`]])
    expect(await refusal(server, lines)).toBeDefined();
  for (const lines of [line('127.0.0.1'), line(`[127.*]:${server.port}`)])
    expect(await refusal(server, lines)).toBeUndefined();
  expect(await refusal(server, line('*'), { HostKeyAlias: 'alias' })).toBeUndefined();
  expect(await refusal(server, line('*'), { HostKeyAlias: 'else' })).toBeDefined();
  expect(await refusal(server, line('*'), { CASignatureAlgorithms: '-ssh-ed25519' })).toBeDefined();
  const HostKeyAlgorithms = 'ssh-ed25519-cert-v01@openssh.com';
  expect(await refusal(server, line('*'), { HostKeyAlgorithms })).toBeUndefined();
  expect(await refusal(server, line('*'), { HostKeyAlgorithms: 'ssh-ed25519' })).toBeDefined();

  const signer = keygen(workspace().at('signer'), '-t', 'rsa', '-b', '2048');
  const sha1 = await certified([...FOR_HOST, '-t', 'ssh-rsa'], { signer });
  expect((await refusal(sha1, [trusting(signer)])).message).toContain('CASignatureAlgorithms');
  expect(
    await refusal(sha1, [trusting(signer)], { CASignatureAlgorithms: '+ssh-rsa' }),
  ).toBeUndefined();
});

test('a key or a pin that is listed without an authority is used as it was', async () => {
  const server = await certified();
  const session = await open(server, { knownHosts: listing(`* ${server.publicKey}`) });
  expect([session.algorithms.hostKey, session.hostCertificate]).toEqual(['ssh-ed25519', undefined]);
  const knownHosts = listing(trusting());
  await open(server, { knownHosts, hostKeyFingerprint: session.hostKey.fingerprint() });
  const hostKeyFingerprint = (await Key.parse(authority.publicKey)).fingerprint();
  expect(await failure(open(server, { knownHosts, hostKeyFingerprint }))).toMatchObject({
    code: 'HOST_KEY_CHANGED',
  });
});

test('a revoked key, certificate or authority is refused as ssh does, though the key is listed', async () => {
  const server = await certified();
  const lines = [trusting(), `* ${server.publicKey}`];
  const { at, file } = workspace();
  for (const key of [
    server.publicKey,
    authority.publicKey,
    fs.readFileSync(server.certificate, 'utf8'),
  ]) {
    for (const error of [
      await refusal(server, [...lines, `@revoked * ${key}`]),
      await refusal(server, lines, { RevokedHostKeys: file('list', `${other.publicKey}\n${key}`) }),
    ])
      expect(error?.code).toBe('HOST_KEY_REVOKED');
  }
  const serials = (...all) => all.map((serial) => `serial: ${serial}`).join('\n');
  for (const [specification, signer, isRevoked] of [
    [serials(70), authority, true],
    [serials(70), other, false],
    [serials('1-5000'), authority, true],
    [serials('71-5000', 9), authority, false],
    [serials(56, 58, 61, 63, 66, 70, 73), authority, true],
    [serials(56, 58, 61, 63, 66, 69, 71), authority, false],
    ['id: web-1', authority, true],
    ['id: web-1', undefined, true],
    ['id: web-2', authority, false],
    [`key: ${authority.publicKey}`, authority, true],
    [`sha256: ${server.publicKey}`, authority, true],
  ]) {
    const by = signer ? `${signer.file}.pub` : 'none';
    await sshKeygen('-k', '-f', at('krl'), '-s', by, file('specification', `${specification}\n`));
    const error = await refusal(server, lines, { RevokedHostKeys: at('krl') });
    expect(error?.code, specification).toBe(isRevoked ? 'HOST_KEY_REVOKED' : undefined);
  }
});

test('KnownHostsCommand is run with the tokens that ssh gives it, and its lines count', async () => {
  const server = await certified();
  const { at, file } = workspace();
  const program = file('print', `#!/bin/sh\necho "$*" >> "$0.log"\ncat "$0.lines"`, 0o755);
  const sshOptions = { KnownHostsCommand: `${program} %I %H %h %p "%t %f" $(x)` };
  for (const [printed, lines, code] of [
    [`* ${server.publicKey}`, [], undefined],
    [trusting(), [], undefined],
    [`* ${other.publicKey}`, [], 'HOST_KEY_CHANGED'],
    [`@revoked * ${server.publicKey}`, [`* ${server.publicKey}`], 'HOST_KEY_REVOKED'],
    ['', [], 'HOST_KEY_UNKNOWN'],
  ]) {
    file('print.lines', `${printed}\n`);
    expect((await refusal(server, lines, sshOptions))?.code).toBe(code);
  }
  file('print.lines', `${trusting()}\n`);
  const calls = [];
  for (const connect of [
    () => ssh(server, 'true', sshOptions),
    () => open(server, { sshOptions }),
  ]) {
    file('print.log', '');
    await connect();
    // Versions of ssh differ in whether the first call's name has the port.
    calls.push(fs.readFileSync(at('print.log'), 'utf8').replace(/^ORDER \S+/, 'ORDER'));
  }
  expect(calls[1]).toBe(calls[0]);
  fs.rmSync(at('print.lines'));
  expect(await refusal(server, [trusting()], sshOptions)).toMatchObject({
    code: 'HOST_KEY_REJECTED',
    message: expect.stringContaining('No such file'),
  });
});
