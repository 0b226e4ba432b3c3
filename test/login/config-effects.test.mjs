import fs from 'node:fs';
import net from 'node:net';
import { connect, Session } from 'libssh-ts';
import { afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import {
  failure,
  run,
  runScript,
  serve,
  sleep,
  startAgent,
  workspace,
} from '../support/helpers.mjs';
import { sshcp } from '../support/sshcp.mjs';
import { freePort, keygen, PASSWORD, startSshd, tool, toolEnv, USER } from '../support/sshd.mjs';

let server, bastion;
beforeAll(
  async () => ([server, bastion] = await Promise.all([startSshd({ pam: true }), startSshd()])),
);
afterEach(() => vi.unstubAllEnvs());

const block = (name, { port, identity, knownHosts }) => `
Host ${name}
  HostName 127.0.0.1
  Port ${port}
  User ${USER}
  IdentityFile ${identity}
  UserKnownHostsFile ${knownHosts}
`;
/** `lines` come first, so they win. */
const configWith = (lines, target = server) =>
  workspace().file(
    'config',
    `Host box\n${lines}${block('box', target)}${block('bastion', bastion)}`,
  );

async function openBox(lines, options, target) {
  const session = await connect('box', { config: configWith(lines, target), ...options });
  onTestFinished(() => session.close());
  return session;
}
const keyless = () => ({ ...server, identity: 'none' });

test.each([
  '',
  'ProxyJump bastion',
  'ProxyCommand ssh -F $CONFIG -W %h:%p bastion',
  'IdentityFile /missing\nCiphers ^aes256-ctr\nMACs -*etm*',
])("if ssh works, connect() works: '%s'", async (lines) => {
  const config = configWith(lines.replace('ssh -F', `${tool('ssh')} -F`));
  vi.stubEnv('CONFIG', config);
  expect(
    await run(tool('ssh'), ['-F', config, 'box', 'true'], {
      env: { CONFIG: config, PATH: `${tool('ssh')}/..:/usr/bin:/bin` },
    }),
  ).toMatchObject({ status: 0 });
  const session = await connect('box', { config });
  expect([
    session.host,
    session.port,
    session.user,
    (await session.exec('echo in')).stdout,
  ]).toEqual(['127.0.0.1', server.port, USER, 'in\n']);
  if (lines.includes('Ciphers'))
    expect(session.algorithms).toMatchObject({ cipherOut: 'aes256-ctr', macOut: 'hmac-sha2-256' });
  await session.close();
});

test('a jump host that jumps through itself is an error', async () => {
  const error = await failure(
    connect('box', { config: workspace().file('config', 'ProxyJump bastion') }),
  );
  expect(error).toMatchObject({ code: 'CONFIG_INVALID', message: expect.stringContaining('loop') });
});

test('SendEnv and SetEnv reach commands; a refusal is no error, and the env option wins', async () => {
  vi.stubEnv('TEST_A', 'sent');
  vi.stubEnv('TEST_B', 'kept back');
  const session = await openBox(
    'SendEnv TEST_A* HOME\nSetEnv TEST_C=set TEST_D=set REFUSED=x TERM=vt100',
  );
  const { stdout } = await session.exec('echo $TEST_A,$TEST_B,$TEST_C,$TEST_D,$REFUSED,$TERM', {
    env: { TEST_D: 'option' },
    pty: true,
  });
  expect(stdout).toBe('sent,,set,option,,vt100\r\n');
});

test('IdentityAgent, IdentitiesOnly and ForwardAgent choose the agent and its keys', async () => {
  const agent = await startAgent(keygen(workspace().at('other')).file, server.identity);
  const session = await openBox(`IdentityAgent ${agent}\nForwardAgent yes`, {}, keyless());
  expect((await session.exec('ssh-add -l')).stdout).toContain('id_client');
  expect((await session.exec('echo $SSH_AUTH_SOCK', { forwardAgent: false })).stdout).toMatch(
    /^(\S*agent\S*)?\n$/,
  );
  vi.stubEnv('SSH_AUTH_SOCK', agent);
  expect(await failure(openBox('IdentityAgent none', {}, keyless()))).toMatchObject({
    code: 'AUTH_FAILED',
  });
  expect(await failure(openBox('IdentitiesOnly yes', {}, keyless()))).toMatchObject({ tried: [] });
  const plain = await openBox(
    'IdentitiesOnly yes',
    {},
    { ...server, identity: `${server.identity}.pub` },
  );
  expect((await plain.exec('echo $SSH_AUTH_SOCK')).stdout).toBe('\n');
  vi.stubEnv('SSH_AUTH_SOCK', undefined);
  expect((await (await openBox('ForwardAgent yes')).exec('echo none')).stdout).toBe('none\n');
});

test('PreferredAuthentications, the switches, NumberOfPasswordPrompts and BatchMode steer the login', async () => {
  const wrong = {
    password: ({ attempt }) => `wrong ${attempt}`,
    keyboardInteractive: (prompts) => prompts.map(() => 'wrong'),
  };
  const stranger = { ...server, identity: keygen(workspace().at('stranger')).file };
  const tried = async (lines) =>
    (await failure(openBox(`NumberOfPasswordPrompts 1\n${lines}`, wrong, stranger))).tried.map(
      (entry) => entry.split(' ')[0],
    );
  expect(await tried('')).toEqual(['key', 'keyboard-interactive', 'password']);
  expect(await tried('PreferredAuthentications password,hostbased,publickey')).toEqual([
    'password',
    'key',
  ]);
  expect(await tried('PubkeyAuthentication no\nKbdInteractiveAuthentication no')).toEqual([
    'password',
  ]);
  expect(await tried('PasswordAuthentication no')).toEqual(['key', 'keyboard-interactive']);
  expect(await tried('BatchMode yes')).toEqual(['key']);
  expect((await openBox('BatchMode yes', { password: PASSWORD }, stranger)).state).toBe(
    'authenticated',
  );
  expect((await failure(openBox('PubkeyAuthentication no'))).message).toContain(
    'The config turns off: publickey',
  );
});

test('ConnectionAttempts waits for a server that is starting, and ConnectTimeout ends a silent one', async () => {
  const port = await freePort();
  const late = { ...server, port };
  const trusting = { hostKeyPolicy: () => true };
  expect(await failure(openBox('', trusting, late))).toMatchObject({ code: 'ECONNREFUSED' });
  const opening = openBox('ConnectionAttempts 20', trusting, late);
  await sleep(300);
  await serve(
    (socket) =>
      socket.pipe(net.connect(server.port, '127.0.0.1').on('error', () => {})).pipe(socket),
    { port, host: '127.0.0.1' },
  );
  expect((await opening).state).toBe('authenticated');
  const silent = { ...server, port: await serve(() => {}) };
  expect((await failure(openBox('ConnectTimeout 1', {}, silent))).message).toContain('1000 ms');
});

test('LogLevel decides what the log function hears', async () => {
  const levels = async (level) => {
    const heard = new Set();
    await openBox(`LogLevel ${level}\nVisualHostKey yes`, { log: (_, each) => heard.add(each) });
    return heard;
  };
  expect((await levels('QUIET')).size).toBe(0);
  expect([...(await levels('ERROR'))]).toEqual(['warning']);
  expect(await levels('DEBUG3')).toContain('trace');
});

test('CanonicalizeHostname finds the full name, and reads the config again for it', async () => {
  const { file } = workspace();
  const config = file(
    'config',
    'CanonicalizeHostname yes\nCanonicalDomains lab.test\nHost *.lab.test\nPort 7',
  );
  const env = {
    LD_PRELOAD: tool('libnss_wrapper.so'),
    NSS_WRAPPER_HOSTS: file('hosts', '127.0.0.1 box.lab.test\n'),
  };
  const { stdout } = await runScript(
    server,
    `const { host, port } = await ssh.resolveConfig('box', { config: '${config}' }); console.log(host, port);`,
    { env },
  );
  expect(stdout).toBe('box.lab.test 7\n');
});

test('StrictHostKeyChecking, HashKnownHosts and HostKeyAlias write what ssh then trusts', async () => {
  const fresh = { ...server, knownHosts: workspace().at('new/known_hosts') };
  for (const mode of ['yes', 'ask'])
    expect(await failure(openBox(`StrictHostKeyChecking ${mode}`, {}, fresh))).toMatchObject({
      code: 'HOST_KEY_UNKNOWN',
    });
  expect(
    await failure(openBox('StrictHostKeyChecking no', { hostKeyPolicy: 'strict' }, fresh)),
  ).toMatchObject({ code: 'HOST_KEY_UNKNOWN' });
  await openBox(
    'StrictHostKeyChecking accept-new\nHashKnownHosts yes\nHostKeyAlias Nick',
    {},
    fresh,
  );
  expect(fs.readFileSync(fresh.knownHosts, 'utf8')).toMatch(/^\|1\|\S+ ssh-ed25519 \S+\n$/);
  expect(
    await run(tool('ssh'), [
      '-F',
      configWith('StrictHostKeyChecking yes\nHostKeyAlias nick', fresh),
      'box',
      'true',
    ]),
  ).toMatchObject({ status: 0 });
  expect(
    await failure(
      openBox(
        'StrictHostKeyChecking no\nHostKeyAlias nick',
        {},
        { ...bastion, knownHosts: fresh.knownHosts },
      ),
    ),
  ).toMatchObject({ code: 'HOST_KEY_CHANGED' });
  for (const knownHosts of ['/dev/null', 'none'])
    await openBox('StrictHostKeyChecking no', {}, { ...server, knownHosts });
  await openBox(`GlobalKnownHostsFile ${server.knownHosts}`, {}, { ...server, knownHosts: 'none' });
});

test('NoHostAuthenticationForLocalhost does not reach through a jump', async () => {
  const unknown = { ...server, knownHosts: '/dev/null' };
  await openBox('NoHostAuthenticationForLocalhost yes', {}, unknown);
  expect(
    await failure(openBox('NoHostAuthenticationForLocalhost yes\nProxyJump bastion', {}, unknown)),
  ).toMatchObject({ code: 'HOST_KEY_UNKNOWN' });
});

test('RevokedHostKeys, as a list or a KRL, and RequiredRSASize refuse a host key', async () => {
  const { at, file } = workspace();
  const list = file('list', `${server.hostKeys[0]}\n`);
  await run(tool('ssh-keygen'), ['-k', '-f', at('krl'), list]);
  await run(tool('ssh-keygen'), [
    '-k',
    '-f',
    at('by-hash'),
    file('spec', `sha256: ${server.hostKeys[0]}\n`),
  ]);
  for (const path of [list, at('krl'), at('by-hash')]) {
    expect(await failure(openBox(`RevokedHostKeys ${path}`))).toMatchObject({
      code: 'HOST_KEY_REVOKED',
    });
    await openBox(`RevokedHostKeys ${path}`, {}, bastion);
  }
  expect(await failure(openBox('RevokedHostKeys /missing'))).toMatchObject({ code: 'ENOENT' });
  const session = new Session('box', {
    config: configWith('RequiredRSASize 4096', await startSshd({ hostKeyTypes: ['rsa'] })),
  });
  expect(await failure(session.authenticate())).toMatchObject({ code: 'HOST_KEY_REJECTED' });
  await session.close();
});

test('our default keepalives do not act on ServerAliveCountMax 0, nor RekeyLimit on a time of weeks', async () => {
  const lines = [];
  const log = (line) => lines.push(line);
  const session = await openBox('ServerAliveCountMax 0\nRekeyLimit default 4w\nLogLevel DEBUG', {
    log,
  });
  // The default interval is 15 seconds.
  await session.exec('sleep 16');
  expect(lines.filter((line) => line.includes('Received SSH_MSG_NEWKEYS'))).toHaveLength(1);
});

test('BindInterface and IPQoS set up the socket as they do for ssh', async () => {
  const session = await openBox('BindInterface lo\nIPQoS af21 cs1');
  const [address, port] = (await session.exec('echo $SSH_CLIENT')).stdout.split(' ');
  const socket = async () =>
    (await run('ss', ['-Htn', '--tos', 'src', `${address}:${port}`])).stdout;
  expect([address, await socket()]).toEqual(['127.0.0.1', expect.stringContaining('tos:0x20')]);
  await session.exec('true', { pty: true });
  expect(await socket()).toContain('tos:0x48');

  const config = configWith('BindInterface absent0');
  expect((await run(tool('ssh'), ['-F', config, 'box', 'true'])).status).toBe(255);
  expect(await failure(connect('box', { config }))).toMatchObject({
    code: 'EADDRNOTAVAIL',
    message: expect.stringContaining('absent0'),
  });
});

test("a ProxyCommand's words are shown by sshcp as they come, and are in the error otherwise", async () => {
  const { at, file } = workspace();
  const waiting = `echo sign in at LINK >&2; until test -e ${at('signed-in')}; do sleep 0.1; done`;
  const proxy = file('proxy', `${waiting}; exec ${tool('ssh')} -F "$1" -W "$2" bastion`);
  const config = configWith(`ProxyCommand sh ${proxy} ${configWith('')} %h:%p`);
  expect(await failure(connect('box', { config, timeout: 2000 }))).toMatchObject({
    code: 'ETIMEDOUT',
    message: expect.stringContaining('sign in at LINK'),
  });
  const copying = sshcp(['-F', config, proxy, `box:${at('copy')}`], { env: toolEnv() });
  copying.child.stderr.once('readable', () => file('signed-in', ''));
  expect(await copying).toMatchObject({ status: 0, stderr: 'sign in at LINK\n' });
});

test('a process with neither a home nor a passwd entry connects', async () => {
  const { file } = workspace();
  const config = file(
    'config',
    'Include more ~/more\nIdentityFile ~/key\nMatch localuser x\nPort 1',
  );
  const body = `
    delete process.env.HOME;
    require('node:assert').throws(() => require('node:os').homedir());
    for (const config of [undefined, '${config}']) await open({ config });
    await open({ knownHosts: undefined, hostKeyPolicy: 'accept-new' });
    await open({ identity: '~/key' }).catch((error) => console.log(error.message));`;
  const env = {
    LD_PRELOAD: [process.env.LD_PRELOAD, server.env.LD_PRELOAD].filter(Boolean).join(' '),
    NSS_WRAPPER_PASSWD: file('passwd', ''),
    NSS_WRAPPER_GROUP: file('group', ''),
  };
  expect(await runScript(server, body, { env })).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('no home folder'),
  });
});
