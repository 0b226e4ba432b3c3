import fs from 'node:fs';
import { copy, resumeCopy } from 'libssh-ts';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { contentsOf, failure, hashOf, MIB, run, until, workspace } from '../support/helpers.mjs';
import { sshFlags } from '../support/openssh.mjs';
import { sshcp } from '../support/sshcp.mjs';
import { keygen, launch, startSshd, tool, toolEnv, USER } from '../support/sshd.mjs';

let server, sshProgram;
beforeAll(async () => {
  server = await startSshd();
  const lines = [
    `#!/bin/sh`,
    `echo $$ >> "$0.pids"`,
    `LD_LIBRARY_PATH=${toolEnv().LD_LIBRARY_PATH} exec ${tool('ssh')} "$@"`,
  ];
  sshProgram = workspace().file('ssh', lines.join('\n'), 0o755);
});

const remote = (path) => `${USER}@127.0.0.1:${path}`;
const through = (more) => ({ ...server.options, port: server.port, sshProgram, ...more });

function tree() {
  const space = workspace();
  space.file('tree/large', 5 * MIB);
  space.file("tree/it's a $folder/small", 'small');
  return space;
}

test('sshcp copies through a control socket, without any credential of its own', async () => {
  const { at, file } = tree();
  const master = launch(
    sshProgram,
    [...sshFlags(server), '-MN', '-S', at('control'), server.host],
    { stdio: 'ignore' },
  );
  onTestFinished(() => master.kill());
  await until(() => fs.existsSync(at('control')));
  const logins = () => server.log().match(/Accepted publickey/g).length;
  const before = logins();
  // These lines would break the copy unless they are overridden, as scp does.
  const config = file(
    'config',
    'Host shared\nHostName 127.0.0.1\nPort 1\nRequestTTY force\nRemoteCommand date\n',
  );
  const flags = ['--ssh-program', sshProgram, '-F', config, '-o', `ControlPath=${at('control')}`];
  for (const [name, ...more] of [
    ['sftp', '--verify'],
    ['legacy', '-O'],
  ]) {
    for (const operands of [
      [at('tree'), `shared:${at(name)}`],
      [`shared:${at(name)}`, at(`${name}-back`)],
    ])
      expect(await sshcp([...flags, ...more, ...operands])).toMatchObject({
        status: 0,
        stderr: '',
      });
    expect(contentsOf(at(`${name}-back`))).toEqual(contentsOf(at('tree')));
  }
  expect(logins()).toBe(before);
  await run(sshProgram, ['-S', at('control'), '-O', 'exit', 'shared']);
  expect(await sshcp([...flags, at('tree'), `shared:${at('late')}`])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Connection refused'),
  });
});

test("copy()'s options become ssh's, and it runs one ssh unless told otherwise", async () => {
  const { at } = tree();
  expect(await copy(at('tree'), remote(at('one')), through())).toMatchObject({
    files: 2,
    connections: 1,
  });
  await copy(remote(at('one')), remote(at('two')), through({ connections: 2, maxChunkSize: MIB }));
  expect(contentsOf(at('two'))).toEqual(contentsOf(at('tree')));
});

test.each(['sftp', 'scp'])("over %s, a failure has ssh's own words", async (protocol) => {
  const { at, file } = tree();
  for (const [more, code, words] of [
    [{ identity: keygen(at('stranger')).file }, 'SSH_PROGRAM_FAILED', 'Permission denied'],
    [{ knownHosts: file('empty', '') }, 'SSH_PROGRAM_FAILED', 'Host key verification failed'],
    [{ sshProgram: at('missing') }, 'ENOENT', at('missing')],
    [{ password: 'secret' }, 'ERR_INVALID_ARG_VALUE', 'options.password'],
    [{ hostKeyPolicy: () => false }, 'ERR_INVALID_ARG_VALUE', 'options.hostKeyPolicy'],
  ]) {
    expect(
      await failure(copy(at('tree'), remote(at('copy')), through({ protocol, ...more }))),
    ).toMatchObject({
      code,
      message: expect.stringContaining(words),
    });
  }
});

test('an ssh that dies is run again, and a checkpoint does not store the program', async () => {
  const { at, file } = workspace();
  const source = file('source', 8 * MIB);
  const slowly = (onBytes, more) => {
    let isDone = false;
    const onProgress = ({ bytes }) => bytes > 0 && !isDone && ((isDone = true), onBytes());
    return through({ bitsPerSecond: 20e6, onProgress, ...more });
  };
  const killLast = () =>
    process.kill(
      Number(fs.readFileSync(`${sshProgram}.pids`, 'utf8').trim().split('\n').at(-1)),
      'SIGKILL',
    );
  expect(await copy(source, remote(at('copy')), slowly(killLast))).toMatchObject({
    connections: 2,
  });

  const [controller, checkpoint] = [new AbortController(), at('checkpoint')];
  await failure(
    copy(
      source,
      remote(at('resumed')),
      slowly(() => controller.abort(), { checkpoint, signal: controller.signal }),
    ),
  );
  expect((await failure(resumeCopy(checkpoint))).message).toContain('sshProgram');
  await resumeCopy(checkpoint, { sshProgram, bitsPerSecond: 1e10 });
  expect([hashOf(at('copy')), hashOf(at('resumed'))]).toEqual([hashOf(source), hashOf(source)]);
});

test("an ssh that has become the master outlives the copy, for the user's other session", async () => {
  const { at, file } = workspace();
  const sshOptions = { ControlMaster: 'auto', ControlPath: at('control') };
  const copying = copy(
    file('source', 2 * MIB),
    remote(at('copy')),
    through({ sshOptions, bitsPerSecond: 8e6 }),
  );
  await until(() => fs.existsSync(at('control')));
  const waiting = `touch ${at('started')}; until test -e ${at('go')}; do sleep 0.1; done; echo alive`;
  const other = run(sshProgram, [...sshFlags(server), '-S', at('control'), server.host, waiting]);
  await Promise.all([copying, until(() => fs.existsSync(at('started')))]);
  file('go', '');
  expect(await other).toMatchObject({ status: 0, stdout: 'alive\n' });
  await until(() => !fs.existsSync(at('control')));
});
