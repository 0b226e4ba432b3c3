// A tree's small files move in batches, and its target is listed once a folder.
import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  contentsOf,
  failure,
  MIB,
  open,
  relayed,
  runScript,
  snapshot,
  workspace,
} from '../support/helpers.mjs';
import { startSshd, tool } from '../support/sshd.mjs';
import { afterTraffic, contentsFor, COPIES, outcomeOf, SFTP_WAYS } from '../support/ways.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

/** A server whose `requests(word)` gives the lines that sftp-server has logged for that request. */
async function loggingServer() {
  const log = workspace().file('log', '');
  const config = { Subsystem: `sftp ${tool('sftp-server')} -e -l VERBOSE -u 077 2>>${log}` };
  const lines = () => fs.readFileSync(log, 'utf8').split('\n');
  const requests = (word) => lines().filter((line) => line.startsWith(`${word} `));
  return { ...(await startSshd({ config })), requests };
}

function manyFiles(count, size = 1000) {
  const space = workspace();
  for (let i = 0; i < count; i++)
    fs.utimesSync(space.file(`from/${i % 5}/file${i}`, size), 1000, 1000 + i);
  return space;
}

const temporaries = (root) => Object.keys(snapshot(root)).filter((name) => name.endsWith('.part'));

describe.each(SFTP_WAYS)('%s', (name, move) => {
  const isUpload = /up/.test(name);
  const tree = (via, at, options) => move(via, contentsFor(name, at('from')), at('to'), options);

  test('a batch delivers bytes, modes and times, and reports each file once', async () => {
    const logging = await loggingServer();
    const { at, file } = manyFiles(200);
    const { maxReadLength } = (await (await open(server)).sftp()).limits;
    const sizes = [0, 1, maxReadLength - 1, maxReadLength, maxReadLength + 1];
    const modes = [0o444, 0o600, 0o755, 0o666, 0o400];
    sizes.forEach((size, i) => file(`from/size ${size}`, size, modes[i]));
    const told = [];
    const onFile = ({ target }) => told.push(target);
    const result = await tree(logging, at, { preserveTimes: true, onFile });

    expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
    expect(result).toMatchObject({ files: 205, bytes: 200_001 + 3 * maxReadLength });
    expect([told.length, new Set(told).size]).toEqual([205, 205]);
    expect(fs.statSync(at('to/2/file7')).mtimeMs).toBe(1007_000);
    // Only a batch numbers its temporary files.
    const numbered = logging.requests('open').filter((line) => /\/\.\d+\.\w+\.part"/.test(line));
    expect(numbered).toHaveLength(isUpload ? 203 : 0);
  });

  test('a file that changes after its listing arrives as it is then, or is an error', async () => {
    const { at, file } = manyFiles(20);
    const changes = {
      file0: (path) => fs.appendFileSync(path, 'more'),
      file1: (path) => fs.truncateSync(path, 10),
      file2: (path) => fs.rmSync(path),
      file3: (path) => fs.chmodSync(path, 0o600),
    };
    const told = [];
    const filter = (path) => (changes[path.split('/')[1]]?.(at('from', path)), true);
    file('from/0/other', 'stays');
    const error = await failure(tree(server, at, { filter, onFile: (each) => told.push(each) }));
    expect(error.errors.map(({ code }) => code)).toEqual(['ENOENT']);
    expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
    expect(told).toHaveLength(21);
  });

  test.each(['skipExisting', 'update'])(
    '%s spares a file that appears after the listing',
    async (option) => {
      const { at, file, mkdir } = manyFiles(20);
      mkdir('to/0');
      const onFile = ({ target }) => target.endsWith('/file5') && file('to/0/file5', 'mine');
      expect(await tree(server, at, { [option]: true, onFile })).toMatchObject({
        files: 19,
        unchanged: 1,
      });
      expect(fs.readFileSync(at('to/0/file5'), 'utf8')).toBe('mine');
      expect(temporaries(at('to'))).toEqual([]);
    },
  );

  test('a folder that takes a name after the listing is EISDIR, and keeps its contents', async () => {
    const { at, file } = manyFiles(20);
    const onFile = ({ target }) => target.endsWith('/file5') && file('to/0/file5/inner', 'mine');
    expect(await outcomeOf(tree(server, at, { onFile }))).toBe('EISDIR');
    expect(fs.readFileSync(at('to/0/file5/inner'), 'utf8')).toBe('mine');
    expect(temporaries(at('to'))).toEqual([]);
  });

  test('an abort leaves only whole files', async () => {
    const { at } = manyFiles(600, 20_000);
    const via = await relayed(server, { roundTrip: 10 });
    const controller = new AbortController();
    afterTraffic(via, 6 * MIB, () => controller.abort());
    expect(await outcomeOf(tree(via, at, { signal: controller.signal }))).toBe('ABORT_ERR');
    const arrived = contentsOf(at('to'));
    expect(contentsOf(at('from'))).toMatchObject(arrived);
    expect(Object.keys(arrived).length).toBeLessThan(600);
  });

  test('update lists each folder of the target once, and asks about no unchanged file', async () => {
    const logging = await loggingServer();
    const { at, file } = manyFiles(100);
    await tree(server, at, { preserveTimes: true });
    file('from/1/file1', 'changed');
    file('from/1/new', 'new');
    expect(await tree(logging, at, { update: true })).toMatchObject({ files: 2, unchanged: 99 });
    expect(contentsOf(at('to'))).toEqual(contentsOf(at('from')));
    expect(logging.requests('opendir')).toHaveLength(6);
    const asked = logging.requests('lstat').filter((line) => /\/file\d+"/.test(line));
    expect(asked.filter((line) => !line.includes('/file1"'))).toEqual([]);
  });
});

test('an update from afar lists ahead by the local folders, and trusts only the server', async () => {
  const logging = await loggingServer();
  const { at, file, mkdir } = workspace();
  for (const name of ['a/b/c/d/same', 'a/b/new/file', 'was a folder']) file(`from/${name}`, name);
  for (const name of ['a/b/c/d/same', 'a/gone/deeper/mine']) file(`to/${name}`, name);
  fs.symlinkSync('a', at('from/link'));
  mkdir('to/was a folder/inner');
  const sftp = await (await open(await relayed(logging, { roundTrip: 40 }))).sftp();
  const error = await failure(sftp.download(at('from'), at('to'), { update: true }));
  expect(error.errors.map(({ code }) => code)).toEqual(['EISDIR']);
  expect(fs.readFileSync(at('to/a/b/new/file'), 'utf8')).toBe('a/b/new/file');
  expect(fs.readFileSync(at('to/a/gone/deeper/mine'), 'utf8')).toBe('a/gone/deeper/mine');
  const opened = logging.requests('opendir').map((line) => /from\/?(.*)"/.exec(line)[1]);
  expect(new Set(opened).size).toBe(opened.length);
  // The walk alone would reach a/b/new before a/b/c/d.
  expect(opened.indexOf('a/b/c/d')).toBeLessThan(opened.indexOf('a/b/new'));
});

test.each(COPIES)('%s repeats the batches of a lost connection', async (name, move) => {
  const { at } = manyFiles(600, 20_000);
  const via = await relayed(server, { roundTrip: 10 });
  afterTraffic(via, 5 * MIB, () => via.relay.cut());
  const result = await move(via, contentsFor(name, at('from')), at('to'));
  expect(result).toMatchObject({ files: 600, bytes: 600 * 20_000 });
  expect(via.relay.connections).toBeGreaterThan(1);
  expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
});

test('process.exit() in the middle of a download leaves no temporary file', async () => {
  const { at } = manyFiles(2000);
  for (const run of [1, 2, 3]) {
    const [from, to] = [at('from'), at(`to${run}`)];
    const body = `const sftp = await (await open()).sftp();
      setInterval(() => fs.existsSync('${to}/1') && fs.readdirSync('${to}/1').length > 20 && process.exit(3), 1);
      await sftp.download('${from}', '${to}');`;
    expect(await runScript(server, body)).toMatchObject({ status: 3 });
    expect(temporaries(to)).toEqual([]);
  }
});

test('a server that forbids renaming gets the tree without temporary files', async () => {
  const config = { Subsystem: `sftp ${tool('sftp-server')} -P rename,posix-rename` };
  const { at } = manyFiles(100);
  await (await (await open(await startSshd({ config }))).sftp()).upload(at('from'), at('to'));
  expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
});

describe('a far upload of middling files', () => {
  test('spreads over several channels', async () => {
    const logging = await loggingServer();
    const { at } = manyFiles(24, MIB);
    const sftp = await (await open(await relayed(logging, { roundTrip: 30 }))).sftp();
    await sftp.upload(at('from'), at('to'));
    expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
    expect(logging.requests('session opened').length).toBeGreaterThan(4);
  });

  test.each([100_000, MIB])('gives them back to commands, with files of %i bytes', async (size) => {
    const { at } = manyFiles(Math.floor((40 * MIB) / size), size);
    const via = await relayed(server, { roundTrip: 30, rate: 40 * MIB });
    const session = await open(via);
    let commands;
    afterTraffic(via, 12 * MIB, () => {
      commands = Promise.all(Array.from({ length: 9 }, () => session.exec('sleep 0.3; echo ran')));
    });
    const { bytes, files } = await (await session.sftp()).upload(at('from'), at('to'));
    expect((await commands).map(({ stdout }) => stdout)).toEqual(Array(9).fill('ran\n'));
    expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
    expect([files, bytes]).toEqual([Math.floor((40 * MIB) / size), files * size]);
  });
});
