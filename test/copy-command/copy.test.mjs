import fs from 'node:fs';
import net from 'node:net';
import { copy, TransferError } from 'libssh-ts';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { startDropbear } from '../support/dropbear.mjs';
import {
  failure,
  hashOf,
  MIB,
  modeOf,
  relayed,
  run,
  serve,
  snapshot,
  startAgent,
  workspace,
} from '../support/helpers.mjs';
import { FXP, startQuirkySftp, statusFor } from '../support/quirky.mjs';
import { at as remote } from '../support/sshcp.mjs';
import { keygen, PASSWORD, startSshd, tool, USER } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

const optionsFor = (target, more) => ({ ...target.options, port: target.port, ...more });
const local = (path) => path;
const CHUNKED = { connections: 4, maxChunkSize: MIB };

function sampleTree() {
  const space = workspace();
  space.file('tree/big', 9 * MIB + 1, 0o640);
  space.file('tree/deep/er/script', 'echo', 0o755);
  space.file('tree/empty', '');
  space.file('tree/$(odd) "name"*', 300_000);
  space.mkdir('tree/hollow', 0o750);
  return space;
}

describe.each([
  ['upload', local, remote, {}],
  ['download', remote, local, {}],
  ['server to server', remote, remote, {}],
  ['upload by SCP', local, remote, { protocol: 'scp' }],
  ['download by SCP', remote, local, { protocol: 'scp' }],
  ['server to server by SCP', remote, remote, { protocol: 'scp' }],
  ['a local SFTP server', remote, local, { sftpServer: tool('sftp-server') }],
  ['to a local SFTP server', local, remote, { sftpServer: [tool('sftp-server'), '-u', '77'] }],
])('%s', (_, from, to, how) => {
  const go = (sources, target, more) =>
    copy(
      [sources].flat().map(from),
      to(target),
      optionsFor(server, { ...CHUNKED, ...how, ...more }),
    );

  test('a tree arrives whole, with its modes and times', async () => {
    const { at } = sampleTree();
    for (const name of ['tree/big', 'tree/deep']) fs.utimesSync(at(name), 1e9, 1e9);
    const result = await go(at('tree'), at('copy'), { preserveTimes: true });
    expect(snapshot(at('copy'))).toEqual(snapshot(at('tree')));
    expect(['copy/big', 'copy/deep'].map((name) => fs.statSync(at(name)).mtimeMs)).toEqual([
      1e12, 1e12,
    ]);
    if (!how.protocol)
      expect(result).toMatchObject({ files: 4, bytes: 9 * MIB + 300_005, unchanged: 0 });
  });

  test("the target follows scp's rules, and wildcards expand", async () => {
    const { at, file, mkdir, list } = workspace();
    const [a, b] = [file('src/a.txt', 'a'), file('src/b.txt', 'b')];
    file('src/c.log', 'c');
    await go(a, at('renamed'));
    await go(a, mkdir('exists'));
    await go(at('src'), at('exists'));
    await go(`${at('src')}/.`, mkdir('contents'));
    await go(a, `${at('new/deeper')}/`);
    await go([a, b], at('several'));
    await go(at('src/*.txt'), mkdir('matches'));
    expect(fs.readFileSync(at('renamed'), 'utf8')).toBe('a');
    expect(
      ['exists', 'exists/src', 'contents', 'new/deeper', 'several', 'matches'].map((name) =>
        list(name).join(),
      ),
    ).toEqual([
      'a.txt,src',
      'a.txt,b.txt,c.log',
      'a.txt,b.txt,c.log',
      'a.txt',
      'a.txt,b.txt',
      'a.txt,b.txt',
    ]);
    await failure(go([a, b], at('renamed')));
    expect(fs.readFileSync(at('renamed'), 'utf8')).toBe('a');
  });

  test('a source that is missing fails the copy, and the others arrive', async () => {
    const { at, file, mkdir, list } = workspace();
    expect(await failure(go(at('missing'), at('x')))).toMatchObject({ code: 'ENOENT' });
    const error = await failure(go([at('none*'), file('a', 'a')], mkdir('out')));
    expect(error).toBeInstanceOf(TransferError);
    expect([error.errors.map(({ code }) => code), list('out')]).toEqual([['ENOENT'], ['a']]);
  });
});

describe.each([
  ['upload', local, remote],
  ['download', remote, local],
])('%s', (direction, from, to) => {
  const go = (source, target, more, via = server) =>
    copy(from(source), to(target), optionsFor(via, more));

  test('connections open only when the work needs them, and each carries a part', async () => {
    const { at, file } = workspace();
    const far = await relayed(server, { rate: 8 * MIB });
    expect(await go(file('small', MIB), at('small copy'), { connections: 4 }, far)).toMatchObject({
      connections: 1,
    });
    expect(await go(file('big', 24 * MIB), at('copy'), CHUNKED, far)).toMatchObject({
      connections: 4,
    });
    expect(hashOf(at('copy'))).toBe(hashOf(at('big')));
    expect(far.relay.carried.filter((bytes) => bytes > 1.5 * MIB)).toHaveLength(4);
  });

  test('a file that is replaced gets the mode of its source, and the target folder keeps its own', async () => {
    const { at, file, mkdir } = workspace();
    mkdir('src', 0o755);
    file('src/a', 'new', 0o755);
    mkdir('out', 0o711);
    file('out/a', 'old', 0o600);
    await go(`${at('src')}/.`, at('out'));
    expect([modeOf(at('out/a')), modeOf(at('out'))]).toEqual([0o755, 0o711]);
  });

  test('skipExisting and update leave the right targets alone', async () => {
    const { at, file } = workspace();
    const names = ['older', 'same', 'resized', 'newer', 'absent'];
    for (const name of names) fs.utimesSync(file(`src/${name}`, 'new'), 2000, 2000);
    const outcome = async (options) => {
      fs.rmSync(at('out'), { recursive: true, force: true });
      for (const [name, content, time] of [
        ['older', 'old', 1000],
        ['same', 'old', 2000],
        ['resized', 'old!', 2000],
        ['newer', 'old', 3000],
      ]) {
        fs.utimesSync(file(`out/src/${name}`, content), time, time);
      }
      const { unchanged } = await go(at('src'), at('out'), options);
      return [
        unchanged,
        names.filter((name) => fs.readFileSync(at('out/src', name), 'utf8') === 'new'),
      ];
    };
    expect(await outcome({ skipExisting: true })).toEqual([4, ['absent']]);
    expect(await outcome({ update: true })).toEqual([2, ['older', 'resized', 'absent']]);
    expect(await go(at('src'), at('out'), { update: true })).toMatchObject({
      files: 0,
      bytes: 0,
      unchanged: 5,
    });
  });

  test('verify passes a good copy, by a command or without a shell', async () => {
    const sftpOnly = await startSshd({ config: { ForceCommand: tool('sftp-server') } });
    for (const [via, traffic] of [
      [server, 1],
      [sftpOnly, 2],
    ]) {
      const { at } = sampleTree();
      const far = await relayed(via);
      await go(at('tree'), at('copy'), { verify: true }, far);
      expect(snapshot(at('copy'))).toEqual(snapshot(at('tree')));
      expect(Math.round((far.relay.bytes.up + far.relay.bytes.down) / (9.3 * MIB))).toBe(traffic);
    }
  });

  test('verify catches a server that corrupts, and the old file stays', async () => {
    let flips = 1;
    const corrupt = (type) => (packet) =>
      void (packet[0] === type && flips-- > 0 && (packet[packet.length - 1] ^= 1));
    const faulty = await startQuirkySftp(
      direction === 'upload' ? { request: corrupt(FXP.WRITE) } : { reply: corrupt(FXP.DATA) },
    );
    const { file, list } = workspace();
    const target = file('target', 'old');
    expect(await failure(go(file('source', MIB), target, { verify: true }, faulty))).toMatchObject({
      code: 'VERIFY_FAILED',
    });
    expect([fs.readFileSync(target, 'utf8'), list()]).toEqual(['old', ['source', 'target']]);
  });

  test('a dry run lists files and chunks, and writes nothing', async () => {
    const { at, list } = sampleTree();
    const files = [];
    await go(at('tree'), at('copy'), {
      dryRun: true,
      connections: 2,
      minChunkSize: 4 * MIB,
      onFile: (file) => files.push(file),
    });
    expect([files.length, list()]).toEqual([4, ['tree']]);
    expect(files.find(({ size }) => size > MIB)).toEqual({
      source: from(at('tree/big')),
      target: to(at('copy/big')),
      size: 9 * MIB + 1,
      unchanged: false,
      chunks: [
        [0, 4 * MIB],
        [4 * MIB, 8 * MIB],
        [8 * MIB, 9 * MIB + 1],
      ],
    });
  });

  test('an abort leaves no partial file', async () => {
    const { at, file, list } = workspace();
    const controller = new AbortController();
    const onProgress = ({ bytes }) => bytes > MIB && controller.abort();
    const copying = go(file('big', 16 * MIB), at('copy'), {
      ...CHUNKED,
      bitsPerSecond: 5e7,
      onProgress,
      signal: controller.signal,
    });
    expect([(await failure(copying)).name, list()]).toEqual(['AbortError', ['big']]);
  });

  test('a device as the target takes the file in order', async () => {
    const { at, file } = workspace();
    await run('mkfifo', ['-m', '666', at('pipe')]);
    const [{ stdout }] = await Promise.all([
      run('sha256sum', [at('pipe')]),
      go(file('big', 5 * MIB), at('pipe'), CHUNKED),
    ]);
    expect(stdout.split(' ')[0]).toBe(hashOf(at('big')));
  });
});

test('operands: URIs, IPv6 in brackets, the login folder, and a local name with a colon', async () => {
  const { at, file } = workspace();
  const six = await startSshd({ host: '::1' });
  await copy(file('a:b', 'colon'), `${USER}@[::1]:`, optionsFor(six));
  await copy(
    `sftp://${USER}@[::1]:${six.port}/a%3Ab`,
    `scp://${USER}@127.0.0.1:${server.port}/${at('with%20space')}`,
    {
      ...server.options,
      port: 1,
      identity: [six.identity, server.identity],
      knownHosts: [six.knownHosts, server.knownHosts],
    },
  );
  await copy(`[::1]:~/a:b`, at('back'), optionsFor(six, { user: USER }));
  expect([at('with space'), at('back')].map((path) => fs.readFileSync(path, 'utf8'))).toEqual([
    'colon',
    'colon',
  ]);
  for (const [sources, target] of [
    [at('a:b'), at('c')],
    [[], remote('x')],
    ['ssh://h/x', at('c')],
    ['a;b:c', at('c')],
  ]) {
    expect(await failure(copy(sources, target))).toBeInstanceOf(TypeError);
  }
  expect((await failure(copy(at('a:b'), remote('x'), { conections: 2 }))).message).toContain(
    'conections',
  );
});

test('two sources with one target, and a folder into itself, are refused', async () => {
  const { at, file, mkdir } = workspace();
  const error = await failure(
    copy([file('a/x', 'a'), file('b/x', 'b')], remote(mkdir('out')), optionsFor(server)),
  );
  expect(error.errors).toMatchObject([{ code: 'EEXIST' }]);
  expect(
    await failure(copy(remote(at('a')), remote(mkdir('a/inside')), optionsFor(server))),
  ).toMatchObject({ code: 'EINVAL' });
});

test('a password, a passphrase and a host key are asked for once', async () => {
  const pam = await startSshd({
    pam: true,
    config: { AuthenticationMethods: 'publickey,password,keyboard-interactive' },
  });
  const { at, file } = workspace();
  const key = keygen(at('key'), '-N', 'sesame', '-a', '1');
  pam.authorize(key.publicKey);
  const asked = {
    passphrase: vi.fn(() => 'sesame'),
    password: vi.fn(({ attempt }) => (attempt === 1 ? 'typo' : PASSWORD)),
    keyboardInteractive: vi.fn(() => [PASSWORD]),
    hostKeyPolicy: vi.fn(() => true),
  };
  const far = await relayed(pam, { rate: 4 * MIB });
  expect(
    await copy(
      file('big', 16 * MIB),
      remote(at('copy')),
      optionsFor(far, { ...CHUNKED, ...asked, identity: key.file }),
    ),
  ).toMatchObject({ connections: 4 });
  expect(Object.values(asked).map(({ mock }) => mock.calls.length)).toEqual([1, 2, 1, 1]);
});

test('start-ups are limited and spaced, and addresses and processors are used in turn', async () => {
  const { at, file } = workspace();
  const arrivals = [];
  const port = await serve((socket) => {
    arrivals.push({ address: socket.remoteAddress, time: performance.now() });
    socket.pipe(net.connect(server.port, '127.0.0.1').on('error', () => {})).pipe(socket);
  });
  const cpu = Number(
    /Cpus_allowed_list:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1],
  );
  const allowed = new Set();
  const onProgress = () => {
    for (const id of fs.readdirSync('/proc/self/task')) {
      const status = fs.existsSync(`/proc/self/task/${id}`)
        ? fs.readFileSync(`/proc/self/task/${id}/status`, 'utf8')
        : '';
      if (status.includes('Name:\tlibssh-ts'))
        allowed.add(/Cpus_allowed_list:\s*(\S+)/.exec(status)[1]);
    }
  };
  const options = {
    port,
    hostKeyPolicy: () => true,
    connections: 3,
    maxChunkSize: MIB,
    bitsPerSecond: 3e7,
    onProgress,
  };
  await copy(
    file('big', 8 * MIB),
    remote(at('copy')),
    optionsFor(server, {
      ...options,
      maxStartups: 1,
      connectInterval: 400,
      bindAddresses: ['127.0.0.2', '127.0.0.3'],
      cpus: [cpu],
    }),
  );
  expect(arrivals.map(({ address }) => address)).toEqual(['127.0.0.2', '127.0.0.3', '127.0.0.2']);
  expect(arrivals[2].time - arrivals[0].time).toBeGreaterThan(500);
  expect(allowed).toContain(String(cpu));
  expect(
    await failure(copy(at('big'), remote(at('copy')), optionsFor(server, { cpus: [1023] }))),
  ).toMatchObject({ code: 'UNSUPPORTED' });
});

test('a server that takes one connection, or one handle a file, still gets everything', async () => {
  const { at, file } = workspace();
  let count = 0;
  const port = await serve((socket) =>
    count++ > 0
      ? socket.destroy()
      : socket.pipe(net.connect(server.port, '127.0.0.1').on('error', () => {})).pipe(socket),
  );
  let opens = 0;
  const oneHandle = await startQuirkySftp({
    request: (packet) => (packet[0] === FXP.OPEN && opens++ > 0 ? statusFor(packet, 4) : undefined),
  });
  for (const [index, options] of [
    optionsFor(server, { port, hostKeyPolicy: () => true }),
    optionsFor(oneHandle),
  ].entries()) {
    await copy(file('big', 6 * MIB), remote(at(`copy${index}`)), {
      ...options,
      ...CHUNKED,
      bitsPerSecond: 5e7,
    });
    expect(hashOf(at(`copy${index}`))).toBe(hashOf(at('big')));
  }
  expect([count > 1, opens > 1]).toEqual([true, true]);
});

test('a direct copy runs on the source, with our agent, and its bytes do not pass here', async () => {
  const [other, { at, file }] = [await startSshd(), workspace()];
  file(
    'bin/scp',
    `#!/bin/sh\nexec ${tool('scp')} -S ${tool('ssh')} -F /dev/null -o UserKnownHostsFile=${other.knownHosts} "$@"`,
    0o755,
  );
  const source = await startSshd({
    config: { ForceCommand: `PATH=${at('bin')}:$PATH; eval "$SSH_ORIGINAL_COMMAND"` },
  });
  const far = await relayed(source);
  const operands = [
    `scp://${USER}@127.0.0.1:${far.port}/${file('a b', 2 * MIB)}`,
    `scp://${USER}@127.0.0.1:${other.port}/${at('$(x) y')}`,
  ];
  const options = { ...far.options, direct: true, agent: await startAgent(other.identity) };
  expect(await failure(copy(...operands, options))).toMatchObject({ code: 'COMMAND_FAILED' });
  await copy(...operands, { ...options, forwardAgent: true });
  expect([hashOf(at('$(x) y')), far.relay.bytes.down < MIB]).toEqual([hashOf(at('a b')), true]);
});

test('the legacy protocol reaches Dropbear, and refuses what needs SFTP', async () => {
  const [dropbear, { at }] = [await startDropbear(), sampleTree()];
  expect(await failure(copy(at('tree'), remote(at('copy')), optionsFor(dropbear)))).toMatchObject({
    code: 'SFTP_UNAVAILABLE',
  });
  await copy(
    at('tree'),
    remote(at('copy')),
    optionsFor(dropbear, { protocol: 'scp', preserveTimes: true }),
  );
  expect(snapshot(at('copy'))).toEqual(snapshot(at('tree')));
  expect(
    (await failure(copy(at('tree'), remote('x'), { protocol: 'scp', verify: true }))).message,
  ).toContain('verify does not work');
});
