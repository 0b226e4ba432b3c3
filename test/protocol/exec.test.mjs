import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { CommandError } from 'libssh-ts';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { startDropbear } from '../support/dropbear.mjs';
import {
  failure,
  MIB,
  open,
  relayed,
  sha256,
  sleep,
  until,
  workspace,
} from '../support/helpers.mjs';
import { startFakeServer } from '../support/quirky.mjs';
import { startSshd } from '../support/sshd.mjs';

let server, session;
beforeAll(async () => (server = await startSshd()));
beforeEach(async () => void (session = await open(server)));

test('output comes apart, combined in order, or as bytes', async () => {
  const command = 'echo a; echo b >&2; echo é';
  expect(await session.exec(command)).toEqual({
    stdout: 'a\né\n',
    stderr: 'b\n',
    exitCode: 0,
    signal: null,
  });
  expect(await session.exec(command, { combineOutput: true })).toMatchObject({
    stdout: 'a\nb\né\n',
    stderr: '',
  });
  expect((await session.exec("printf '\\377\\0'", { encoding: 'buffer' })).stdout).toEqual(
    Buffer.of(255, 0),
  );
});

test('each word of an array reaches the program as it is', async () => {
  const words = [
    'a b',
    "it's",
    '$(id)',
    '`id`',
    '*',
    '',
    '\\',
    '!',
    '\n',
    '~',
    '-n',
    'x=1',
    ';',
    'if',
  ];
  expect((await session.exec(['printf', '%s\\0', ...words])).stdout.split('\0')).toEqual([
    ...words,
    '',
  ]);
  expect(await session.exec(['A=1'], { check: false })).toMatchObject({ exitCode: 127 });
});

test('a failure rejects with its output, unless check is off', async () => {
  const error = await failure(session.exec('echo out; echo why >&2; exit 3'));
  expect(error).toBeInstanceOf(CommandError);
  expect(error).toMatchObject({
    code: 'COMMAND_FAILED',
    exitCode: 3,
    stdout: 'out\n',
    stderr: 'why\n',
  });
  expect(error.message).toBe(`${server.target}: exec: the command exited with code 3: why`);
  expect(await session.exec('kill -KILL $$', { check: false })).toMatchObject({
    exitCode: null,
    signal: 'SIGKILL',
  });
});

test('cwd and env reach the command', async () => {
  const { mkdir, at } = workspace();
  const cwd = mkdir("-it's $(here)");
  const result = await session.exec('pwd; echo "$TEST_A"', {
    cwd,
    env: { TEST_A: 'a $b', TEST_B: '' },
  });
  expect(result.stdout).toBe(`${cwd}\na $b\n`);
  expect((await session.exec('pwd', { cwd: '~/.ssh' })).stdout).toBe(`${server.home}/.ssh\n`);
  expect(
    await failure(session.exec(`true; touch ${at('ran')}`, { cwd: at('missing') })),
  ).toMatchObject({ code: 'COMMAND_FAILED' });
  const refused = await failure(session.exec(`touch ${at('ran')}`, { env: { OTHER: 'hunter2' } }));
  expect(refused).toMatchObject({
    code: 'ENV_REFUSED',
    message: expect.stringMatching(/OTHER.*AcceptEnv/),
  });
  expect(refused.message).not.toContain('hunter2');
  expect(fs.existsSync(at('ran'))).toBe(false);
});

test('input may be missing, bytes or a stream, and may be unread or fail', async () => {
  const input = randomBytes(9 * MIB);
  expect((await session.exec('cat')).stdout).toBe('');
  expect(sha256((await session.exec('cat', { input, encoding: 'buffer' })).stdout)).toBe(
    sha256(input),
  );
  expect((await session.exec('cat', { input: Readable.from(['a', 'b']) })).stdout).toBe('ab');
  expect((await session.exec('true', { input })).exitCode).toBe(0);
  expect(
    await failure(session.exec('cat', { input: fs.createReadStream('/missing') })),
  ).toMatchObject({ code: 'ENOENT' });
});

test('all output arrives after stdin is closed', async () => {
  const child = await session.spawn('head -c 20000000 /dev/zero');
  child.stdin.end();
  await sleep(100);
  expect((await buffer(child.stdout)).length).toBe(20_000_000);
  expect(await child.wait()).toEqual({ exitCode: 0, signal: null });
});

test('a timeout, an abort and maxBuffer each stop the command', async () => {
  const { at } = workspace();
  const command = `trap 'touch ${at('stopped')}; exit' TERM; echo started; sleep 20 & wait`;
  expect(await failure(session.exec(command, { timeout: 1500 }))).toMatchObject({
    code: 'ETIMEDOUT',
    stdout: 'started\n',
  });
  await until(() => fs.existsSync(at('stopped')));
  expect(
    await failure(session.exec('sleep 20', { signal: AbortSignal.timeout(100) })),
  ).toMatchObject({ name: 'AbortError' });
  const flood = await failure(session.exec('yes', { maxBuffer: 1000 }));
  expect([flood.code, flood.stdout.length]).toEqual(['MAX_BUFFER', 1000]);
  expect((await session.exec('echo fine')).stdout).toBe('fine\n');
});

test('spawn() gives live streams, and kill() ends the command', async () => {
  const child = await session.spawn('exec cat');
  child.stdin.write('ping');
  expect(String((await once(child.stdout, 'data'))[0])).toBe('ping');
  expect(child.kill('SIGINT')).toBe(true);
  expect(await child.wait()).toEqual({ exitCode: null, signal: 'SIGINT' });
});

test('spawn: output can be read after the exit, and a reader that leaves ends the command', async () => {
  const child = await session.spawn('echo late');
  await child.wait();
  expect(await text(child.stdout)).toBe('late\n');
  const endless = await session.spawn('exec yes');
  endless.stdout.destroy();
  expect(await endless.wait()).toMatchObject({ signal: 'SIGPIPE' });
});

test('back-pressure holds both ways, and stalls no other command', async () => {
  const far = await relayed(server);
  const counted = await open(far);
  const [talker, sleeper] = await Promise.all([
    counted.spawn('exec cat /dev/zero'),
    counted.spawn('exec sleep 20'),
  ]);
  let offered = 0;
  new Readable({
    read() {
      offered += MIB;
      this.push(Buffer.alloc(MIB));
    },
  }).pipe(sleeper.stdin);
  await until(() => far.relay.bytes.down > MIB && far.relay.bytes.up > MIB);
  expect((await counted.exec('sleep 1; echo through')).stdout).toBe('through\n');
  expect(far.relay.bytes.down).toBeLessThan(10 * MIB);
  expect(offered).toBeLessThan(10 * MIB);
  await Promise.all([talker.close(), sleeper.close()]);
});

test('a lost connection fails the command and its streams', async () => {
  const far = await relayed(server);
  const child = await (await open(far)).spawn('cat');
  far.relay.cut();
  for (const error of await Promise.all([child.wait(), text(child.stdout)].map(failure))) {
    expect(error.code).toBe('CONNECTION_LOST');
  }
});

describe('exit statuses', () => {
  const fake = async (act) =>
    open(await startFakeServer((channel) => channel.on('exec', (accept) => act(accept()))));

  test('one that comes before the last output', async () => {
    const early = await fake((stream) => {
      stream.exit(0);
      setTimeout(() => stream.end('late'), 100);
    });
    expect(await early.exec('x')).toMatchObject({ stdout: 'late', exitCode: 0 });
  });

  test('one that never comes is no success', async () => {
    const mute = await fake((stream) => stream.end('output'));
    expect(await failure(mute.exec('x'))).toMatchObject({
      code: 'COMMAND_FAILED',
      exitCode: null,
      stdout: 'output',
    });
  });
});

describe('MaxSessions', () => {
  test.each([10, 1])('50 commands at once queue for %i slots', async (MaxSessions) => {
    const limited = await open(await startSshd({ config: { MaxSessions } }));
    const numbers = Array.from({ length: 50 }, (_, i) => `${i}`);
    const results = await Promise.all(numbers.map((number) => limited.exec(['printf', number])));
    expect(results.map(({ stdout }) => stdout)).toEqual(numbers);
    for (const number of numbers.slice(0, 10))
      expect((await limited.exec(['printf', number])).stdout).toBe(number);
  });

  test('Dropbear, which closes idle channels when a command exits, runs no command twice', async () => {
    const log = workspace().file('log', '');
    const dropbear = await open(await startDropbear());
    await dropbear.exec(`echo first >>${log}`);
    const outcomes = new Map();
    const append = async (_, worker) => {
      for (let i = 0; i < 10; i++) {
        const name = `${worker}.${i}`;
        const running = dropbear.exec(`echo ${name} >>${log}; echo ${name}`);
        outcomes.set(
          name,
          await running.then(
            ({ stdout }) => stdout,
            ({ code }) => code,
          ),
        );
      }
    };
    await Promise.all(Array.from({ length: 5 }, append));
    const lines = fs.readFileSync(log, 'utf8').split('\n');
    const succeeded = [...outcomes.keys()].filter((name) => outcomes.get(name) === `${name}\n`);
    // Each exit can take the channels of the other four workers with it.
    expect(succeeded.length).toBeGreaterThanOrEqual(10);
    expect([...outcomes.values()].filter((outcome) => outcome === 'CLOSED')).toHaveLength(
      50 - succeeded.length,
    );
    expect(lines).toEqual(expect.arrayContaining(['first', ...succeeded]));
    expect(lines).toEqual([...new Set(lines)]);
  });

  test('where no slot can free up, the error says so', async () => {
    const single = await open(await startSshd({ config: { MaxSessions: 1 } }));
    const sftp = await single.sftp();
    expect(await failure(single.exec('true'))).toMatchObject({
      code: 'CHANNEL_LIMIT',
      message: expect.stringContaining('MaxSessions'),
    });
    await sftp.close();
    const child = await single.spawn('cat');
    expect(await failure(single.exec('true', { timeout: 200 }))).toMatchObject({
      code: 'ETIMEDOUT',
    });
    const queued = single.exec('echo next');
    child.stdin.end();
    expect((await queued).stdout).toBe('next\n');
    const none = await open(await startSshd({ config: { MaxSessions: 0 } }));
    expect(await failure(none.exec('true'))).toMatchObject({ code: 'CHANNEL_LIMIT' });
  });
});

test('a series of commands opens each channel ahead, and gives the last spare back', async () => {
  const talkative = await startSshd({ config: { LogLevel: 'DEBUG1' } });
  const count = (pattern) => talkative.log().match(pattern)?.length ?? 0;
  const session = await open(talkative);
  for (const word of ['a', 'b', 'c', 'd'])
    expect((await session.exec(['printf', word])).stdout).toBe(word);
  await until(() => count(/channel \d+: free: server-session/g) >= 5);
  expect(count(/server_input_channel_open: ctype session/g)).toBe(
    count(/channel \d+: free: server-session/g),
  );
});

test('a command of a series opens the next channel before its own request is answered', async () => {
  const talkative = await relayed(await startSshd({ config: { LogLevel: 'DEBUG1' } }));
  const count = (pattern) => talkative.log().match(pattern)?.length ?? 0;
  const session = await open(talkative);
  await session.exec('true');
  await session.exec('true');
  await until(() => count(/channel \d+: free: server-session/g) >= 2);
  // The third command has its channel already, and nothing more reaches the client.
  talkative.relay.filter = (chunk, direction) => (direction === 'up' ? chunk : undefined);
  const third = failure(session.exec('true'));
  await until(() => count(/server_input_channel_open: ctype session/g) === 4);
  talkative.relay.cut();
  expect(await third).toMatchObject({ code: 'CONNECTION_LOST' });
});

test.each([1, 2])(
  'a spare channel takes no slot from SFTP under MaxSessions %i',
  async (MaxSessions) => {
    const session = await open(await startSshd({ config: { MaxSessions } }));
    for (let i = 0; i < 4; i++) await session.exec('true');
    const all = await Promise.all(Array.from({ length: MaxSessions }, () => session.sftp()));
    for (const sftp of all) expect((await sftp.stat('.')).isDirectory()).toBe(true);
  },
);
