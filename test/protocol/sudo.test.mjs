import fs from 'node:fs';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { failure, hashOf, MIB, open, relayed, workspace } from '../support/helpers.mjs';
import { PASSWORD, tool, USER } from '../support/sshd.mjs';
import { startSshdWithSudo } from '../support/sudo.mjs';

const sudo = { password: PASSWORD };

describe.each([
  ['remembers the password', `${USER} ALL=(ALL) ALL`],
  [
    'remembers none',
    `Defaults timestamp_timeout=0, lecture=always, pwfeedback\n${USER} ALL=(ALL) ALL`,
  ],
])('a sudo that %s', (_, rules) => {
  let server;
  beforeAll(async () => void (server = await startSshdWithSudo(rules)));

  test('runs the whole line as root, and the input and the output are only the command’s', async () => {
    const session = await open(server);
    const command = 'id -un; cat; echo said >&2; id -un';
    expect(await session.exec(command, { sudo, input: 'in\n' })).toEqual({
      stdout: 'root\nin\nroot\n',
      stderr: 'said\n',
      exitCode: 0,
      signal: null,
    });
    expect((await session.exec(command, { sudo, combineOutput: true })).stdout).toBe(
      'root\nsaid\nroot\n',
    );
    expect((await session.exec(['id', '-un'], { sudo, pty: true })).stdout).toBe('root\r\n');
    expect((await failure(session.exec('exit 7', { sudo }))).exitCode).toBe(7);

    const child = await session.spawn(['sh', '-c', 'cat; ps -eo args | grep sudo'], { sudo });
    child.stdin.end('first\n');
    const seen = await text(child.stdout);
    expect([seen.startsWith('first\n'), seen.includes('sudo'), seen.includes(PASSWORD)]).toEqual([
      true,
      true,
      false,
    ]);
  });

  test('takes another user, variables, and a folder that only that user may enter', async () => {
    const session = await open(server);
    const cwd = workspace().mkdir("it's $(closed)", 0o700);
    fs.chmodSync(`${cwd}/..`, 0o755);
    fs.chownSync(cwd, 1234, 1234);
    for (const inlineEnv of [true, false]) {
      const options = { sudo: { ...sudo, user: 'app' }, cwd, env: { TEST_A: "a'$b" }, inlineEnv };
      expect((await session.exec('id -un; pwd; echo "$TEST_A"', options)).stdout).toBe(
        `app\n${cwd}\na'$b\n`,
      );
    }
  });

  test('a wrong or missing password is its own error, and nothing runs', async () => {
    const [session, { at, list }] = [await open(server), workspace()];
    const password = vi.fn(async () => 'hunter2');
    for (const pty of [false, true]) {
      const error = await failure(
        session.exec(['touch', at('ran')], { sudo: { password }, pty, input: `${PASSWORD}\n` }),
      );
      expect([error.code, inspect(error).includes('hunter2')]).toEqual([
        'SUDO_PASSWORD_WRONG',
        false,
      ]);
    }
    expect((await failure(session.exec(['touch', at('ran')], { sudo: true }))).code).toBe(
      'SUDO_PASSWORD_REQUIRED',
    );
    expect(
      await failure(session.exec('true', { sudo: { ...sudo, user: 'nosuch' } })),
    ).toMatchObject({
      code: 'SUDO_FAILED',
      message: expect.stringContaining('unknown user'),
    });
    expect([list(), password.mock.calls.length]).toEqual([[], 2]);
  });
});

test('sudoers may allow one program and no shell', async () => {
  const session = await open(await startSshdWithSudo(`${USER} ALL=/usr/bin/tee`));
  const { at } = workspace();
  await session.exec(['tee', at('a')], { sudo, input: 'text', cwd: '/' });
  expect([fs.readFileSync(at('a'), 'utf8'), fs.statSync(at('a')).uid]).toEqual(['text', 0]);
  expect((await failure(session.exec(['id'], { sudo }))).message).toContain('not allowed');
  const refused = await failure(session.sftp({ command: `sudo ${tool('sftp-server')}` }));
  expect([refused.code, refused.message]).toEqual([
    'SFTP_UNAVAILABLE',
    expect.stringContaining('password'),
  ]);
});

describe('a sudo without a password', () => {
  let server;
  beforeAll(async () => void (server = await startSshdWithSudo(`${USER} ALL=(ALL) NOPASSWD: ALL`)));

  test('is not sent one, even if the command prints a prompt', async () => {
    const [session, password] = [await open(server), vi.fn()];
    for (const how of [true, { password }]) {
      const result = await session.exec('printf "[sudo] password: " >&2; id -u; cat', {
        sudo: how,
        input: 'in',
      });
      expect(result).toMatchObject({ stdout: '0\nin', stderr: '[sudo] password: ' });
    }
    expect(password).not.toHaveBeenCalled();
    for (const bad of ['root', { password: 'a\nb' }, { pasword: 'a' }])
      expect(await failure(session.exec('true', { sudo: bad }))).toBeInstanceOf(TypeError);
  });

  test('starts SFTP as root, on every channel and connection of a transfer', async () => {
    const session = await open(await relayed(server, { roundTrip: 24 }));
    const sftp = await session.sftp({ command: ['sudo', tool('sftp-server')] });
    const { at, file, mkdir, list } = workspace();
    for (let index = 0; index < 12; index++) file(`from/${index}`, 2 * MIB);
    fs.chownSync(mkdir('closed', 0o700), 0, 0);
    for (const connections of [1, 2]) {
      await sftp.upload(at('from'), at(`closed/${connections}`), { connections, verify: true });
      for (const name of list('from'))
        expect(hashOf(at(`closed/${connections}`, name))).toBe(hashOf(at('from', name)));
    }
    expect((await failure((await session.sftp()).readdir(at('closed')))).code).toBe('EACCES');
  });
});
