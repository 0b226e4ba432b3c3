import assert from 'node:assert/strict';
import fs from 'node:fs';
import { connect, DemoServer, Key, Server } from 'libssh-ts';
import {
  contentsOf,
  expectEcho,
  listen,
  localFolder,
  open,
  rejects,
  runFile,
  sampleTree,
} from './tools.mjs';

/** A Server for a new folder, beside which lies a secret. It lets everybody in. */
export async function serveFolder(atEnd) {
  const at = localFolder(atEnd);
  at.file('secret', 'secret');
  fs.mkdirSync(at('root'));
  const hostKey = await Key.generate();
  const server = new Server({
    hostKeys: [hostKey],
    methods: ['none'],
    authenticate: () => true,
    sftp: { root: at('root') },
  });
  await server.listen();
  atEnd(() => server.close());
  const session = await open(atEnd, {
    port: server.port,
    hostKeyFingerprint: hostKey.fingerprint(),
  });
  return { at, server, sftp: await session.sftp() };
}

export const checks = {
  async 'DemoServer takes a password, runs commands and tunnels'(atEnd) {
    const demo = await DemoServer.start({ password: 'right' });
    atEnd(() => demo.close());
    await rejects(demo.connect({ password: 'wrong' }), 'AUTH_FAILED');
    const session = await connect(demo.target, demo.options);
    atEnd(() => session.close());
    await (await session.sftp()).writeFile('made', 'by SFTP');
    assert.deepEqual(fs.readdirSync(demo.home), ['made']);
    assert.equal((await session.exec('echo hello')).stdout.trim(), 'hello');
    await assert.rejects(session.exec('exit 4'), { exitCode: 4 });
    const port = await listen(atEnd, (socket) => socket.pipe(socket));
    await expectEcho(await session.openTcp('127.0.0.1', port));
  },

  async 'the Server serves a folder, and nothing outside it'(atEnd) {
    const { at, sftp } = await serveFolder(atEnd);
    await sftp.upload(sampleTree(at), '/tree', { preserveTimes: true });
    await sftp.rename('/tree', '/moved');
    await sftp.download('/moved', at('back'));
    assert.deepEqual(contentsOf(at('back')), contentsOf(at('tree')));
    await sftp.writeFile('/text', 'a long text');
    await sftp.truncate('/text', 6);
    await sftp.appendFile('/text', '!');
    await sftp.utimes('/text', 1e9, 1e9);
    await sftp.link('/text', '/again');
    assert.equal(await sftp.readFile('/again', 'utf8'), 'a long!');
    assert.equal((await sftp.stat('/text')).mtimeMs, 1e12);
    assert.ok((await sftp.statfs('/')).blocks > 0);
    await sftp.rm('/moved', { recursive: true });
    assert.deepEqual((await sftp.readdir('/')).sort(), ['again', 'text']);
    await rejects(sftp.readFile('../secret'), 'ENOENT');
    await assert.rejects(sftp.symlink('../secret', '/link'));
  },

  async "OpenSSH's sftp uses the Server"(atEnd) {
    const { at, server } = await serveFolder(atEnd);
    const trust = '-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null';
    const line = `sftp -F /dev/null ${trust} -b - -P ${server.port} any@127.0.0.1`;
    await (await open(atEnd)).exec(line, { input: 'mkdir made\nput /etc/passwd made/file\n' });
    assert.ok(fs.statSync(at('root/made/file')).size > 0);
  },

  async 'the quick start runs'() {
    const { code, output } = await runFile('node_modules/libssh-ts/examples/quick-start.mjs');
    assert.match(output, /SHA-256 matches/);
    assert.equal(code, 0);
  },
};
