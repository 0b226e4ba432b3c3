// Servers that we know nothing about, each with one way to punish a client that takes it for OpenSSH.
import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { connect, Key, SftpFileTransfer } from 'libssh-ts';
import { describe, expect, test } from 'vitest';
import {
  contentsOf,
  failure,
  hashOf,
  MIB,
  open,
  openSftp,
  relayed,
  workspace,
} from '../support/helpers.mjs';
import { hostKey, startServer } from '../support/own-server.mjs';
import {
  editAttributes,
  firstField,
  FXP,
  packet,
  startFakeServer,
  startQuirkySftp,
  statusFor,
  str,
} from '../support/quirky.mjs';
import { startSshd, tool } from '../support/sshd.mjs';
import {
  contentsFor,
  COPIES,
  EXACT_SCP,
  EXACT_SFTP,
  outcomeOf,
  SCP_COPIES,
  SFTP_WAYS,
} from '../support/ways.mjs';

const [WRITE, CREATE_AND_TRUNCATE] = [2, 0x18];
const UPLOADS = [EXACT_SFTP[0], COPIES[0]];
const DOWNLOADS = [EXACT_SFTP[1], COPIES[1]];
const plain = (quirks) => startQuirkySftp({ extensions: false, ...quirks });
const refusing = (isRefused, status) => ({
  request: (asked) => (isRefused(asked) ? statusFor(asked, status) : undefined),
});
const opensForWriting = (asked) =>
  asked[0] === FXP.OPEN && asked.readUInt32BE(firstField(asked).end) & WRITE;

function sampleTree() {
  const space = workspace();
  for (let i = 0; i < 30; i++) space.file(`from/${i % 3}/${i}`, i < 28 ? 40_000 : 400_000);
  fs.utimesSync(space.at('from/0/0'), 1e9, 1e9);
  return space;
}

describe.each(UPLOADS)('%s', (name, move) => {
  test.each([false, true])(
    "a server that empties a file at each open gets it whole (OpenSSH's extensions: %s)",
    async (extensions) => {
      const request = (asked) => {
        if (!opensForWriting(asked)) return;
        const { end } = firstField(asked);
        asked.writeUInt32BE(asked.readUInt32BE(end) | CREATE_AND_TRUNCATE, end);
      };
      const { file, list } = workspace();
      const [from, to] = [file('from', 13 * MIB), file('to', 'old')];
      await move(
        await relayed(await startQuirkySftp({ request, extensions }), { roundTrip: 30 }),
        from,
        to,
      );
      expect([hashOf(to), list()]).toEqual([hashOf(from), ['from', 'to']]);
    },
  );

  test.each([
    [undefined, false],
    [true, true],
  ])(
    'with randomAccess %s, a second handle on an unknown server is %s',
    async (randomAccess, expected) => {
      let opens = 0;
      const server = await plain({ request: (asked) => void (opensForWriting(asked) && opens++) });
      const { file, at } = workspace();
      const thrifty = name.startsWith('copy') ? { connections: 3 } : {};
      await move(await relayed(server, { roundTrip: 30 }), file('from', 13 * MIB), at('to'), {
        randomAccess,
        ...thrifty,
      });
      expect([hashOf(at('to')), opens > 1]).toEqual([hashOf(at('from')), expected]);
    },
  );

  describe.each([
    ['renames fail', refusing((asked) => asked[0] === FXP.RENAME, 4)],
    [
      'other extensions fail',
      refusing((asked) => asked[0] === FXP.OPEN && !firstField(asked).text.endsWith('.csv'), 4),
    ],
    [
      'other names are forbidden',
      refusing((asked) => asked[0] === FXP.OPEN && !firstField(asked).text.endsWith('/to.csv'), 3),
    ],
    [
      'stat is forbidden',
      refusing((asked) => [FXP.STAT, FXP.LSTAT, FXP.FSTAT].includes(asked[0]), 3),
    ],
    ['attributes fail', refusing((asked) => [FXP.SETSTAT, FXP.FSETSTAT].includes(asked[0]), 4)],
  ])('a drop box where %s', (_, quirks) => {
    test.each(['new', 'old'])('takes a file (%s)', async (age) => {
      const { file, at, list } = workspace();
      if (age === 'old') file('to.csv', 'old');
      await move(await plain(quirks), file('from', 400_000), at('to.csv'));
      expect([hashOf(at('to.csv')), list()]).toEqual([hashOf(at('from')), ['from', 'to.csv']]);
    });
  });

  test('where no new file can be made, the old one stays and the error names inPlace', async () => {
    const { file } = workspace();
    const to = file('to', 'old');
    const full = await plain(
      refusing((asked) => asked[0] === FXP.OPEN && firstField(asked).text !== to, 4),
    );
    expect((await failure(move(full, file('from', 'new'), to))).message).toContain(
      'options.inPlace',
    );
    expect(fs.readFileSync(to, 'utf8')).toBe('old');
  });

  test('a server that collects each file at its close is an error that names inPlace, which works', async () => {
    const { file, mkdir, at, list } = workspace();
    const [from, box, taken] = [file('from', 'new'), mkdir('box'), mkdir('taken')];
    const reply = (_, asked) => {
      if (asked?.[0] === FXP.CLOSE)
        for (const each of list('box')) fs.renameSync(`${box}/${each}`, `${taken}/${each}`);
    };
    const collector = await plain({ reply });
    expect((await failure(move(collector, from, at('box/to')))).message).toContain(
      'options.inPlace',
    );
    await move(collector, from, at('box/to'), { inPlace: true, preserveTimes: true });
    expect(hashOf(at('taken/to'))).toBe(hashOf(from));
  });

  test('times are set by path where a handle refuses them, and are an error where both do', async () => {
    const { file, at } = workspace();
    fs.utimesSync(file('from', 'text'), 1e9, 1e9);
    const upload = async (types) =>
      move(await plain(refusing((asked) => types.includes(asked[0]), 8)), at('from'), at('to'), {
        preserveTimes: true,
      });
    await upload([FXP.FSETSTAT]);
    expect(fs.statSync(at('to')).mtimeMs).toBe(1e12);
    expect((await failure(upload([FXP.FSETSTAT, FXP.SETSTAT]))).message).toContain(
      'options.preserveTimes',
    );
  });

  test('a folder is not replaced by a file where stat is forbidden', async () => {
    const { file, at, list } = workspace();
    file('to/precious', 'text');
    await failure(
      move(
        await plain(refusing((asked) => [FXP.STAT, FXP.LSTAT].includes(asked[0]), 3)),
        file('from', 'new'),
        at('to'),
      ),
    );
    expect([list(), list('to')]).toEqual([['from', 'to'], ['precious']]);
  });
});

describe.each(SFTP_WAYS)('%s', (name, move) => {
  async function expectWholeTree(quirks, options) {
    const { at } = sampleTree();
    await move(await plain(quirks), contentsFor(name, at('from')), at('to'), options);
    expect(contentsOf(at('to'))).toEqual(contentsOf(at('from')));
    return at;
  }

  test.each([
    [1, 4],
    [3, 3],
  ])(
    'a server that allows %i open handles, and refuses more with status %i, gets a tree',
    async (most, status) => {
      const counts = new Map();
      let refusals = 0;
      const request = (asked, channel) => {
        const change = [FXP.OPEN, FXP.OPENDIR].includes(asked[0])
          ? 1
          : asked[0] === FXP.CLOSE
            ? -1
            : 0;
        const count = (counts.get(channel) ?? 0) + change;
        if (count > most) return (refusals++, statusFor(asked, status));
        counts.set(channel, count);
      };
      await expectWholeTree({ request });
      expect(refusals).toBeGreaterThan(0);
    },
  );

  test('a server that gives every file the same handle gets a tree', async () => {
    const [latest, channelOf] = [new Map(), new WeakMap()];
    let opens = 0;
    const request = (asked, channel) => {
      channelOf.set(asked, channel);
      if ([FXP.CLOSE, FXP.READ, FXP.WRITE, FXP.FSTAT, FXP.FSETSTAT, FXP.READDIR].includes(asked[0]))
        latest.get(channel).copy(asked, 9);
    };
    const reply = (answer, asked) => {
      if (answer[0] !== FXP.HANDLE) return undefined;
      opens++;
      latest.set(channelOf.get(asked), answer.subarray(9));
      return packet(FXP.HANDLE, answer.readUInt32BE(1), str('same'));
    };
    await expectWholeTree({ request, reply });
    expect(opens).toBeGreaterThan(30);
  });

  if (DOWNLOADS.some(([download]) => download === name))
    test.each([
      ['listings have no types', [FXP.READDIR], (found) => (found.mode &= 0o777)],
      [
        'listings have no attributes',
        [FXP.READDIR],
        (found) => Object.keys(found).forEach((key) => delete found[key]),
      ],
      [
        'nothing tells a type',
        [FXP.READDIR, FXP.STAT, FXP.LSTAT, FXP.FSTAT],
        (found) => delete found.mode,
      ],
      [
        'listed sizes are too small',
        [FXP.READDIR],
        (found) => (found.size = (found.size * 3n) / 4n),
      ],
      [
        'all sizes are too small',
        [FXP.READDIR, FXP.STAT, FXP.LSTAT, FXP.FSTAT],
        (found) => (found.size = (found.size * 3n) / 4n),
      ],
      [
        'all sizes are too large',
        [FXP.READDIR, FXP.STAT, FXP.LSTAT, FXP.FSTAT],
        (found) => (found.size *= 2n),
      ],
    ])('a tree arrives where %s', async (_, types, edit) => {
      const reply = (answer, asked) =>
        types.includes(asked?.[0]) ? editAttributes(answer, edit) : undefined;
      const at = await expectWholeTree({ reply }, { preserveTimes: true });
      expect(fs.statSync(at('to/0/0')).mtimeMs).toBe(1e12);
    });
});

test('a recursive removal works where listings have no types', async () => {
  const { at, list } = sampleTree();
  const reply = (answer, asked) =>
    asked?.[0] === FXP.READDIR
      ? editAttributes(answer, (found) => (found.mode &= 0o777))
      : undefined;
  await (await openSftp(await plain({ reply }))).rm(at('from'), { recursive: true });
  expect(list()).toEqual([]);
});

test('a server without links keeps the file that a link would have replaced', async () => {
  const { file, mkdir, at } = workspace();
  fs.symlinkSync('elsewhere', `${mkdir('from')}/name`);
  file('to/name', 'old');
  const sftp = await openSftp(await plain(refusing((asked) => asked[0] === FXP.SYMLINK, 4)));
  expect(await outcomeOf(sftp.upload(at('from'), at('to')))).toBe('SFTP_FAILURE');
  expect(fs.readFileSync(at('to/name'), 'utf8')).toBe('old');
});

test.each([
  ['renames fail', refusing((asked) => asked[0] === FXP.RENAME, 4)],
  [
    'hidden names are forbidden',
    refusing((asked) => asked[0] === FXP.OPEN && firstField(asked).text.includes('/.'), 3),
  ],
])('FileTransfer.send() replaces a file where %s', async (_, quirks) => {
  const { file, list } = workspace();
  const [to, files] = [file('to', 'old'), new SftpFileTransfer(await open(await plain(quirks)))];
  await files.connect();
  await pipeline(['new'], await files.send(to));
  expect([fs.readFileSync(to, 'utf8'), list()]).toEqual(['new', ['to']]);
});

test.each([...EXACT_SCP, ...SCP_COPIES])(
  '%s sends a network device only the plain command',
  async (name, move) => {
    const [commands, received] = [[], []];
    const device = await startFakeServer((session) =>
      session.on('exec', (accept, _, { command }) => {
        commands.push(command);
        const channel = accept();
        const isSink = command.includes('-t');
        const replies = ['C0644 3 flash:fw.bin\n', 'abc\0'];
        const end = () => (channel.exit(0), channel.end());
        if (isSink) channel.write('\0');
        channel.on('end', end).on('data', (bytes) => {
          received.push(bytes);
          if (!isSink) return replies.length > 0 ? channel.write(replies.shift()) : end();
          if ([0, 10].includes(bytes.at(-1))) channel.write('\0');
        });
      }),
    );
    const { file, at } = workspace();
    if (/up/.test(name)) {
      await move(device, file('fw.bin', 'abc'), 'flash:fw.bin');
      expect([commands, Buffer.concat(received).toString()]).toEqual([
        ['scp -t flash:fw.bin'],
        expect.stringMatching(/\nabc\0$/),
      ]);
    } else {
      await move(device, 'flash:fw.bin', at('fw.bin'));
      expect([commands, fs.readFileSync(at('fw.bin'), 'utf8')]).toEqual([
        ['scp -f flash:fw.bin'],
        'abc',
      ]);
    }
  },
);

test('an RSA key logs in from afar to a server whose EXT_INFO comes late', async () => {
  const key = await Key.generate('rsa', { bits: 2048 });
  const own = await startServer({ authenticate: (request) => request.key?.equals(key) });
  const far = await relayed(
    { ...own, hostKeys: [String(hostKey)], write: workspace().file },
    { roundTrip: 50 },
  );
  const session = await connect(far.target, { ...far.options, privateKey: key });
  expect(session.state).toBe('authenticated');
  await session.close();
});

test('a second SFTP session fails where the server never frees the first one', async () => {
  const lingering = await startSshd({
    config: { MaxSessions: 1, ForceCommand: `${tool('sftp-server')}; sleep 30` },
  });
  const session = await open(lingering);
  await (await session.sftp()).close();
  expect(await failure(session.sftp())).toMatchObject({
    code: 'CHANNEL_LIMIT',
    message: expect.stringContaining('does not free'),
  });
});
