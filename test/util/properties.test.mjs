// Seeded properties of quoting and of the parsers that have no generated tests beside their feature's.
import fs from 'node:fs';
import { isIPv6 } from 'node:net';
import fc from 'fast-check';
import {
  copy,
  formatScpMode,
  parseScpMode,
  resolveConfig,
  resumeCopy,
  Session,
  SshError,
} from 'libssh-ts';
import { beforeAll, expect, test } from 'vitest';
import { failure, open, openSftp, workspace } from '../support/helpers.mjs';
import { FXP, startFakeServer, startQuirkySftp } from '../support/quirky.mjs';
import { startSshd, tool } from '../support/sshd.mjs';

const holds = (numRuns, ...args) => fc.assert(fc.asyncProperty(...args), { seed: 11, numRuns });
const made = (...units) =>
  fc.string({ unit: fc.constantFrom(...units), size: 'medium', maxLength: 14 });
const shellish = made(...'ab \t\n\'"\\$`!*?[]{}()<>|&;#~=%^-é', '$(', '--', 'if');
const isClear = (error) =>
  (error instanceof SshError && error.code !== 'INTERNAL') || error.code?.startsWith('ERR_');

let server;
beforeAll(async () => (server = await startSshd()));

test.each(['/bin/sh', '/bin/bash'])(
  'any words reach the program as they are, through %s',
  async (shell) => {
    const session = await open(await startSshd({ shell }));
    const word = fc.oneof(
      shellish.map((text) => Buffer.from(text)),
      fc.uint8Array({ min: 1 }).map((bytes) => Buffer.from(bytes)),
    );
    await holds(60, fc.array(word, { minLength: 1, maxLength: 20, size: 'max' }), async (words) => {
      const { stdout } = await session.exec(['printf', '%s\\0', ...words], { encoding: 'buffer' });
      expect(stdout).toEqual(Buffer.concat(words.flatMap((each) => [each, Buffer.of(0)])));
    });
  },
);

test('any name is a name to cwd and to SCP', async () => {
  const session = await open(server);
  await holds(
    40,
    shellish.filter((name) => name !== '' && !name.includes('\n')),
    async (name) => {
      const { at, file, mkdir, list } = workspace();
      await session.scp.upload(file('source', name), `${mkdir(`in${name}`)}/${name}`);
      await session.scp.download(at(`in${name}`, name), at('back'));
      expect([
        (await session.exec('ls', { cwd: at(`in${name}`) })).stdout,
        fs.readFileSync(at('back'), 'utf8'),
        list().length,
      ]).toEqual([`${name}\n`, name, 3]);
    },
  );
});

test('a target gives back its parts, and any text is a target or a TypeError', async () => {
  const host = fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6().filter(isIPv6));
  await holds(
    300,
    made(...'ab@. é%').filter(Boolean),
    host,
    fc.integer({ min: 1, max: 65535 }),
    async (user, name, port) => {
      const address = `${name.includes(':') ? `[${name}]` : name}:${port}`;
      for (const target of [`${user}@${address}`, `ssh://${encodeURIComponent(user)}@${address}/`])
        expect(new Session(target)).toMatchObject({ user, host: name, port });
    },
  );
  await holds(1000, made(...'a1@:[]/%;- \n', 'ssh://', '::'), async (target) => {
    const outcome = await (async () => new Session(target).host)().catch((error) => error);
    expect(typeof outcome === 'string' ? !/^-|[\s;@/[\]]/.test(outcome) : isClear(outcome)).toBe(
      true,
    );
  });
});

test('any text is a config, or an error that names its line', async () => {
  const { file } = workspace();
  const words = [
    'Host ',
    'Match ',
    'host ',
    'final ',
    'localnetwork ',
    'Port ',
    'SetEnv ',
    'IdentityFile ',
    'HostName ',
    'RekeyLimit ',
    '1',
    'a',
    '__proto__',
    '${',
    ...'\n\n"\'\\=!*,%#}/ ',
  ];
  await holds(1000, made(...words), async (text) => {
    await resolveConfig('a', { config: file('config', text) }).catch((error) =>
      expect(error).toSatisfy(isClear),
    );
  });
});

test('any local name is copied under that name, and any change to a checkpoint is noticed', async () => {
  const { at, file, list, mkdir } = workspace();
  const options = { sftpServer: tool('sftp-server') };
  const names = [
    ...new Set(fc.sample(made(...'a:@[]*% \\é').filter(Boolean), { seed: 11, numRuns: 60 })),
  ];
  const operands = [names.map((name) => file(`from/${name}`, name)), `host:${mkdir('to')}`];
  await copy(...operands, { ...options, dryRun: true, checkpoint: at('state') });
  const text = fs.readFileSync(at('state'), 'utf8').trim();
  const from = text.indexOf('"sha256"');
  await holds(
    300,
    fc.noBias(fc.integer({ min: from, max: text.length - 1 })),
    fc.constantFrom(...'x1"}'),
    async (place, character) => {
      fc.pre(text[place] !== character);
      const damaged = file('damaged', text.slice(0, place) + character + text.slice(place + 1));
      expect(await failure(resumeCopy(damaged, options))).toMatchObject({
        code: 'CHECKPOINT_INVALID',
      });
    },
  );
  await resumeCopy(at('state'), options);
  expect(list('to')).toEqual(list('from'));
});

test('SCP modes survive their text', () =>
  holds(200, fc.nat(0o7777), async (mode) => parseScpMode(formatScpMode(mode)) === mode));

test('any SCP records end a download with a result or a clear error, inside its target', async () => {
  let records;
  const session = await open(
    await startFakeServer((channel) =>
      channel.on('exec', (accept) => {
        const stream = accept()
          .on('error', () => {})
          .resume();
        stream.write(Buffer.from(records, 'latin1'));
        stream.exit(0);
        stream.end();
      }),
    ),
  );
  const words = [
    'C0644 ',
    'D0755 0 ',
    'T1 0 1 0\n',
    'E\n',
    '1 ',
    '0 ',
    '-1 ',
    '99999999999999999999 ',
    'x',
    'x\n',
    '..\n',
    '../y\n',
    '\n',
    '\0',
    '\x01',
    '\x02',
    '\xff',
  ];
  await holds(200, made(...words), async (text) => {
    const { at, list } = workspace();
    records = text;
    await session.scp
      .download('x', at('x'), { preserveTimes: true })
      .catch((error) => expect(error).toSatisfy(isClear));
    expect(list().filter((name) => name !== 'x')).toEqual([]);
  });
});

test('any damage to an SFTP reply gives a result or a clear error', async () => {
  let damage = (reply) => reply;
  const sftp = await openSftp(await startQuirkySftp({ reply: (reply) => damage(reply) }));
  const path = workspace().file('folder/a', 'text');
  const calls = [
    () => sftp.stat(path),
    () => sftp.readdir(`${path}/..`),
    () => sftp.realpath(path),
    () => sftp.statfs(path),
    () => sftp.readlink('/proc/self'),
  ];
  const types = [FXP.STATUS, 102, FXP.DATA, FXP.NAME, 105, 201];
  await holds(
    400,
    fc.constantFrom(...calls),
    fc.nat(60),
    fc.uint8Array({ maxLength: 8 }),
    fc.option(fc.constantFrom(...types), { freq: 2 }),
    async (call, kept, more, type) => {
      damage = (reply) => {
        damage = (later) => later;
        return Buffer.concat([Buffer.of(type ?? reply[0]), reply.subarray(1, 5 + kept), more]);
      };
      await call().catch((error) => expect(error).toSatisfy(isClear));
    },
  );
});
