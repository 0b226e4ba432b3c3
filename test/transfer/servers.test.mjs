// What every SFTP server must get from us with default options: the right bytes.
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { copy, SftpFileTransfer } from 'libssh-ts';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startDropbear } from '../support/dropbear.mjs';
import {
  contentsOf,
  hashOf,
  MIB,
  modeOf,
  open,
  openSftp,
  relayed,
  run,
  sha256,
  workspace,
} from '../support/helpers.mjs';
import {
  PYTHON,
  pythonEnv,
  pythonScript,
  startAsyncSsh,
  startErlang,
  startGesftp,
  startParamiko,
  startProftpd,
  startRclone,
} from '../support/other-servers.mjs';
import { startServer } from '../support/own-server.mjs';
import { at as remote } from '../support/sshcp.mjs';
import { startSshd } from '../support/sshd.mjs';

/** Each with what it has besides SFTP's files and folders. */
const SERVERS = [
  ['OpenSSH', startSshd, ['links', 'modes', 'scp']],
  ['Dropbear', () => startDropbear({ sftp: true }), ['links', 'modes', 'scp']],
  ['AsyncSSH', startAsyncSsh, ['links', 'modes', 'scp']],
  ['paramiko', startParamiko, ['links', 'modes']],
  ['ProFTPD', startProftpd, ['links', 'modes', 'scp']],
  ['rclone', startRclone, []],
  ['Erlang', startErlang, ['links', 'modes']],
  ['gesftpserver', startGesftp, ['links', 'modes', 'scp']],
];
/** Large enough for more channels and more connections, where those are used. */
const LARGE = 13 * MIB + 1;
const PAST = 1_500_000_000;

/** A folder in the server's home. `name(file)` is a path in it as the server knows it. */
function serverSpace(server) {
  const space = workspace(server.home);
  return { ...space, name: (file) => path.join(path.basename(space.folder), file) };
}

/** Files of one size with different bytes, so that a mix-up shows. */
function sampleTree({ file, mkdir, at }) {
  for (let i = 0; i < 12; i++)
    file(`tree/${i % 3}/é ${i}`, i < 9 ? 5000 : 100_000, i % 2 ? 0o644 : 0o750);
  file('tree/empty', '');
  mkdir('tree/hollow');
  return at('tree');
}

describe.each(SERVERS)('%s', (_, start, has) => {
  let server;
  beforeAll(async () => (server = await start()));
  afterAll(() => server.stop());

  describe.each([0, 50])('%i ms away', (roundTrip) => {
    const reach = () => relayed(server, { roundTrip });
    const optionsFor = (via, more) => ({ ...via.options, port: via.port, ...more });

    test('a large file replaces another, with its time, and comes back whole', async () => {
      const [here, there, sftp] = [workspace(), serverSpace(server), await openSftp(await reach())];
      const source = here.file('source', LARGE);
      fs.utimesSync(source, PAST, PAST);
      there.file('file', 'old');
      await sftp.upload(source, there.name('file'), { preserveTimes: true });
      await sftp.download(there.name('file'), here.at('back'), { preserveTimes: true });
      for (const made of [there.at('file'), here.at('back')])
        expect([hashOf(made), fs.statSync(made).mtimeMs]).toEqual([hashOf(source), PAST * 1000]);
      expect(there.list()).toEqual(['file']);
    });

    test('copy() with several connections outlives a cut in each direction', async () => {
      const [here, there, far] = [workspace(), serverSpace(server), await reach()];
      const source = here.file('source', 6 * MIB);
      const cuts = { up: 2 * MIB, down: 2 * MIB };
      far.relay.filter = (chunk, direction) => {
        if (far.relay.bytes[direction] < cuts[direction]) return chunk;
        cuts[direction] = Infinity;
        far.relay.cut();
      };
      const options = optionsFor(far, { connections: 3, maxChunkSize: MIB });
      await copy(source, remote(there.name('file')), options);
      await copy(remote(there.name('file')), here.at('back'), options);
      expect([there.at('file'), here.at('back')].map(hashOf)).toEqual([
        hashOf(source),
        hashOf(source),
      ]);
      expect([cuts, there.list()]).toEqual([{ up: Infinity, down: Infinity }, ['file']]);
    });

    test('a tree goes up by upload(), comes back by copy(), and is then up to date', async () => {
      const [here, there, far] = [workspace(), serverSpace(server), await reach()];
      const [tree, sftp] = [sampleTree(here), await openSftp(far)];
      await sftp.upload(tree, there.name('tree'), { verify: true });
      await copy(remote(there.name('tree')), here.at('back'), optionsFor(far));
      for (const made of [there.at('tree'), here.at('back')]) {
        expect(contentsOf(made)).toEqual(contentsOf(tree));
        if (has.includes('modes')) expect(modeOf(`${made}/0/é 0`)).toBe(0o750);
      }
      expect(await sftp.upload(tree, there.name('tree'), { update: true })).toMatchObject({
        files: 0,
        unchanged: 13,
      });
    });

    test('FileTransfer replaces a file and reads it back', async () => {
      const [there, far] = [serverSpace(server), await reach()];
      const source = workspace().file('source', MIB);
      there.file('file', 'old');
      const files = new SftpFileTransfer(await open(far));
      await files.connect();
      await pipeline(fs.createReadStream(source), await files.send(there.name('file')));
      expect(sha256(await buffer(await files.receive(there.name('file'))))).toBe(hashOf(source));
      expect([hashOf(there.at('file')), there.list()]).toEqual([hashOf(source), ['file']]);
    });

    if (has.includes('links'))
      test('links are made the right way round, and lead to the same file in both directions', async () => {
        const [here, there, sftp] = [
          workspace(),
          serverSpace(server),
          await openSftp(await reach()),
        ];
        here.file('tree/a/file', 'text');
        fs.symlinkSync('../a/file', `${here.mkdir('tree/b')}/link`);
        there.file('tree/b/link', 'in the way');
        await sftp.upload(here.at('tree'), there.name('tree'));
        expect([fs.realpathSync(there.at('tree/b/link')), there.list('tree/b')]).toEqual([
          there.at('tree/a/file'),
          ['link'],
        ]);
        fs.rmSync(here.at('tree/b/link'));
        here.file('tree/b/link', 'a file now');
        await sftp.upload(here.at('tree'), there.name('tree'));
        expect(contentsOf(there.at('tree'))).toEqual(contentsOf(here.at('tree')));
        fs.symlinkSync('a/file', there.at('tree/own'));
        await sftp.download(there.name('tree'), here.at('back'));
        expect(fs.readlinkSync(here.at('back/own'))).toBe('a/file');
        await sftp.rm(there.name('tree/own'), { recursive: true });
        expect([there.list('tree'), there.list('tree/a')]).toEqual([['a', 'b'], ['file']]);
      });

    if (has.includes('scp'))
      test('SCP moves a file and a tree in both directions', async () => {
        const [here, there, far] = [workspace(), serverSpace(server), await reach()];
        here.file('tree/sub/small', 100);
        const source = here.file('tree/file', 300_000);
        // ProFTPD keeps a connection's first direction for all of its SCP.
        const [up, down] = [(await open(far)).scp, (await open(far)).scp];
        await up.upload(source, there.name('file'));
        await up.upload(here.at('tree'), there.name('tree'));
        await down.download(there.name('file'), here.at('file'));
        await down.download(there.name('tree'), here.at('back'));
        expect(hashOf(here.at('file'))).toBe(hashOf(source));
        expect(contentsOf(here.at('back'))).toEqual(contentsOf(here.at('tree')));
      });
  });
});

test('ProFTPD with HiddenStores takes a large file from afar', async () => {
  const server = await startProftpd('HiddenStores on');
  const [source, there] = [workspace().file('source', LARGE), serverSpace(server)];
  await (
    await openSftp(await relayed(server, { roundTrip: 50 }))
  ).upload(source, there.name('file'));
  expect([hashOf(there.at('file')), there.list()]).toEqual([hashOf(source), ['file']]);
});

test('removing a link to a folder on ProFTPD, whose lstat follows links, leaves the folder whole', async () => {
  const server = await startProftpd();
  const there = serverSpace(server);
  there.file('folder/precious', 'text');
  fs.symlinkSync('folder', there.at('link'));
  await (await openSftp(server)).rm(there.name('link'), { recursive: true });
  expect([there.list(), there.list('folder')]).toEqual([['folder'], ['precious']]);
});

test('AsyncSSH, which sends data while keys are renewed, keeps the session', async () => {
  const server = await startAsyncSsh({ rekeyBytes: MIB });
  const [here, there, sftp] = [workspace(), serverSpace(server), await openSftp(server)];
  await sftp.upload(here.file('source', 8 * MIB), there.name('file'));
  await sftp.download(there.name('file'), here.at('back'));
  expect(hashOf(here.at('back'))).toBe(hashOf(here.at('source')));
});

test.each(['asyncssh', 'paramiko'])(
  "%s's client moves a file and makes a link on our Server, through rekeys",
  async (library) => {
    const [here, there] = [workspace(), workspace()];
    const { port, identity, options } = await startServer({ sftp: { root: there.folder } });
    const source = here.file('source', 5 * MIB);
    const args = [pythonScript('client.py'), library, port, 'alice', identity, options.knownHosts];
    expect(await run(PYTHON, args, { cwd: here.folder, env: pythonEnv() })).toMatchObject({
      status: 0,
      stderr: '',
    });
    expect([there.list(), fs.readlinkSync(there.at('link'))]).toEqual([['file', 'link'], 'file']);
    expect([there.at('file'), here.at('back')].map(hashOf)).toEqual([
      hashOf(source),
      hashOf(source),
    ]);
  },
);
