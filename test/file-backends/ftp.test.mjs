// What only FTP has. file-transfer.test.mjs has what all back ends share.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { inspect } from 'node:util';
import { FtpFileTransfer, LocalFileTransfer } from 'libssh-ts';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import {
  contentsOf,
  failure,
  MIB,
  relayed,
  ROOT,
  run,
  serve,
  until,
  workspace,
} from '../support/helpers.mjs';
import { startFtp, startVsftpd } from '../support/other-servers.mjs';
import { PASSWORD, USER } from '../support/sshd.mjs';

let plain, explicit, implicit;
beforeAll(async () => {
  [plain, explicit, implicit] = await Promise.all(
    [undefined, 'explicit', 'implicit'].map((tls) => startFtp({ tls })),
  );
});

async function connected(url, options) {
  const files = new FtpFileTransfer(url, { password: PASSWORD, ...options });
  onTestFinished(() => files.disconnect());
  await files.connect();
  return files;
}
const codeOf = async (promise) => (await failure(promise)).code;

test('ftps:// finds the kind of TLS, checks the certificate, and never falls back to plain text', async () => {
  for (const { url, ca, home } of [explicit, implicit]) {
    expect(await (await connected(url, { tls: { ca } })).pwd()).toBe(home);
    expect(await codeOf(connected(url))).toBe('TLS_FAILED');
    expect(
      await codeOf(connected(url.replace('127.0.0.1', 'localhost'), { tls: { ca, family: 4 } })),
    ).toBe('TLS_FAILED');
  }
  expect(await codeOf(connected(plain.url.replace('ftp', 'ftps')))).toBe('TLS_FAILED');
});

test('a refused login is AUTH_FAILED, and no password shows', async () => {
  const files = new FtpFileTransfer(plain.url.replace('@', ':hunter2@'));
  const error = await failure(files.connect());
  expect([error.code, files.isConnected()]).toEqual(['AUTH_FAILED', false]);
  expect(inspect([error, files], { depth: 9, showHidden: true })).not.toContain('hunter2');
  for (const bad of ['http://a', 'ftp://u:hunter2@', 'ftp://u%0D%0ADELE%20x@a', 'ftp://a/%'])
    expect(() => new FtpFileTransfer(bad)).toThrow(/^the (target|user)[^2]*$/);
  expect(() => new FtpFileTransfer('ftps://a', { secure: false })).toThrow('secure');
});

test('a name with a line break never becomes a command', async () => {
  const { at, file, list, folder } = workspace();
  const files = await connected(plain.url + folder);
  file('victim', 1);
  for (const end of ['\r\n', '\n', '\r']) {
    const name = `x${end}DELE ${at('victim')}`;
    const calls = [
      'stat',
      'list',
      'mkdir',
      'remove',
      'receive',
      'send',
      'changeDir',
      'readlink',
    ].map((call) => files[call](name));
    const codes = await Promise.all(
      [...calls, files.rename('victim', name), files.rename(name, 'b')].map(codeOf),
    );
    expect(new Set(codes)).toEqual(new Set(['EINVAL']));
  }
  expect([list(), await files.pwd()]).toEqual([['victim'], folder]);
});

test('streams and calls overlap, and a cancelled stream leaves the connection usable', async () => {
  const { at, file, list, folder } = workspace();
  const files = await connected(plain.url + folder);
  file('a', 24 * MIB);
  const [reading, dropped] = [await files.receive('a'), await files.receive('a')];
  dropped.destroy();
  expect(await files.list()).toHaveLength(1);
  await pipeline(reading, await files.send('b'));
  expect([
    list(),
    fs.readFileSync(at('a')).equals(fs.readFileSync(at('b'))),
    files.isConnected(),
  ]).toEqual([['a', 'b'], true, true]);
});

test('a lost connection shows, and can be opened again; an idle one lets the process exit', async () => {
  const { relay } = await relayed(plain);
  const files = await connected(`ftp://${USER}@127.0.0.1:${relay.port}`);
  relay.cut();
  await until(() => !files.isConnected());
  await files.connect();
  expect(await files.list()).toMatchObject([{ name: '.ssh' }]);
  const code = `new (require('${ROOT}').FtpFileTransfer)('${plain.url}', { password: '${PASSWORD}' }).connect().then(() => console.log('in'))`;
  expect(await run(process.execPath, ['-e', code])).toMatchObject({ status: 0, stdout: 'in\n' });
});

test('vsftpd, which gives no reasons, has the same codes and copies trees', async () => {
  const vsftpd = await startVsftpd();
  onTestFinished(vsftpd.stop);
  const { at, file, mkdir, folder } = workspace();
  for (const name of ['from/.a b', 'from/d/é']) file(name, randomBytes(100_000));
  const [files, here] = [await connected(vsftpd.url + folder), new LocalFileTransfer(folder)];
  await here.connect();
  await here.copyTo('from', files, mkdir('up'));
  await files.copyTo('up/from', here, mkdir('down'));
  expect(contentsOf(at('down/from'))).toEqual(contentsOf(at('from')));
  const refusals = [
    files.mkdir('up'),
    files.mkdir('no/x'),
    files.list('from/.a b'),
    files.remove('no'),
    files.send('no/x'),
  ];
  expect(await Promise.all(refusals.map(codeOf))).toEqual([
    'EEXIST',
    'ENOENT',
    'ENOTDIR',
    'ENOENT',
    'ENOENT',
  ]);
  await files.remove('up');
  expect(fs.existsSync(at('up'))).toBe(false);
});

/** A server with faults. It sends `data` for every transfer, and then answers with `ending`. */
async function startFaultyFtp({ data, ending = '226 done' }) {
  const passive = net.createServer();
  const dataPort = await serve(passive);
  const port = await serve((socket) => {
    const say = (line) => socket.write(`${line}\r\n`);
    let arriving;
    say('220 hello');
    socket.on('data', async (line) => {
      const [verb, path] = String(line).split(/\s/);
      if (verb === 'EPSV') arriving = once(passive, 'connection');
      const usual = {
        PWD: '257 "/"',
        EPSV: `229 (|||${dataPort}|)`,
        FEAT: '211-\r\n MLST\r\n211 end',
        MLST: `250-\r\n type=${path === '/a' ? 'file' : 'dir'};size=9; ${path}\r\n250 end`,
      };
      if (!/^(RETR|MLSD)$/.test(verb)) return say(usual[verb] ?? '200 fine');
      say('150 here');
      (await arriving)[0].on('error', () => {}).end(data, () => say(ending));
    });
  });
  return `ftp://127.0.0.1:${port}`;
}

test('a file that the server breaks off is an error, and so are unsafe and unreadable listings', async () => {
  const cut = await connected(await startFaultyFtp({ data: 'half', ending: '426 aborted' }));
  expect(await codeOf(cut.receive('a').then(buffer))).toBe('FTP_FAILED');
  for (const [data, code] of [
    ['type=file; ../outside\r\n', 'UNSAFE_NAME'],
    ['what is this\r\n', 'FTP_FAILED'],
  ])
    expect(await codeOf((await connected(await startFaultyFtp({ data }))).list())).toBe(code);
  const windows = await connected(
    await startFaultyFtp({ data: '12-05-96  05:03PM       <DIR>          my dir\r\n' }),
  );
  expect(await windows.list()).toMatchObject([
    { name: 'my dir', type: 'directory', mtime: new Date('1996-12-05T17:03Z') },
  ]);
  expect(await codeOf(connected(`ftp://127.0.0.1:${await serve(() => {})}`, { timeout: 50 }))).toBe(
    'ETIMEDOUT',
  );
});
