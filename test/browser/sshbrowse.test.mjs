import fs from 'node:fs';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { browse, SSHBROWSE } from '../support/browser.mjs';
import { contentsOf, hashOf, MIB, relayed, run, until, workspace } from '../support/helpers.mjs';
import { startFtp } from '../support/other-servers.mjs';
import { flagsFor } from '../support/sshcp.mjs';
import { keygen, PASSWORD, startSshd, USER } from '../support/sshd.mjs';

let sshd, ftp, ftps, at, file, mkdir, list;
beforeAll(async () => {
  [sshd, ftp, ftps] = await Promise.all([startSshd(), startFtp(), startFtp({ tls: 'implicit' })]);
});
beforeEach(() => {
  ({ at, file, mkdir, list } = workspace());
  for (const name of ['here', 'there']) mkdir(name);
});

const read = (name) => fs.readFileSync(at(name), 'utf8');
const start = (args, options) => browse(args, { cwd: at('here'), ...options });

async function bySsh({ server = sshd, scheme = 'sftp', ...options } = {}) {
  const ui = await start(
    [...flagsFor(server), `${scheme}://${USER}@127.0.0.1${at('there')}`],
    options,
  );
  await ui.shows(/Connected to[^]*q quit/);
  await ui.shows(/\/there/);
  return ui;
}

async function byFtp({ url, ca }) {
  const ui = await start([...(ca ? ['--ca', file('ca', ca)] : []), `${url}/${at('there')}`]);
  await ui.shows(/Password for ftp/);
  await ui.answer(PASSWORD);
  await ui.shows(/\/there/);
  return ui;
}

describe.each([
  ['SFTP', () => bySsh()],
  ['SCP', () => bySsh({ scheme: 'scp' })],
  ['FTP', () => byFtp(ftp)],
  ['FTPS', () => byFtp(ftps)],
])('over %s', (_, open) => {
  test('files and trees are copied both ways, made, renamed and deleted, and it asks first', async () => {
    for (const name of ['here/tree/sub/é x', 'here/both', 'there/both', 'there/report'])
      file(name, name);
    const { press, answer, shows, ended } = await open();
    await press('Space', 'Space', 'c');
    await shows(/has this already:[^]*both[^]*y overwrite/);
    await press('s');
    await shows(/Copied 2 entries: 1 file.*1 existed[^]*$/);
    expect([contentsOf(at('there/tree')), read('there/both')]).toEqual([
      contentsOf(at('here/tree')),
      'there/both',
    ]);
    await shows(/│ tree\//);
    await press('c', 'y');
    await shows(/Copied both: 1 file/);
    expect(read('there/both')).toBe('here/both');

    await press('Tab', 'End', 'c');
    await shows(/^ report .*│>report/m);
    expect(read('here/report')).toBe('there/report');
    await press('r', 'C-u');
    await answer('both');
    await shows(/both exists. Replace it/);
    await press('n', 'r', 'C-u');
    await answer('new name');
    await press('n');
    await answer('tree');
    await shows(/Error:.*exists/s);
    await press('n');
    await answer('made');
    await shows(/│>made\//);
    await press('Down', 'd');
    await shows(/Delete from[^]*tree\/ and all in it/);
    await press('Enter', 'n');
    await press('Enter');
    await shows(/│>sub\//);
    await press('BSpace', 'd', 'y');
    await shows(/Deleted tree/);
    expect(list('there')).toEqual(['both', 'made', 'new name']);
    await press('q');
    expect(await ended()).toEqual({ isRestored: true, screen: 'before\nstatus 0' });
  });
});

test('sorting, filtering, hidden files, details, paths, the help and the log', async () => {
  for (const [name, size, time] of [
    ['f2', 3000, 3e8],
    ['f10', 1, 9e8],
    ['g', 2 * MIB, 6e8],
    ['.hidden', 1, 1],
  ])
    fs.utimesSync(file(`here/${name}`, size, 0o640), time, time);
  fs.symlinkSync('/usr', at('there/link'));
  const { press, answer, shows, screen } = await bySsh();
  await shows(/^>f2 +2.9K +1979-07-05 +640│.*\n f10 .*\n g .*2.0M/m);
  expect(await screen()).not.toContain('.hidden');
  await press('s');
  await shows(/^ g .*\n>f2 .*\n f10 [^]*by size/m);
  await press('s', 'S');
  await shows(/^>f2 .*\n g .*\n f10 [^]*by time, reversed/m);
  await press('.', '*', '/');
  await answer('F*0');
  await shows(/1 of 4 · 1 marked/);
  await press('i');
  await shows(/here\/f10[^]*1 byte[^]*1998-07-09 16:00:00[^]*rw-r----- \(0640\)/);
  await press('q', '?');
  await shows(/go to a path[^]*Esc close/);
  await press('q', 'Right', 'i');
  await shows(/link to \/usr/);
  await press('q', 'Enter');
  await shows(/│>bin\//);
  await press('g');
  await answer('/nonexistent');
  await shows(/Error: .*nonexistent/);
  await press('g');
  await answer('~');
  await shows(/\/home *\n/);
  await press('l');
  await shows(/Log [^]*Connected to[^]*Error/);
});

test('pasted text is no commands, and goes into a field whole', async () => {
  file('here/kept', 1);
  const { press, shows, tmux } = await bySsh();
  const paste = () => tmux('set-buffer', 'dy é\n', ';', 'paste-buffer', '-p');
  await shows(/>kept/);
  await paste();
  await press('n');
  await paste();
  await press('Enter');
  await shows(/Made the folder/);
  expect(list('here')).toEqual(['dy é', 'kept']);
});

test('Ctrl-Z gives the terminal back, and the screen returns with the program', async () => {
  const { press, shows, pid } = await bySsh();
  await press('C-z');
  await shows(/^before/);
  await until(() => /\) T /.test(fs.readFileSync(`/proc/${pid()}/stat`, 'utf8')));
  process.kill(pid(), 'SIGCONT');
  await shows(/q quit/);
  await press('?');
  await shows(/go to a path/);
});

test('the form offers the hosts of ssh_config, asks about the key and for secrets, and stores none', async () => {
  const { file: key, publicKey } = keygen(at('key'), '-N', 'open sesame');
  sshd.authorize(publicKey);
  const knownHosts = at('home/known');
  file('home/.ssh/more', 'Host included other\n', 0o600);
  const settings = `HostName 127.0.0.1\nPort ${sshd.port}\nUser ${USER}\nUserKnownHostsFile ${knownHosts}\nIdentityAgent none`;
  file(
    'home/.ssh/config',
    `Include more\nHost keyed\nIdentityFile ${key}\nHost *\n${settings}\n`,
    0o600,
  );
  for (const name of ['more', 'config'])
    fs.chownSync(at('home/.ssh', name), process.getuid(), process.getgid());
  const { press, answer, shows, screen } = await start([], { env: { HOME: at('home') } });
  await shows(/\(\*\) sftp[^]*Host[^]*Port[^]*User[^]*Password[^]*included\s+other\s+keyed *\n/);
  await press('Up', 'Up', 'Enter');
  await shows(/New host key[^]*SHA256:/);
  await press('n');
  await shows(/Error: .*is\s+not\s+known/s);
  expect(fs.existsSync(knownHosts)).toBe(false);
  await press('Enter');
  await shows(/New host key/);
  await press('y');
  await shows(/Passphrase for/);
  await answer('wrong');
  await shows(/not accepted/);
  await answer('open sesame');
  await shows(/Connected to sftp:\/\/keyed/);

  await press('b');
  await shows(/connect to a server/);
  await press('C-u', 'other', 'Tab', 'Tab', 'Tab', PASSWORD);
  await shows(/Password +\*{13}/);
  expect(await screen()).not.toContain(PASSWORD);
  await press('Enter');
  await shows(/Connected to sftp:\/\/other[^]*q quit/);
  expect([list('home'), list('home/.ssh'), read('home/known').trim().split('\n').length]).toEqual([
    ['.ssh', 'known'],
    ['config', 'more'],
    1,
  ]);
});

test('a copy runs behind the screen and can be cancelled, and a lost connection is reopened', async () => {
  file('here/large', 64 * MIB);
  file('there/large', 'old');
  const server = await relayed(sshd, { rate: 4 * MIB });
  const { press, shows } = await bySsh({ server });
  await press('c', 'y');
  await shows(/Copying large .* [1-9]\d*% of 64.0 MiB +[\d.]+ MiB\/s +00:\d\d left/);
  await press('q');
  await shows(/A copy is running/);
  await press('n', 'Tab', 'i');
  await shows(/3 bytes[^]*Copying large/);
  await press('q', 'x');
  await shows(/Cancelled the copy of large/);
  await until(() => list('there').length === 1);
  expect(read('there/large')).toBe('old');

  server.relay.cut();
  await shows(/Connection lost: +o reopen/);
  await press('Enter');
  await shows(/not\s+connected/);
  await press('o');
  await shows(/sftp:.*there[^]*Connected to[^]*\? help/);
  await press('c', 'y');
  await until(() => hashOf(at('here/large')) === hashOf(at('there/large')));
});

test('50,000 entries, wide and hostile names, resizing and NO_COLOR', async () => {
  mkdir('here/many');
  const first = file('here/many/0', '');
  for (let index = 1; index < 50_000; index++) fs.linkSync(first, at('here/many', String(index)));
  for (const name of ['日本語のとても長いファイルの名前', 'e\u0301', 'a\x1b]0;x\x07\n'])
    file(`here/${name}`, 1);
  fs.writeFileSync(Buffer.concat([Buffer.from(at('here/z')), Buffer.of(0xe9)]), '');
  const { press, shows, tmux } = await bySsh({ env: { NO_COLOR: '1' } });
  await shows(/^ 日本語のとても… {5}1 /m);
  await shows(/^ e\u0301 {19}1 /m);
  await shows(/a\\x1b\]0;x\\x07[^]*z\\xe9/);
  // eslint-disable-next-line no-control-regex -- the sequences that set a colour
  expect(await tmux('capture-pane', '-p', '-e')).not.toMatch(/\x1b\[(\d+;)*[34][0-8]\b/);
  await tmux('send-keys', '-H', '80', 'a0');
  await press('Enter', 'End', 'PPage');
  await shows(/>49983 [^]*50,000 entries/);
  await tmux('resize-window', '-x', '130', '-y', '40');
  await shows(/>49983 .*rw-r--r--│/);
  await tmux('resize-window', '-x', '12', '-y', '4');
  await press('?', 'q');
  await tmux('resize-window', '-x', '80', '-y', '24');
  await shows(/>49983 .* 644│/);
  expect(await tmux('capture-pane', '-p')).not.toContain('Error');
});

test.each([
  ['Ctrl-C', 130],
  ['SIGTERM', 143],
  ['SIGHUP', 129],
])('%s during a copy restores the terminal, and leaves no partial file', async (way, status) => {
  file('there/large', 32 * MIB);
  const { press, shows, pid, ended } = await bySsh({
    server: await relayed(sshd, { rate: 4 * MIB }),
  });
  await press('Tab', 'c');
  await shows(/Copying large/);
  await until(() => list('here').length > 0);
  if (way === 'Ctrl-C') await press('C-c');
  else process.kill(pid(), way);
  expect([await ended(), list('here')]).toEqual([
    { isRestored: true, screen: `before\nstatus ${status}` },
    [],
  ]);
});

test('a wrong command line, or no terminal, is explained', async () => {
  for (const [args, said] of [
    [['host'], 'needs a terminal'],
    [['http://host'], 'one host or URL'],
    [['ftp://me:hunter2@host'], 'a password in the URL'],
    [['-P', 'x'], '-P takes'],
  ])
    expect(await run(process.execPath, [SSHBROWSE, ...args])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(said),
    });
  expect((await run(process.execPath, [SSHBROWSE, '-h'])).stdout).toContain('--jump');
});
