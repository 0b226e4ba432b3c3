// The same requests go to our Server and to sshd, which must decide alike.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { Key } from 'libssh-ts';
import { expect, test } from 'vitest';
import { open, snapshot, workspace } from '../support/helpers.mjs';
import { ssh, sshKeygen, works } from '../support/openssh.mjs';
import { startServer } from '../support/own-server.mjs';
import { str, u32 } from '../support/quirky.mjs';
import { rawLogin, sendRaw } from '../support/raw-packets.mjs';
import { keygen, PASSWORD, startSshd, USER } from '../support/sshd.mjs';

const request = (user, method, ...fields) =>
  Buffer.concat([Buffer.of(50), ...[user, 'ssh-connection', method].map(str), ...fields]);
const byPassword = (user, password) => request(user, 'password', Buffer.of(0), str(password));

/** Our Server, described as the helpers describe an sshd. */
async function startOurs(options) {
  const own = await startServer({
    exec: ({ command, stdout }) => void stdout.write(command),
    ...options,
  });
  return { ...own, host: '127.0.0.1', knownHosts: own.options.knownHosts };
}

test('a NUL cuts no name or password short, a change of password is no login, and a late request is ignored', async () => {
  const authenticate = ({ user, password }) => user === USER && password === PASSWORD;
  for (const { port } of await Promise.all([startSshd(), startOurs({ authenticate })])) {
    for (const message of [
      byPassword(`${USER}\0x`, PASSWORD),
      byPassword(USER, `${PASSWORD}\0x`),
      request(USER, 'password\0x', Buffer.of(0), str(PASSWORD)),
      request(USER, 'password', Buffer.of(1), str(PASSWORD), str('new')),
    ])
      expect(await rawLogin(port, () => message)).toBeUndefined();
    const client = await rawLogin(port, () => byPassword(USER, PASSWORD));
    sendRaw(client, byPassword('root', ''));
    expect(await promisify(client.exec).call(client, 'true')).toHaveProperty('stderr');
  }
});

test("a security key's signature counts only with its touch flag", async () => {
  const type = 'sk-ssh-ed25519@openssh.com';
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const point = Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url');
  const blob = Buffer.concat([type, point, 'ssh:'].map(str));
  const line = `${type} ${blob.toString('base64')}`;
  const hash = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
  const signedWith = (flags) => (sessionId) => {
    const unsigned = request(USER, 'publickey', Buffer.of(1), str(type), str(blob));
    const state = Buffer.concat([Buffer.of(flags), u32(7)]);
    const data = Buffer.concat([hash(Buffer.from('ssh:')), state, hash(str(sessionId), unsigned)]);
    return Buffer.concat([
      unsigned,
      str(Buffer.concat([str(type), str(sign(null, data, privateKey)), state])),
    ]);
  };
  const [real, allowed] = [await startSshd(), await Key.parse(line)];
  real.authorize(line);
  for (const { port } of [
    real,
    await startOurs({ authenticate: ({ key }) => key.equals(allowed) }),
  ]) {
    const clients = await Promise.all(
      [1, 5, 0, 4].map((flags) => rawLogin(port, signedWith(flags))),
    );
    expect(clients.map(Boolean)).toEqual([true, true, false, false]);
  }
});

test('one key cannot pass two steps', async () => {
  const keys = ['first', 'second'].map((name) => keygen(workspace().at(name)));
  const real = await startSshd({ config: { AuthenticationMethods: 'publickey,publickey' } });
  for (const { publicKey } of keys) real.authorize(publicKey);
  const ours = await startOurs({
    authenticate: ({ passed }) => passed.length > 0 || { next: ['publickey'] },
  });
  for (const server of [real, ours]) {
    const IdentityFile = keys[0].file;
    expect([
      await works(ssh(server, 'true', { IdentityFile })),
      await works(ssh(server, 'true', { IdentityFile, IdentityFile2: keys[1].file })),
    ]).toEqual([false, true]);
  }
});

test("a user's certificate is checked, and its limits hold", async () => {
  const [authority, other] = ['authority', 'other'].map((name) => keygen(workspace().at(name)));
  const real = await startSshd({ config: { TrustedUserCAKeys: `${authority.file}.pub` } });
  const ours = await startOurs({
    authenticate: undefined,
    userAuthorities: [await Key.parse(authority.publicKey)],
    exec: ({ command, env, stdout }) =>
      void stdout.write(
        `${command.replace('echo ', '').replace('$SSH_ORIGINAL_COMMAND', env.SSH_ORIGINAL_COMMAND)}\n`,
      ),
    pty: () => true,
    remoteTcp: () => true,
  });
  const forUser = ['-n', `other,${USER}`];
  const forwarding = { RemoteForward: '0 127.0.0.1:1', ExitOnForwardFailure: 'yes' };
  for (const [flags, expected, settings, signer = authority, type = 'ed25519'] of [
    [forUser, 'hello'],
    [forUser, 'hello', {}, authority, 'rsa'],
    [forUser, '', {}, other],
    [[], ''],
    [['-n', 'other'], ''],
    [[...forUser, '-h'], ''],
    [[...forUser, '-V', '-2h:-1h'], ''],
    [[...forUser, '-V', '+1h:+2h'], ''],
    [[...forUser, '-O', 'critical:odd'], ''],
    [[...forUser, '-O', 'source-address=10.0.0.0/8,127.0.0.0/24'], 'hello'],
    [[...forUser, '-O', 'source-address=10.0.0.0/8'], ''],
    [[...forUser, '-O', 'force-command=echo not $SSH_ORIGINAL_COMMAND'], 'not echo hello'],
    [forUser, 'hello', forwarding],
    [[...forUser, '-O', 'no-port-forwarding'], '', forwarding],
    [[...forUser, '-O', 'no-pty'], '', { RequestTTY: 'force' }],
  ]) {
    const { file } = keygen(workspace().at('key'), '-t', type);
    await sshKeygen('-s', signer.file, '-I', 'id', ...flags, file);
    const runs = [real, ours].map((server) =>
      ssh(server, 'echo hello', { IdentityFile: file, ...settings }),
    );
    const printed = (await Promise.all(runs)).map(({ stdout }) => stdout.trim());
    expect(printed, flags.join(' ')).toEqual([expected, expected]);
  }
});

test('paths with links, dots and slashes mean what they mean to sshd', async () => {
  const [real, roots] = [await startSshd(), [workspace(), workspace()]];
  const ours = await startServer({ sftp: { root: roots[1].folder } });
  const sftps = [await (await open(real)).sftp(), await (await ours.open()).sftp()];
  const paths =
    'link/../file link/../inner missing/../file file/../file file/ file/. link/ link/. a/b/ a/b/. a/b/.. new/ new/. a//./inner dangling/'.split(
      ' ',
    );
  const calls = {
    read: (sftp, path) => sftp.readFile(path, 'utf8'),
    lstat: (sftp, path) => sftp.lstat(path).then((stats) => stats.mode >> 12),
    write: (sftp, path) => sftp.open(path, 'w').then((handle) => handle.close()),
    mkdir: (sftp, path) => sftp.mkdir(path),
    rmdir: (sftp, path) => sftp.rmdir(path),
    unlink: (sftp, path) => sftp.unlink(path),
    moveFile: (sftp, path, at) => sftp.rename(at('spare'), path),
    moveFolder: (sftp, path, at) => sftp.rename(at('empty'), path),
    moveAway: (sftp, path, at) => sftp.rename(path, at('moved')),
    symlink: (sftp, path) => sftp.symlink('file', path),
  };
  for (const [name, call] of Object.entries(calls)) {
    for (const path of paths) {
      const outcomes = await Promise.all(
        roots.map(async ({ at, file, mkdir }, index) => {
          fs.rmSync(at('top'), { recursive: true, force: true });
          for (const made of ['file', 'spare', 'a/inner']) file(`top/${made}`, made);
          for (const made of ['a/b', 'empty']) mkdir(`top/${made}`);
          fs.symlinkSync('a/b', at('top/link'));
          fs.symlinkSync('nothing', at('top/dangling'));
          const remote = (rest) => `${index === 0 ? at() : ''}/top/${rest}`;
          const result = await call(sftps[index], remote(path), remote).catch(() => 'refused');
          return { result, left: Object.keys(snapshot(at('top'))) };
        }),
      );
      expect(outcomes[1], `${name} ${path}`).toEqual(outcomes[0]);
    }
  }
});
