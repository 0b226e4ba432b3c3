// A transfer harms nothing else, delivers the names that it was given, and ends with scp's modes.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { copy, LocalFileTransfer, resumeCopy, ScpFileTransfer, SftpFileTransfer } from 'libssh-ts';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import {
  contentsOf,
  failure,
  hashOf,
  MIB,
  modeOf,
  open,
  relayed,
  snapshot,
  until,
  workspace,
} from '../support/helpers.mjs';
import { FXP, startQuirkySftp, statusFor } from '../support/quirky.mjs';
import { at as remote } from '../support/sshcp.mjs';
import { account, startSshd, tool } from '../support/sshd.mjs';
import {
  contentsFor,
  COPIES,
  EXACT_SCP,
  EXACT_SFTP,
  outcomeOf,
  SCP_COPIES,
  SFTP_WAYS,
} from '../support/ways.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

const textOf = (file) => fs.readFileSync(file, 'utf8');
const isUpload = (name) => /up/.test(name);

describe.each(SFTP_WAYS)('%s', (name, move) => {
  const tree = (from, to, options, via = server) => move(via, contentsFor(name, from), to, options);

  test.each(['skipExisting', 'update'])(
    '%s spares files and links from files and links',
    async (option) => {
      const { file, at, mkdir } = workspace();
      for (const each of ['file', 'dangling', 'new'])
        fs.utimesSync(file(`from/${each}`, 'source'), 1000, 1000);
      fs.symlinkSync('file', at('from/link'));
      fs.lutimesSync(at('from/link'), 1000, 1000);
      mkdir('to');
      for (const each of ['file', 'link']) file(`to/${each}`, 'mine');
      fs.symlinkSync('nowhere', at('to/dangling'));
      const before = contentsOf(at('to'));
      expect(await tree(at('from'), at('to'), { [option]: true, symlinks: 'copy' })).toMatchObject({
        files: 1,
        unchanged: 2,
      });
      expect(contentsOf(at('to'))).toEqual({ ...before, new: hashOf(at('from/new')) });
    },
  );

  test('skipExisting spares a file that appears during the transfer', async () => {
    const { file, at, list } = workspace();
    const onProgress = () => fs.existsSync(at('to')) || file('to', 'mine');
    await move(await relayed(server, { rate: 8 * MIB }), file('from', 3 * MIB), at('to'), {
      skipExisting: true,
      onProgress,
    });
    expect([textOf(at('to')), list()]).toEqual(['mine', ['from', 'to']]);
  });

  test.each(['skipExisting', 'update'])(
    '%s does not spare what an aborted attempt wrote in place',
    async (option) => {
      const { file, at } = workspace();
      const [source, stop] = [file('from', 4 * MIB), new AbortController()];
      if (option === 'update') fs.utimesSync(file('to', 'old'), 1000, 1000);
      const options = { [option]: true, inPlace: true };
      const slow = await relayed(server, { rate: 4 * MIB });
      await failure(
        move(slow, source, at('to'), {
          ...options,
          signal: stop.signal,
          onProgress: () => stop.abort(),
        }),
      );
      await move(server, source, at('to'), options);
      expect(hashOf(at('to'))).toBe(hashOf(source));
    },
  );

  test('a dry run tells the files, and writes nothing', async () => {
    const { file, at, list } = workspace();
    file('from/sub/a', 'text');
    const told = [];
    await tree(at('from'), at('to'), { dryRun: true, onFile: (each) => told.push(each) });
    expect(told).toMatchObject([
      { target: expect.stringMatching(/to\/sub\/a$/), size: 4, unchanged: false },
    ]);
    expect(list()).toEqual(['from']);
  });

  test('verify catches a wrong byte', async () => {
    const flip = (packet) =>
      void (
        [FXP.WRITE, FXP.DATA].includes(packet[0]) &&
        flips-- > 0 &&
        (packet[packet.length - 1] ^= 1)
      );
    let flips = 1;
    const { file } = workspace();
    const faulty = await startQuirkySftp({ request: flip, reply: flip });
    expect(
      await outcomeOf(move(faulty, file('from', 1000), file('to', 'old'), { verify: true })),
    ).toBe('VERIFY_FAILED');
  });

  test('a folder that is copied onto itself stays as it is', async () => {
    const { file, at } = workspace();
    for (let i = 0; i < 300; i++) file(`tree/${i % 2}/${i}`, 100);
    const before = snapshot(at('tree'));
    await tree(at('tree'), at('tree'));
    expect(snapshot(at('tree'))).toEqual(before);
  });

  test('sticky folders stay so, and a setgid folder passes on its bit and its group', async () => {
    const { file, mkdir, at } = workspace();
    file('from/team/deep/file', 'text');
    mkdir('from/drop', 0o1777);
    fs.chmodSync(at('from/team/deep'), 0o755);
    // Only root can give a folder a group that its writer is not in.
    const group = process.getuid() === 0 ? 4242 : account.gid;
    fs.chownSync(mkdir('to/team'), account.uid, group);
    fs.chmodSync(at('to/team'), 0o2755);
    for (const attempt of [1, 2]) {
      await tree(at('from'), at('to'));
      expect([
        attempt,
        ...['team', 'team/deep', 'drop'].map((each) => modeOf(at('to', each))),
      ]).toEqual([attempt, 0o2755, 0o2755, 0o1777]);
      expect(fs.statSync(at('to/team/deep/file')).gid).toBe(group);
    }
  });

  test('modes are the same after an abort and two more attempts, also for read-only files and folders', async () => {
    const { file, mkdir, at } = workspace();
    mkdir('from/open', 0o777);
    for (let i = 0; i < 40; i++) file(`from/${i % 2 ? 'open' : 'locked'}/${i}`, 100_000, 0o444);
    fs.chmodSync(at('from/locked'), 0o555);
    mkdir('to');
    const stop = new AbortController();
    const options = {
      preserveTimes: true,
      concurrency: 4,
      signal: stop.signal,
      onProgress: ({ files }) => files > 2 && stop.abort(),
    };
    expect(
      await outcomeOf(
        tree(at('from'), at('to'), options, await relayed(server, { rate: 4 * MIB })),
      ),
    ).toBe('ABORT_ERR');
    for (const attempt of [2, 3]) {
      await tree(at('from'), at('to'), { preserveTimes: true });
      expect([attempt, snapshot(at('to'))]).toEqual([attempt, snapshot(at('from'))]);
    }
  });
});

describe.each([...SFTP_WAYS, ...EXACT_SCP, ...SCP_COPIES])('%s', (name, move) => {
  const inPlace = name === 'scp.upload()' ? undefined : true;

  test('a file that is copied onto itself, or onto a hard link to it, stays whole', async () => {
    const { file, at } = workspace();
    const source = file('closed/file', MIB);
    fs.linkSync(source, at('closed/twin'));
    const before = hashOf(source);
    fs.chmodSync(at('closed'), 0o555);
    for (const [target, options] of [
      [source, { inPlace }],
      [at('closed/twin'), { inPlace }],
      ...(isUpload(name) ? [[source, {}]] : []),
    ]) {
      expect([await outcomeOf(move(server, source, target, options)), hashOf(source)]).toEqual([
        'success',
        before,
      ]);
    }
  });

  test('a folder that is copied into itself ends', async () => {
    const { file, mkdir, at } = workspace();
    file('tree/file', 'text');
    mkdir('tree/a/b');
    const outcome = await outcomeOf(move(server, at('tree'), at('tree/a/b/backup')));
    expect(['success', 'EINVAL']).toContain(outcome);
    expect(Object.keys(snapshot(at('tree'))).sort()).toEqual([
      '.',
      'a',
      'a/b',
      'a/b/backup',
      'a/b/backup/a',
      'a/b/backup/a/b',
      'a/b/backup/file',
      'file',
    ]);
  });

  test('a subfolder with the name of the target is copied like any other', async () => {
    const { file, at } = workspace();
    file('from/to/to/file', 'text');
    await move(server, at('from'), at('to'));
    expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
  });

  test.each([undefined, inPlace])(
    'a link at the target makes no file of a tree overwrite another (inPlace: %s)',
    async (isInPlace) => {
      const { file, at } = workspace();
      for (const each of ['default', 'local', 'first', 'second', 'v2/file', 'current/file'])
        file(`from/${each}`, each);
      file('to/default', 'old');
      file('to/v2/file', 'old');
      file('outside', 'old');
      for (const [link, target] of Object.entries({
        local: 'default',
        current: 'v2',
        first: '../outside',
        second: '../outside',
      }))
        fs.symlinkSync(target, at('to', link));
      expect(
        await outcomeOf(
          move(server, contentsFor(name, at('from')), at('to'), { inPlace: isInPlace }),
        ),
      ).toBe('UNSAFE_NAME');
      const arrived = ['default', 'local', 'first', 'second', 'v2/file'];
      expect(arrived.map((each) => textOf(at('to', each)))).toEqual(arrived);
    },
  );

  test.each(['$HOME', 'My\\ Files'])('%s does not become a new folder', async (odd) => {
    const { file, at, list } = workspace();
    file('from/file', 'text');
    expect([await outcomeOf(move(server, at('from'), at(odd))), list()]).toEqual([
      'EINVAL',
      ['from'],
    ]);
  });

  if (!isUpload(name))
    test('a replaced file keeps its ACL, and gets none that it lacked', async () => {
      const { file, at } = workspace();
      const aclOf = (target) => execFileSync('getfacl', ['-cnp', target], { encoding: 'utf8' });
      const targets = [file('to/with', 'old', 0o600), file('to/without', 'old')];
      execFileSync('setfacl', ['-m', 'u:1234:rw', targets[0]]);
      execFileSync('setfacl', ['-dm', 'u:4321:r', at('to')]);
      const before = targets.map(aclOf);
      for (const target of targets) await move(server, file('from', 'new'), target);
      expect([targets.map(aclOf), targets.map(textOf)]).toEqual([before, ['new', 'new']]);
    });

  if (!(isUpload(name) && /scp/i.test(name)))
    test('an abort that comes after the target was replaced is no rejection', async () => {
      const { file } = workspace();
      const [source, target, stop] = [
        file('from', 'new'),
        file('to', 'old'),
        new AbortController(),
      ];
      const moving = outcomeOf(
        move(await relayed(server, { roundTrip: 60 }), source, target, { signal: stop.signal }),
      );
      await until(() => textOf(target) === 'new');
      stop.abort();
      expect(await moving).toBe('success');
    });
});

test('an upload still follows a link that leads out of its tree', async () => {
  const { file, mkdir, at, list } = workspace();
  file('from/data/file', 'text');
  mkdir('to');
  fs.symlinkSync(mkdir('elsewhere'), at('to/data'));
  await EXACT_SFTP[0][1](server, at('from'), at('to'));
  expect(list('elsewhere')).toEqual(['file']);
});

test('skipExisting fails where the server does not tell what is there', async () => {
  const { file } = workspace();
  const blind = await startQuirkySftp({
    request: (asked) =>
      [FXP.STAT, FXP.LSTAT].includes(asked[0]) ? statusFor(asked, 3) : undefined,
  });
  const target = file('to', 'mine');
  const error = await failure(
    EXACT_SFTP[0][1](blind, file('from', 'new'), target, { skipExisting: true }),
  );
  expect([error.code, /skipExisting/.test(error.message), textOf(target)]).toEqual([
    'EACCES',
    true,
    'mine',
  ]);
});

describe.each([...COPIES, ...SCP_COPIES])('the operands of %s', (name, move) => {
  test('a wildcard matches names that are not UTF-8', async () => {
    const { file, mkdir, at } = workspace();
    file('from/plain.txt', 'a');
    fs.writeFileSync(Buffer.from(at('from/caf\xe9.txt'), 'latin1'), 'b');
    await move(server, at('from/*.txt'), mkdir('to'));
    expect(fs.readdirSync(at('to'), 'latin1').sort()).toEqual(['caf\xe9.txt', 'plain.txt']);
  });

  test('a name that exists is no pattern', async () => {
    const { file, mkdir, at, list } = workspace();
    file('a1', 'other');
    await move(server, file('a[1]', 'mine'), mkdir('to'));
    expect([list('to'), textOf(at('to/a[1]'))]).toEqual([['a[1]'], 'mine']);
  });

  test('each name in braces arrives or is an error', async () => {
    const { file, at, list } = workspace();
    file('from/a.txt', 'a');
    expect([await outcomeOf(move(server, at('from/{a,b}.txt'), at('to'))), list('to')]).toEqual([
      'ENOENT',
      ['a.txt'],
    ]);
  });

  test.each([[['a/x', 'b/x']], [['?/x']]])(
    'two sources with one name, as %j, are an error',
    async (operands) => {
      const { file, mkdir, at } = workspace();
      for (const each of ['a/x', 'b/x']) file(each, each);
      expect(
        await outcomeOf(
          move(
            server,
            operands.map((each) => at(each)),
            mkdir('to'),
          ),
        ),
      ).toBe('EEXIST');
    },
  );

  test('a link at the target makes no source overwrite another', async () => {
    const { file, at } = workspace();
    file('to/default', 'old');
    fs.symlinkSync('default', at('to/local'));
    await move(server, [file('default', 'default'), file('local', 'local')], at('to'));
    expect([textOf(at('to/default')), textOf(at('to/local'))]).toEqual(['default', 'local']);
  });

  test('an escaped target reaches the real folder, and a variable is an error', async () => {
    const { file, mkdir, at, list } = workspace();
    mkdir('My Files');
    const source = file('file', 'text');
    await move(server, source, `${at('My\\ Files')}/`);
    for (const odd of ['$HOME/', '${dest}/sub/', '$HOME'])
      expect([odd, await outcomeOf(move(server, source, at(odd)))]).toEqual([odd, 'EINVAL']);
    expect([list(), list('My Files')]).toEqual([['My Files', 'file'], ['file']]);
  });
});

test.each(COPIES)(
  '%s: brackets in the name of a folder that exists are no wildcard',
  async (_, move) => {
    const { file, mkdir, at, list } = workspace();
    file('run[1]/mine.txt', 'a');
    file('run1/other.txt', 'b');
    await move(server, at('run[1]/*.txt'), mkdir('to'));
    expect(list('to')).toEqual(['mine.txt']);
  },
);

describe.each(COPIES)('resuming %s', (_, move) => {
  async function interrupt(from, to, options) {
    const stop = new AbortController();
    const onProgress = ({ bytes }) => bytes > MIB && stop.abort();
    expect(
      await outcomeOf(
        move(server, from, to, { ...options, bitsPerSecond: 4e7, signal: stop.signal, onProgress }),
      ),
    ).toBe('ABORT_ERR');
  }

  test.each([
    { skipExisting: true },
    { update: true },
    { skipExisting: true, verify: true },
    { skipExisting: true, inPlace: true },
    { update: true, inPlace: true },
  ])('with %j spares what it spared, and finishes what it began', async (options) => {
    const { file, at } = workspace();
    fs.utimesSync(file('from/notes', 'stale copy'), 1000, 1000);
    file('from/big', 4 * MIB);
    file('to/notes', 'newer work');
    await interrupt(`${at('from')}/.`, at('to'), { ...options, checkpoint: at('state') });
    fs.chmodSync(at('from/notes'), 0o640);
    fs.utimesSync(at('from/notes'), 2000, 2000);
    await resumeCopy(at('state'), { bitsPerSecond: 1e10 });
    expect([textOf(at('to/notes')), hashOf(at('to/big'))]).toEqual([
      'newer work',
      hashOf(at('from/big')),
    ]);
  });

  test('replaces a read-only file of its own whose source has changed', async () => {
    const { file, at } = workspace();
    file('from/object', 'first', 0o444);
    file('from/big', 4 * MIB, 0o444);
    await interrupt(at('from'), at('to'), { checkpoint: at('state') });
    fs.rmSync(at('from/object'));
    file('from/object', 'the second', 0o444);
    await resumeCopy(at('state'), { bitsPerSecond: 1e10 });
    expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
  });
});

test('a checkpoint of the first release, which recorded a spared file as done, resumes and spares it', async () => {
  const { file, at, folder, list } = workspace();
  const stored = JSON.parse(
    fs
      .readFileSync(new URL('../fixtures/checkpoint-1.json', import.meta.url), 'utf8')
      .replaceAll('/tmp/example', folder),
  );
  file('from/notes', 'stale copy');
  fs.utimesSync(file('from/big', Buffer.alloc(4 * MIB, 'big')), 1797715679, 1797715679);
  file('to/from/notes', 'newer work');
  stored.sha256 = createHash('sha256').update(JSON.stringify(stored.copy)).digest('hex');
  const { partial } = stored.copy.files.find((each) => each.partial);
  fs.writeFileSync(partial.path, Buffer.alloc(partial.ranges[0][1], 'big'));
  const { bytes } = await resumeCopy(file('state', JSON.stringify(stored)), {
    sftpServer: tool('sftp-server'),
    bitsPerSecond: 1e10,
  });
  expect([textOf(at('to/from/notes')), hashOf(at('to/from/big'))]).toEqual([
    'newer work',
    hashOf(at('from/big')),
  ]);
  expect([list('to/from'), bytes]).toEqual([['big', 'notes'], 4 * MIB - partial.ranges[0][1]]);
});

test('SCP refuses to promise what it cannot do with links', async () => {
  const error = await failure(
    copy(remote('x'), workspace().folder, { protocol: 'scp', symlinks: 'skip' }),
  );
  expect(error.message).toContain('options.symlinks');
});

describe.each([
  ['SFTP', async () => new SftpFileTransfer(await open(server))],
  ['SCP', async () => new ScpFileTransfer(await open(server))],
  ['the local disk', async () => new LocalFileTransfer()],
])('FileTransfer on %s', (name, make) => {
  async function connected() {
    const files = await make();
    await files.connect();
    return files;
  }

  test.each([{}, { size: 3 }])(
    'send(%j) follows a link, writes into a pipe, and keeps an owner',
    async (options) => {
      const [{ file, at }, files] = [workspace(), await connected()];
      const { uid } = fs.statSync(file('real', 'old', 0o600));
      fs.symlinkSync('real', at('link'));
      execFileSync('mkfifo', ['-m', '666', at('pipe')]);
      const reader = fs.openSync(at('pipe'), 'r+');
      onTestFinished(() => fs.closeSync(reader));
      for (const target of ['link', 'pipe'])
        await pipeline(['new'], await files.send(at(target), options));
      expect([
        fs.readlinkSync(at('link')),
        textOf(at('real')),
        fs.statSync(at('real')).uid,
      ]).toEqual(['real', 'new', uid]);
      expect([fs.statSync(at('pipe')).isFIFO(), fs.readSync(reader, Buffer.alloc(9))]).toEqual([
        true,
        3,
      ]);
    },
  );

  test.each([{}, { inPlace: true }])(
    'a file sent onto itself in a closed folder stays whole (%j)',
    async (options) => {
      const [{ file, at }, files] = [workspace(), await connected()];
      const source = file('closed/file', 20 * MIB);
      const before = hashOf(source);
      fs.chmodSync(at('closed'), 0o555);
      await pipeline(await files.receive(source), await files.send(source, options));
      expect(hashOf(source)).toBe(before);
    },
  );

  test('a name that is not UTF-8 is listed, and leads to its file', async () => {
    const [{ at, folder }, files] = [workspace(), await connected()];
    fs.writeFileSync(Buffer.from(at('caf\xe9'), 'latin1'), 'text');
    const [{ path }] = await files.list(folder);
    await pipeline(await files.receive(path), await files.send(`${path}2`));
    expect(fs.readFileSync(Buffer.from(at('caf\xe92'), 'latin1'), 'utf8')).toBe('text');
  });

  if (name !== 'the local disk')
    test('a write-protected file is not replaced', async () => {
      const [{ file, list }, files] = [workspace(), await connected()];
      const target = file('file', 'old', 0o444);
      const sending = files.send(target).then((stream) => pipeline(['new'], stream));
      expect([await outcomeOf(sending), textOf(target), list()]).toEqual([
        'EACCES',
        'old',
        ['file'],
      ]);
    });
});

test('FileTransfer on SCP reads the cause from a message that arrives in pieces', async () => {
  const { file, folder } = workspace();
  const pieces = ['cat: write error: ', 'No space left on device', '\\n'];
  const prints = pieces.map((piece) => `printf '${piece}' >&2; sleep 0.1`).join('\n');
  file('cat', `#!/bin/sh\n${prints}\nexit 1`, 0o755);
  const ForceCommand = `PATH=${folder}:$PATH; eval "$SSH_ORIGINAL_COMMAND"`;
  const files = new ScpFileTransfer(await open(await startSshd({ config: { ForceCommand } })));
  await files.connect();
  const sending = files.send(`${folder}/file`).then((stream) => pipeline(['new'], stream));
  expect(await outcomeOf(sending)).toBe('ENOSPC');
});
