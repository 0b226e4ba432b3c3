import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import fc from 'fast-check';
import { configuredHosts, resolveConfig } from 'libssh-ts';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, ROOT, run, workspace } from '../support/helpers.mjs';
import { tool } from '../support/sshd.mjs';

/** ssh includes only files of the user's own. */
function ownFolder() {
  const { at } = workspace();
  const file = (name, text) => {
    fs.mkdirSync(path.dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), text);
    return at(name);
  };
  return { at, file };
}

const configFile = (text) => workspace().file('config', text);
const resolved = (host, text, options) =>
  resolveConfig(host, { config: configFile(text), ...options });

test('configuredHosts() lists names through Includes, and runs no command', async () => {
  const { at, file } = ownFolder();
  const more = file('more', 'Host c a\n');
  const config = file(
    'config',
    `Host a b* !x\nInclude ${more}\nMatch exec "touch ${at('ran')}"\nHost "d" *\n`,
  );
  expect([await configuredHosts({ config }), fs.existsSync(at('ran'))]).toEqual([
    ['a', 'c', 'd'],
    false,
  ]);
});

/** Keywords whose one value `ssh -G` always prints, with ssh's default. */
const DEFAULTS = {
  AddressFamily: 'any',
  BatchMode: false,
  Compression: false,
  ConnectionAttempts: 1,
  ForwardAgent: false,
  GSSAPIAuthentication: false,
  HashKnownHosts: false,
  IdentitiesOnly: false,
  KbdInteractiveAuthentication: true,
  LogLevel: 'INFO',
  NumberOfPasswordPrompts: 3,
  PasswordAuthentication: true,
  ServerAliveCountMax: 3,
  StrictHostKeyChecking: 'ask',
  ConnectTimeout: 'none',
  BindAddress: undefined,
  HostKeyAlias: undefined,
  ProxyCommand: undefined,
  ProxyJump: undefined,
  PreferredAuthentications: undefined,
  IdentityAgent: undefined,
};

async function expectAsSsh(host, config) {
  const { stdout, stderr, status } = await run(tool('ssh'), ['-G', '-F', config, host], {
    env: { TEST_DIR: '/from env' },
  });
  expect(status, stderr).toBe(0);
  const all = (keyword) =>
    [...stdout.matchAll(new RegExp(`^${keyword} (.*)`, 'gim'))].map(([, value]) => value);
  const shown = (value) =>
    String(value)
      .replace(/^true$/, 'yes')
      .replace(/^(false|off)$/, 'no');
  vi.stubEnv('TEST_DIR', '/from env');
  const ours = await resolveConfig(host, { config });
  expect([ours.host, String(ours.port), ours.user]).toEqual(
    ['hostname', 'port', 'user'].flatMap(all),
  );
  for (const [keyword, fallback] of Object.entries(DEFAULTS)) {
    expect(shown(ours.config[keyword] ?? fallback), keyword).toBe(shown(all(keyword)[0]));
  }
  const {
    IdentityFile,
    CertificateFile = [],
    SendEnv = [],
    SetEnv = {},
    UserKnownHostsFile,
    RekeyLimit,
    Ciphers,
  } = ours.config;
  expect(IdentityFile ?? []).toEqual(
    all('identityfile').filter((file) => !file.startsWith('~/.ssh/id_')),
  );
  expect([CertificateFile, SendEnv, Object.entries(SetEnv).map((pair) => pair.join('='))]).toEqual(
    ['certificatefile', 'sendenv', 'setenv'].map(all),
  );
  expect(`${RekeyLimit?.bytes ?? 0} ${RekeyLimit?.seconds ?? 0}`).toBe(all('rekeylimit')[0]);
  expect(UserKnownHostsFile?.join(' ') ?? 'default').toBe(
    all('userknownhostsfile')[0].replace(/.*known_hosts2$/, 'default'),
  );
  if (Ciphers) expect(Ciphers).toBe(all('ciphers')[0]);
}

describe('as ssh -G', () => {
  test('a config as people write them', async () => {
    const { at, file } = ownFolder();
    file('conf.d/20-late.conf', 'Port 20\nHost db\n  User from-include\n');
    file('conf.d/15-off.disabled', 'Port 15\nBatchMode yes');
    file('conf.d/10-early.conf', 'Host web*\nPort=10\n');
    const config = file(
      'config',
      `
      # A comment
      Host db "quoted" !db2   # another
        hostname = %h.Internal
        Include ${at('conf.d/*.conf')} ${at('missing')}
        IdentityFile "/with space/key"
      Host web1 web2
        Include ${at('conf.d/[12]?-*.conf')}
        ProxyCommand nc -x "proxy" %h %p # stays
        ProxyJump ignored
        UserKnownHostsFile /k/%C
      Match originalhost db exec "test %p = 20" user from-include
        UserKnownHostsFile /k/%h_%p_%r_%n_%k_%u_%i_%L_%l_%% \${TEST_DIR}/hosts
      Match final host *.internal
        ProxyJump me@bastion:2222
      Host db.internal
        Compression yes
      Match all
        SendEnv LANG LC_* XY
        SendEnv -LC_*
        SetEnv A=1 "B=two words" A=3
        RekeyLimit 1G
        RekeyLimit 2G 1h
        ConnectTimeout 1m30s
        User everyone`,
    );
    for (const host of ['db', 'db2', 'quoted', 'web1', 'web2', 'WEB1', 'me@db', '::1'])
      await expectAsSsh(host, config);
  });

  test('generated configs resolve to the same values', async () => {
    const pick = (...values) => fc.constantFrom(...values);
    const join = (separator, ...parts) =>
      fc.tuple(...parts).map((all) => all.flat().join(separator));
    const patterns = fc.array(
      join('', pick('', '', '!'), pick('*', 'a', 'b', 'a*', '?b', '*.net', 'A', 'real.*')),
      { minLength: 1, maxLength: 3 },
    );
    const criterion = join(
      '',
      pick('', '', '!'),
      fc.oneof(
        join(' ', pick('host', 'originalhost'), patterns.map(String)),
        pick(
          'user u1',
          'user u*,!u2',
          `localuser ${os.userInfo().username}`,
          'exec true',
          'exec "test %h = a"',
          'exec "test %r = u1"',
          'canonical',
        ),
      ),
    );
    const VALUES = {
      HostName: ['real.net', '%h.net', 'B', 'a'],
      User: ['u1', 'u2'],
      Port: [22, 2200],
      IdentityFile: ['/k/1', '/k/2', '"/k/a b"'],
      CertificateFile: ['/c/1', '/c/2'],
      Compression: ['yes', 'No'],
      StrictHostKeyChecking: ['yes', 'no', 'accept-new', 'off', 'ask'],
      HostKeyAlias: ['Alias'],
      ProxyJump: ['j1', 'u@j2:22'],
      ProxyCommand: ['nc %h %p'],
      SendEnv: ['A', 'AB C', '-A*'],
      SetEnv: ['A=1', 'B=2 C="x y"'],
      UserKnownHostsFile: ['/h/%h', '/h/%n /h/%p'],
      ConnectTimeout: [5, '2m'],
      AddressFamily: ['any', 'inet'],
      RekeyLimit: ['1M', 'default 1h', '2K none'],
      LogLevel: ['error', 'VERBOSE'],
      ForwardAgent: ['yes', 'no'],
      Ciphers: ['aes128-ctr', 'aes256-ctr,aes128-ctr'],
      ChallengeResponseAuthentication: ['no'],
      LocalForward: ['1 h:1'],
    };
    const directive = fc.oneof(
      ...Object.entries(VALUES).map(([keyword, values]) =>
        join(
          '',
          pick('', '  ', '\t'),
          pick(keyword, keyword.toLowerCase()),
          pick(' ', '=', ' = ', '\t'),
          pick(...values),
        ),
      ),
    );
    const header = fc.oneof(
      join(' ', pick('Host'), patterns),
      join(' ', pick('Match'), fc.array(criterion, { minLength: 1, maxLength: 2 })),
      pick('Match all', 'Match final', 'Match final all', '# Host a', ''),
    );
    const text = (...more) =>
      fc
        .array(fc.oneof(directive, directive, header, ...more), { maxLength: 20, size: 'max' })
        .map((lines) => lines.join('\n'));
    const { at, file } = ownFolder();
    await fc.assert(
      fc.asyncProperty(
        text(pick(`Include ${at('inner')}`)),
        text(),
        pick('a', 'b', 'ab', 'A', 'u2@a', 'x.net'),
        async (outer, inner, host) => {
          file('inner', inner);
          await expectAsSsh(host, file('config', outer));
        },
      ),
      { seed: 5, numRuns: 120 },
    );
  });
});

test('the options win over the target, that over sshOptions, and those over the file', async () => {
  const text = 'User file\nPort 1\nCompression yes\nIdentityFile /file';
  const sshOptions = { user: 'flag', Port: 2, Compression: false, IdentityFile: ['/a', '/b'] };
  expect(await resolved('h', text, { sshOptions })).toMatchObject({
    user: 'flag',
    port: 2,
    config: { Compression: false, IdentityFile: ['/a', '/b', '/file'] },
  });
  expect(await resolved('target@h:3', text, { sshOptions })).toMatchObject({
    user: 'target',
    port: 3,
  });
  expect(await resolved('target@h:3', text, { user: 'option', port: 4 })).toMatchObject({
    user: 'option',
    port: 4,
  });
});

test("by default the user's config is read, unless others can write to it", async () => {
  const folder = path.join(process.env.HOME, '.ssh');
  fs.mkdirSync(folder);
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  fs.writeFileSync(
    `${folder}/config`,
    'Include more\nHost h\nIdentityFile ~/key-%h\nCertificateFile %d/cert',
  );
  fs.writeFileSync(`${folder}/more`, 'Port 7');
  expect(await resolveConfig('h')).toMatchObject({
    port: 7,
    config: {
      IdentityFile: [`${process.env.HOME}/key-h`],
      CertificateFile: [`${process.env.HOME}/cert`],
    },
  });
  expect((await resolveConfig('h', { config: false })).port).toBe(22);
  fs.chmodSync(`${folder}/more`, 0o666);
  expect(await failure(resolveConfig('h'))).toMatchObject({
    code: 'CONFIG_INVALID',
    path: `${folder}/more`,
  });
});

test("Debian's stock config loads, and so do macOS's settings", async () => {
  const debian = [path.join(ROOT, '.cache/tools/etc/ssh/ssh_config'), '/etc/ssh/ssh_config'].find(
    fs.existsSync,
  );
  expect((await resolveConfig('h', { config: debian })).config).toMatchObject({
    HashKnownHosts: true,
    GSSAPIAuthentication: true,
    SendEnv: expect.arrayContaining(['LC_*']),
  });
  const log = vi.fn();
  const mac = await resolved(
    'h',
    'Include /nowhere/*\nHost *\n SendEnv LANG LC_*\n UseKeychain yes\n AddKeysToAgent yes\nHost other\n LocalForward 1 h:1',
    { log },
  );
  expect(mac.ignored).toMatchObject([
    { keyword: 'UseKeychain', line: 4 },
    { keyword: 'AddKeysToAgent', line: 5 },
  ]);
  expect((await resolved('h', 'AddKeysToAgent yes', { agent: '/agent' })).ignored).toEqual([]);
  expect(log.mock.calls[0]).toEqual([
    expect.stringMatching(/config:4: UseKeychain is not honoured/),
    'warning',
  ]);
  expect(await failure(resolveConfig('h', { sshOptions: { UseKeychain: 'yes' } }))).toMatchObject({
    code: 'ERR_INVALID_ARG_VALUE',
  });
});

test('the criteria tagged and localnetwork match, also when written as key=value', async () => {
  const text =
    'Host h\nTag work\nMatch tagged=work localnetwork 127.0.0.0/8 !localnetwork 0.0.0.1/32\nPort 5\nMatch sessiontype shell\nUser no';
  expect(await resolved('h', text)).toMatchObject({ port: 5, user: os.userInfo().username });
  expect((await resolved('other', text)).port).toBe(22);
});

test('a config may have a line of 3,000 characters, CRLF, a byte-order mark or UTF-16', async () => {
  const text = `Host ${'filler '.repeat(450)}h\r\n  SetEnv A=${'é'.repeat(3000)}\r\n\u00a0 Port 9`;
  for (const content of [text, `\ufeff${text}`, Buffer.from(`\ufeff${text}`, 'utf16le')]) {
    expect(await resolved('h', content)).toMatchObject({
      port: 9,
      config: { SetEnv: { A: 'é'.repeat(3000) } },
    });
  }
});

test.each([
  ['Port', 'Port has no value'],
  ['Port twenty', 'Port must be a whole number'],
  ['Port: 22', 'does not start with a keyword'],
  ['HostNmae x', 'is it HostName?'],
  ['IdentityFile "open', 'not closed'],
  ['IdentityFile “/a b”', 'typographic'],
  ['StrictHostKeyChecking maybe', 'one of yes, no, ask'],
  ['Match colour red', 'unknown criterion'],
  ['IdentityFile /cl\ufffd', 'not UTF-8'],
  ['Match host', 'needs a value'],
  ['Match exec "echo %z"', 'unknown token'],
])('%s is an error that names its line', async (line, why) => {
  const error = await failure(resolved('h', `\n${line}`));
  expect(error).toMatchObject({ code: 'CONFIG_INVALID', message: expect.stringContaining(why) });
  expect(error.message).toMatch(/config': line 2: /);
});

test('a missing file, a huge one, too deep an Include and a command that hangs are errors', async () => {
  const { at, file } = workspace();
  expect(await failure(resolveConfig('h', { config: at('none') }))).toMatchObject({
    code: 'ENOENT',
  });
  expect(await failure(resolveConfig('h', { config: '/dev/zero' }))).toMatchObject({
    code: 'EFBIG',
  });
  expect(
    (await failure(resolveConfig('h', { config: file('loop', `Include ${at('loop')}`) }))).message,
  ).toContain('limit of 16');
  expect(
    await failure(resolved('h', 'Match exec "exec sleep 50"', { timeout: 200 })),
  ).toMatchObject({ code: 'ETIMEDOUT' });
  expect((await resolved('h', 'IgnoreUnknown Prot\nProt 5')).port).toBe(22);
});

test('a name never becomes syntax in Match exec', async () => {
  const { at, list } = workspace();
  const error = await failure(
    resolved('h', 'Match exec "echo %r"', { user: `$(touch ${at('ran')})` }),
  );
  expect([error.message, list()]).toEqual([expect.stringContaining('a shell could read it'), []]);
});
