// After a success, every target equals one version of its source.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { LocalFileTransfer, resumeCopy, ScpFileTransfer, SftpFileTransfer } from 'libssh-ts';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  failure,
  hashOf,
  MIB,
  modeOf,
  open,
  openSftp,
  relayed,
  runScript,
  sha256,
  workspace,
} from '../support/helpers.mjs';
import { startSshd, tool, writeOwned } from '../support/sshd.mjs';
import {
  afterTraffic,
  BETWEEN_SERVERS,
  contentsFor,
  COPIES,
  EXACT_SCP,
  outcomeOf,
  SFTP_WAYS,
} from '../support/ways.mjs';

let server, sftpOnly;
beforeAll(async () => {
  [server, sftpOnly] = await Promise.all([
    startSshd(),
    startSshd({ config: { ForceCommand: tool('sftp-server') } }),
  ]);
});

const SIZE = 8 * MIB;
const rewrite = (file, size) => fs.writeFileSync(file, randomBytes(size), { flag: 'r+' });
const replace = (file, size, mode) =>
  fs.renameSync(writeOwned(`${file}.new`, randomBytes(size), mode), file);
/** Within the second in which the file was written, a change looks like this to SFTP. */
function keepingTimes(file, change) {
  const { atime, mtime } = fs.statSync(file);
  change();
  fs.utimesSync(file, atime, mtime);
}
/** A time that is still recent when a slow machine has connected. */
const makeRecent = (file) => fs.utimesSync(file, Date.now() / 1000, Date.now() / 1000 + 20);

const CHANGES = [
  ['rewritten', (file) => rewrite(file, SIZE)],
  ['rewritten within the same second', (file) => keepingTimes(file, () => rewrite(file, SIZE))],
  ['rewritten and longer', (file) => rewrite(file, SIZE + 1000)],
  ['cut', (file) => fs.truncateSync(file, SIZE - MIB)],
];

describe.each([...SFTP_WAYS, ...BETWEEN_SERVERS, ...EXACT_SCP])('%s', (name, move) => {
  /** Changes the source a megabyte into its transfer. Gives the outcome, and which version the target has. */
  async function changing(change, { via = server, cuts, ...options } = {}) {
    const { file, list } = workspace();
    const [source, target] = [file('source', SIZE), file('target', 'old')];
    makeRecent(source);
    const versions = { [hashOf(source)]: 'first', [hashOf(target)]: 'old' };
    const far = await relayed(via, { rate: 24 * MIB });
    afterTraffic(far, MIB, () => {
      change(source);
      versions[hashOf(source)] = 'second';
      if (cuts) far.relay.cut();
    });
    const outcome = await outcomeOf(move(far, source, target, options));
    expect(list()).toEqual(['source', 'target']);
    // The server's scp writes in place, and names its own reason for a file that shrinks.
    if (name.startsWith('scp') && outcome !== 'success') return 'FILE_CHANGED, old';
    return `${outcome}, ${versions[hashOf(target)]}`;
  }
  const RIGHT = ['success, first', 'success, second', 'FILE_CHANGED, old'];

  test.each(CHANGES)('a source that is %s never arrives mixed', async (_, change) => {
    expect(RIGHT).toContain(await changing(change));
  });

  test('a source that is appended to arrives', async () => {
    expect(await changing((file) => fs.appendFileSync(file, 'more'))).toMatch(
      /^success, (first|second)$/,
    );
  });

  if (name.startsWith('copy')) {
    test.each([
      ['a longer file', (file) => replace(file, SIZE + 1000)],
      ['a shorter file', (file) => replace(file, SIZE - 1000)],
      ['its like within the same second', (file) => keepingTimes(file, () => replace(file, SIZE))],
    ])(
      'a source that is replaced by %s at a reconnection never arrives mixed',
      async (_, change) => {
        expect(RIGHT).toContain(await changing(change, { cuts: true }));
      },
    );
  }

  if (!name.startsWith('scp')) {
    test('without a shell, a rewrite within the same second is noticed too', async () => {
      expect(RIGHT).toContain(await changing(CHANGES[1][1], { via: sftpOnly }));
    });
  }

  test.each([600_000, 200_000])(
    'a file that is replaced by one of %i bytes after its listing arrives whole',
    async (size) => {
      const { file, at } = workspace();
      const source = file('from/file', 400_000);
      fs.utimesSync(source, 1e9, 1e9);
      const before = hashOf(source);
      const filter = () => (replace(source, size, 0o600), true);
      const verify = name.startsWith('scp') ? undefined : true;
      await move(server, contentsFor(name, at('from')), at('to'), { filter, verify });
      // The server's scp has opened the file before the filter is asked, and may send the old one.
      if (name === 'scp.download()')
        expect([before, hashOf(source)]).toContain(hashOf(at('to/file')));
      else expect([hashOf(at('to/file')), modeOf(at('to/file'))]).toEqual([hashOf(source), 0o600]);
    },
  );
});

test("a tree's file that is rewritten while SCP announces it is downloaded again", async () => {
  const { file, at } = workspace();
  const source = file('from/sub/file', 1000);
  const filter = (path) => (path === 'sub/file' && rewrite(source, 3000), true);
  expect(await (await open(server)).scp.download(at('from'), at('to'), { filter })).toMatchObject({
    files: 1,
  });
  expect(hashOf(at('to/sub/file'))).toBe(hashOf(source));
});

test.each(COPIES)(
  '%s: a rewrite within the same second is noticed across a resume without a shell',
  async (_, move) => {
    const { file, at } = workspace();
    const source = file('source', SIZE);
    makeRecent(source);
    const stop = new AbortController();
    const onProgress = ({ bytes }) => bytes > MIB && stop.abort();
    await failure(
      move(sftpOnly, source, at('target'), {
        checkpoint: at('state'),
        bitsPerSecond: 6e7,
        signal: stop.signal,
        onProgress,
      }),
    );
    keepingTimes(source, () => rewrite(source, SIZE));
    await resumeCopy(at('state'), { bitsPerSecond: 1e10 });
    expect(hashOf(at('target'))).toBe(hashOf(source));
  },
);

describe.each([
  ['SFTP', async () => new SftpFileTransfer(await open(server))],
  ['SCP', async () => new ScpFileTransfer(await open(server))],
  ['the local disk', async () => new LocalFileTransfer()],
])('FileTransfer.receive() from %s', (_, make) => {
  async function receiving(change) {
    const source = workspace().file('source', 40 * MIB);
    makeRecent(source);
    const files = await make();
    await files.connect();
    const stream = await files.receive(source);
    async function* changed() {
      let isFirst = true;
      for await (const chunk of stream) {
        if (isFirst) change(source);
        isFirst = false;
        yield chunk;
      }
    }
    return { source, received: buffer(changed()) };
  }

  test('a rewrite fails the stream', async () => {
    const { received } = await receiving((file) => rewrite(file, 40 * MIB));
    expect(await outcomeOf(received)).toBe('FILE_CHANGED');
  });

  test('an append is passed on', async () => {
    const { source, received } = await receiving((file) => fs.appendFileSync(file, 'more'));
    expect(sha256(await received)).toBe(hashOf(source));
  });
});

describe('a beginWrite() that nobody awaits', () => {
  async function failingWrite() {
    const sftp = await openSftp(server);
    const file = await sftp.open('/dev/full', 'w');
    return { sftp, file, request: await file.beginWrite('text', 0) };
  }

  test.each([
    ["the file's close()", ({ file }) => file.close()],
    ["the file's sync()", ({ file }) => file.sync()],
    ["the Sftp's close()", ({ sftp }) => sftp.close()],
  ])('is reported by %s', async (_, report) => {
    expect(await failure(report(await failingWrite()))).toMatchObject({
      operation: 'write',
      code: 'SFTP_FAILURE',
    });
  });

  test('is reported once', async () => {
    const { sftp, file, request } = await failingWrite();
    await failure(request.wait());
    expect([await file.close(), await sftp.close()]).toEqual([undefined, undefined]);
  });

  test('is a process warning when only the session is closed', async () => {
    const body = `const session = await open(), file = await (await session.sftp()).open('/dev/full', 'w');
      await file.beginWrite('text', 0); await session.close();`;
    expect((await runScript(server, body)).stderr).toContain('LIBSSH_TS_WRITE_FAILED');
  });
});

// The larger download lasts long enough for the target's start to be hashed meanwhile too.
test.each([128, 224])(
  'a download of a new file of %i MiB, whose start is hashed meanwhile, still shows a hidden rewrite',
  async (size) => {
    const { file, at } = workspace();
    const outcomes = [false, true].map(async (rewrites) => {
      const source = file(`source-${rewrites}`, Buffer.alloc(size * MIB));
      makeRecent(source);
      const far = await relayed(server, { rate: 24 * MIB });
      afterTraffic(far, MIB, () => rewrites && keepingTimes(source, () => rewrite(source, 1000)));
      return outcomeOf((await openSftp(far)).download(source, at(`target-${rewrites}`)));
    });
    expect(await Promise.all(outcomes)).toEqual(['success', 'FILE_CHANGED']);
  },
);
