import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { hashOf, MIB, relayed, run, workspace } from '../support/helpers.mjs';
import { FXP, startQuirkySftp } from '../support/quirky.mjs';
import { at as remote, flagsFor, SSHCP, sshcp } from '../support/sshcp.mjs';
import { keygen, PASSWORD, startSshd, tool, USER } from '../support/sshd.mjs';
import { startTmux } from '../support/tmux.mjs';

let server;
beforeAll(async () => (server = await startSshd({ config: { LogLevel: 'DEBUG2' } })));
const go = (...args) => sshcp([...flagsFor(server), ...args]);
const QUIET_SUCCESS = { status: 0, stdout: '', stderr: '' };

test('a pipe gets no progress bar, and ./a:b is a local file', async () => {
  const { at, file, folder } = workspace();
  file('a:b', 2 * MIB);
  expect(
    await sshcp([...flagsFor(server), '-rp', '-l', USER, './a:b', `127.0.0.1:${at('new')}/`], {
      cwd: folder,
    }),
  ).toEqual(QUIET_SUCCESS);
  expect(hashOf(at('new/a:b'))).toBe(hashOf(at('a:b')));
});

test('the flags for the connection reach it', async () => {
  const { at, file } = workspace();
  const hop = await startSshd();
  const config = file(
    'config',
    `Host hop\nHostName 127.0.0.1\nPort ${hop.port}\nIdentityFile ${hop.identity}\nUserKnownHostsFile ${hop.knownHosts}\nHost *\nUser ${USER}\nUserKnownHostsFile ${server.knownHosts}`,
  );
  const flags = [
    '-F',
    config,
    '-P',
    server.port,
    '-i',
    server.identity,
    '-J',
    'hop',
    '-c',
    'aes192-ctr',
    '-M',
    'hmac-sha2-512',
    '-C',
    'yes',
    '-N4',
    '-g',
    'reno',
    '-u1',
    '-I0.1',
    '-B',
    '127.0.0.5',
    '-dd',
  ];
  const { status, stderr } = await sshcp([
    ...flags.map(String),
    file('a', 'a'),
    `127.0.0.1:${at('b')}`,
  ]);
  expect([status, stderr]).toEqual([0, expect.stringMatching(/^debug: /)]);
  expect(server.log()).toContain(
    'cipher: aes192-ctr MAC: hmac-sha2-512 compression: zlib@openssh.com',
  );
  expect(hop.log()).toContain('from 127.0.0.5');
  expect((await go('-g', 'nonsense', at('a'), remote(at('b')))).stderr).toContain('congestion');
  expect((await go('-6', at('a'), remote(at('b')))).status).toBe(1);
});

test('-a and -b bound the requests', async () => {
  const { at, file } = workspace();
  const seen = { open: 0, most: 0, largest: 0 };
  const counting = await startQuirkySftp({
    request: (packet) =>
      void (packet[0] === FXP.READ && (seen.most = Math.max(seen.most, ++seen.open))),
    reply: (packet) =>
      void (
        packet[0] === FXP.DATA &&
        (seen.open--, (seen.largest = Math.max(seen.largest, packet.length - 9)))
      ),
  });
  expect(
    await sshcp([...flagsFor(counting), '-a', '3', '-b', '8k', remote(file('a', MIB)), at('b')]),
  ).toEqual(QUIET_SUCCESS);
  expect([seen.most <= 3, seen.largest]).toEqual([true, 8192]);
});

test('-D -vv lists files, chunks and destinations; with -W and -R too', async () => {
  const { at, file, list } = workspace();
  const listing = `${file('a', 3 * MIB)} -> ${remote(at('b'))} (3.0 MiB)\n  chunk 0-2097152\n  chunk 2097152-3145728\n`;
  expect(await go('-D', '-vv', '-s', '2M', '-W', at('state'), at('a'), remote(at('b')))).toEqual({
    ...QUIET_SUCCESS,
    stdout: listing,
  });
  expect(await sshcp(['-vv', '-D', '-R', at('state')])).toEqual({
    ...QUIET_SUCCESS,
    stdout: listing,
  });
  expect(list()).toEqual(['a', 'state']);
  expect((await sshcp(['--resume', at('state'), '--verify', '-v'])).stdout).toContain(
    '1 files, 3.0 MiB, 0 unchanged',
  );
  expect((await go('--update', '-v', at('a'), remote(at('b')))).stdout).toContain('(unchanged)');
});

test('the status is 0 only when everything arrived, and names are escaped', async () => {
  const { at, file } = workspace();
  file('tree/ok\x1b[2J\n', 'fine');
  file('tree/locked\x1b]0;title\x07', 'secret', 0);
  const { status, stdout, stderr } = await go('-v', remote(at('tree')), at('copy'));
  expect([status, stdout, stderr]).toEqual([
    1,
    expect.stringContaining('ok\\x1b[2J\\x0a'),
    expect.stringMatching(/locked\\x1b.*permission denied/),
  ]);
  expect((stdout + stderr).replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
  file('pipes/plain', 'x');
  await run('mkfifo', [at('pipes/pipe')]);
  expect(await go(at('pipes'), remote(at('copy2')))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('pipe: not a regular file'),
  });
});

test('-O, -T, -3, -A and --sftp-server each take effect', async () => {
  const { at, file } = workspace();
  expect(await go('-OTA3', remote(file('a', 'text')), remote(at('b')))).toEqual(QUIET_SUCCESS);
  expect(
    await sshcp(['--sftp-server', tool('sftp-server'), `nowhere:${at('b')}`, at('c')]),
  ).toEqual(QUIET_SUCCESS);
  expect(fs.readFileSync(at('c'), 'utf8')).toBe('text');
  for (const [program, why] of [
    ['/missing', 'no such file'],
    ['true', 'did not start'],
  ]) {
    expect(await sshcp(['--sftp-server', program, at('a'), 'nowhere:x'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(why),
    });
  }
});

test('-O reads escapes, braces and wildcards in a source as SFTP does', async () => {
  const { at, file, mkdir, list } = workspace();
  for (const name of ['my file', 'my other', 'a*', 'ab', 'x\\ y', '{b,c}', 'b'])
    file(`from/${name}`, name);
  const cases = [
    ['my\\ file', ['my file']],
    ['my\\ *', ['my file', 'my other']],
    ['a\\*', ['a*']],
    ['{a\\*,my\\ o*}', ['a*', 'my other']],
    ['x\\ y', ['x\\ y']],
    ['{b,c}', ['{b,c}']],
  ];
  for (const [index, [operand, names]] of cases.entries())
    await Promise.all(
      ['-r', '-O'].map(async (flag) => {
        expect(await go(flag, remote(`${at('from')}/${operand}`), mkdir(flag + index))).toEqual(
          QUIET_SUCCESS,
        );
        expect(list(flag + index)).toEqual(names);
      }),
    );
});

test('a missing local source is one error, without a word about the connection', async () => {
  const { at } = workspace();
  expect(await go(at('absent'), remote(at('x')))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^[^\n]*absent[^\n]*\n$/),
  });
});

test("mscp's variables give the password and the passphrase", async () => {
  const { at, file } = workspace();
  const key = keygen(at('key'), '-N', 'sesame', '-a', '1');
  server.authorize(key.publicKey);
  const attempt = (identity, env) =>
    sshcp([...flagsFor({ ...server, identity }), '--batch', file('a', 'a'), remote(at('b'))], {
      env,
    });
  expect(await attempt(undefined, { MSCP_SSH_AUTH_PASSWORD: PASSWORD })).toEqual(QUIET_SUCCESS);
  expect(await attempt(key.file, { MSCP_SSH_AUTH_PASSPHRASE: 'sesame' })).toEqual(QUIET_SUCCESS);
  expect(await attempt(key.file, {})).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('needs a passphrase'),
  });
});

test.each([
  ['-l 800 a h:', '-L 800k'],
  ['-B a h:', '--batch'],
  ['-C a h:', '-C yes'],
  ['-Cr a h:', '-C yes'],
  ['-R g:a h:', '--direct'],
  ['-S /usr/bin/ssh a h:', 'ssh program'],
  ['-s a h:', 'SFTP, which is the default'],
  ['-D /usr/lib/openssh/sftp-server a h:', '--sftp-server'],
  ['-Z a h:', '-Z is no option'],
  ['-n 0 a h:', 'whole number'],
  ['-m 0 a h:', 'bit set'],
  ['-s 2M -S 1M a h:', 'above the largest'],
  ['-o ControlMaster=yes a h:', 'ControlMaster'],
  ['-O --verify a h:', '--verify does not work'],
  ['a', 'a source and a target'],
  ['a b', 'must be on a server'],
])('%s is a usage error', async (line, why) => {
  expect(await sshcp(line.split(' '))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(why),
  });
});

test('the help has each letter with a long name, and the ciphers and MACs', async () => {
  const { status, stdout } = await sshcp(['-h']);
  for (const letter of 'nmuIWRDsSabLBlPFoiJcMCgN46prqvdhOTA3')
    expect(stdout).toMatch(new RegExp(`^  -${letter}, --\\w`, 'm'));
  expect([status, stdout]).toEqual([
    0,
    expect.stringMatching(/Ciphers:[^]*aes128-gcm[^]*MACs:[^]*hmac-sha2-256/),
  ]);
});

test('a terminal shows each question once for all connections, and then a progress bar on one line', async () => {
  const { at, file } = workspace();
  const far = await relayed(server, { rate: 2 * MIB });
  const flags = flagsFor({ port: far.port, knownHosts: '/dev/null' }).join(' ');
  const { shows, type, screen } = await startTmux(
    `${process.execPath} ${SSHCP} ${flags} -n3 -S1M ${file('a', 12 * MIB)} ${remote(at('b'))}; echo status $?`,
  );
  await shows('yes/no');
  await type('yes');
  await shows('password:');
  await type(PASSWORD);
  await shows(/^ \d\d% \[=+ +\] .*\/12.0 MiB +[\d.]+ .iB\/s {2}0\/1 files {2}00:\d\d left *$/m);
  await shows(/password: *\n100% \[=+\] .* 1\/1 files {2}in 00:\d\d *\nstatus 0/);
  expect([(await screen()).match(/yes\/no|password:/g).length, far.relay.connections]).toEqual([
    2, 3,
  ]);
});
