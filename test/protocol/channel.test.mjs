import { once } from 'node:events';
import fs from 'node:fs';
import { text } from 'node:stream/consumers';
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import {
  failure,
  open,
  relayed,
  run,
  script,
  startAgent,
  until,
  workspace,
} from '../support/helpers.mjs';
import { startFakeServer } from '../support/quirky.mjs';
import { keygen, launch, startSshd } from '../support/sshd.mjs';
import { startTmux } from '../support/tmux.mjs';

let server, session;
beforeAll(
  async () =>
    (server = await startSshd({ config: { X11Forwarding: 'yes', AddressFamily: 'inet' } })),
);
beforeEach(async () => void (session = await open(server)));

test('a bare channel: requests, half-close, state and events', async () => {
  const channel = await session.openChannel();
  const events = [];
  for (const name of ['eof', 'exit', 'close']) channel.on(name, () => events.push(name));
  const closed = once(channel, 'close');
  await channel.requestEnv('TEST_A', 'a');
  expect(await failure(channel.requestSubsystem('none'))).toMatchObject({
    code: 'REQUEST_REFUSED',
  });
  await channel.requestExec('cat; echo $TEST_A >&2; exec >&- 2>&-; sleep 0.2; exit 3');
  expect([channel.isOpen, channel.isEof]).toEqual([true, false]);
  channel.end('in');
  expect(await Promise.all([text(channel), text(channel.stderr), channel.wait()])).toEqual([
    'in',
    'a\n',
    { exitCode: 3, signal: null },
  ]);
  await closed;
  expect([events, channel.isOpen, channel.isEof, channel.kill()]).toEqual([
    ['eof', 'exit', 'close'],
    false,
    true,
    false,
  ]);
  expect(await failure(channel.requestShell())).toMatchObject({ code: 'CLOSED' });
});

test('a subsystem runs, and an exit by signal is reported', async () => {
  const [sftp, sleeper] = await Promise.all([session.openChannel(), session.openChannel()]);
  await sftp.requestSubsystem('sftp');
  sftp.write(Buffer.of(0, 0, 0, 5, 1, 0, 0, 0, 3));
  expect((await once(sftp, 'data'))[0][4]).toBe(2);
  await sleeper.requestExec('echo; exec sleep 20');
  await once(sleeper, 'data');
  sleeper.kill('SIGKILL');
  expect(await once(sleeper, 'exit')).toEqual([{ exitCode: null, signal: 'SIGKILL' }]);
  await sftp.close();
});

test('a shell has its terminal, size and modes, and can be resized', async () => {
  const shell = await session.shell({
    pty: { term: 'vt100', cols: 100, rows: 30, modes: { ECHO: 0 } },
  });
  let output = '';
  shell.on('data', (chunk) => (output += chunk)).write('echo $TERM $(stty size)\n');
  await until(() => output.includes('vt100 30 100'));
  shell.resize(50, 10);
  shell.write('stty size; exit 4\n');
  expect(await shell.wait()).toMatchObject({ exitCode: 4 });
  expect(output).toContain('10 50');
  expect(output).not.toContain('stty');
  expect((await session.exec('tty', { pty: true })).stdout).toMatch(/^\/dev\/pts/);
  expect(await failure(session.shell({ pty: { modes: { NOPE: 1 } } }))).toMatchObject({
    code: 'ERR_INVALID_ARG_VALUE',
  });
});

test('a break reaches the server', async () => {
  const verbose = await startSshd({ config: { LogLevel: 'DEBUG1' } });
  expect((await (await open(verbose)).shell()).sendBreak()).toBe(true);
  await until(() => verbose.log().includes('request break'));
});

test('the agent is forwarded only on request', async () => {
  const agent = await startAgent(keygen(workspace().at('forwarded')).file);
  const withAgent = await open(server, { agent });
  expect((await withAgent.exec('ssh-add -l', { forwardAgent: true })).stdout).toContain(
    'forwarded',
  );
  expect((await withAgent.exec('ssh-add -l', { check: false })).stdout).not.toContain('forwarded');
  expect(await failure(session.exec('true', { forwardAgent: true }))).toMatchObject({
    code: 'AGENT_FAILED',
  });
});

test('X11: a real client connects, and the server never sees the real cookie', async () => {
  const cookie = '0123456789abcdef'.repeat(2);
  const authority = (process.env.XAUTHORITY = workspace().file('xauthority', ''));
  await run('xauth', ['-f', authority, 'add', ':999', '.', cookie]);
  const xvfb = launch(
    'Xvfb',
    ['-displayfd', '1', '-auth', authority, '-screen', '0', '321x123x8'],
    { stdio: ['ignore', 'pipe', 'ignore'] },
  );
  onTestFinished(() => xvfb.kill());
  const display = `:${String((await once(xvfb.stdout, 'data'))[0]).trim()}`;
  await run('xauth', ['-f', authority, 'add', display, '.', cookie]);

  const { stdout } = await session.exec('xdpyinfo; xauth list', { x11: display });
  expect(stdout).toMatch(/321x123[^]*MIT-MAGIC-COOKIE-1/);
  expect(stdout).not.toContain(cookie);
  const forged = `xauth add unix:\${DISPLAY#*:} . ${cookie}; xdpyinfo`;
  expect(await failure(session.exec(forged, { x11: display }))).toMatchObject({
    code: 'COMMAND_FAILED',
  });
  expect((await session.exec('echo "<$DISPLAY>"')).stdout).toBe('<>\n');

  const channel = await session.openChannel();
  await channel.requestX11({ display, singleConnection: true });
  await channel.requestExec('for try in 1 2; do xdpyinfo >/dev/null 2>&1; echo $?; done');
  expect([Buffer.concat(await channel.toArray()).toString(), channel.session]).toEqual([
    '0\n1\n',
    session,
  ]);
});

test('channels that we did not ask for are refused', async () => {
  let peer;
  await open(
    await startFakeServer(
      () => {},
      (client) => (peer = client),
    ),
  );
  const attempts = [
    (done) => peer.forwardOut('127.0.0.1', 80, '127.0.0.1', 1, done),
    (done) => peer.x11('127.0.0.1', 1, done),
    (done) => peer.openssh_forwardOutStreamLocal('/a', done),
  ];
  for (const attempt of attempts) expect(await new Promise(attempt)).toMatchObject({ reason: 1 });
});

describe('attachShell() in tmux', () => {
  async function attach(target) {
    const { at, file } = workspace();
    const body = `fs.writeFileSync('${at('pid')}', String(process.pid)); console.log(await (await open()).attachShell().catch((e) => e.code));`;
    const line = `stty -g >${at('before')}; ${process.execPath} ${file('a.cjs', script(target, body))}; stty -g >${at('after')}; echo over`;
    const { tmux, shows, type } = await startTmux(line);
    await shows(/^\$/m);
    await type('seq 1000 | less');
    await shows(/^1\n2\n[^]*^19\n:/m);
    const restored = async () => {
      await shows(/over/);
      expect(fs.readFileSync(at('after'), 'utf8')).toBe(fs.readFileSync(at('before'), 'utf8'));
      expect(await tmux('display', '-p', '#{alternate_on}')).toBe('0\n');
    };
    return { tmux, shows, type, restored, pid: Number(fs.readFileSync(at('pid'))) };
  }

  test('a full-screen program gets keys and a resize, and its exit is reported', async () => {
    const { tmux, shows, type, restored } = await attach(server);
    await tmux('resize-window', '-y', '30');
    await shows(/^29\n:/m);
    await tmux('send-keys', 'q');
    await type('echo $((1 + 1))nd; sleep 50');
    await shows(/2nd/);
    await tmux('send-keys', 'C-c');
    await type('exit 7');
    await shows(/exitCode: 7/);
    await restored();
  });

  test('the terminal is restored after a lost connection', async () => {
    const far = await relayed(server);
    const { shows, restored } = await attach(far);
    far.relay.cut();
    await shows(/CONNECTION_LOST/);
    await restored();
  });

  test('the terminal is restored after a signal', async () => {
    const { pid, restored } = await attach(server);
    process.kill(pid, 'SIGHUP');
    await restored();
  });
});
