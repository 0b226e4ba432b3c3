import fs from 'node:fs';
import { Key } from 'libssh-ts';
import { beforeAll, expect, test } from 'vitest';
import { ROOT, runScript, script, workspace } from '../support/helpers.mjs';
import { keygen, PASSWORD, startSshd } from '../support/sshd.mjs';
import { startTmux } from '../support/tmux.mjs';

let server;
beforeAll(async () => {
  server = await startSshd({ config: { Banner: workspace().file('banner', 'Keep out\x1b[2J\n') } });
});

const login = (options) => `
  const session = new ssh.Session(server.target, { ...server.options, identity: [], ...${JSON.stringify(options)} });
  console.log('outcome:', await session.authenticateInteractive().then(() => session.state, (error) => error.code));`;

function inTerminal(target, options, redirect = '') {
  const file = workspace().file('login.cjs', script(target, login(options)));
  return startTmux(
    `before=$(stty -g); ${process.execPath} ${file} ${redirect}; [ $before = $(stty -g) ] && echo restored`,
    { cols: 200, rows: 40 },
  );
}

test("Node's REPL asks about a new host key and for a password, and keeps none in its history", async () => {
  const { at } = workspace();
  const { shows, type, screen } = await startTmux(
    `NODE_REPL_HISTORY=${at('history')} ${process.execPath}`,
    { cols: 300, rows: 40 },
  );
  await shows(/^> /m);
  const options = JSON.stringify({ knownHosts: at('known_hosts'), config: false });
  await type(`const session = new (require('${ROOT}').Session)('${server.target}', ${options})`);
  await type('await session.authenticateInteractive()');
  await shows((await Key.parse(server.hostKeys[0])).fingerprint());
  await type('y');
  await shows("Please type 'yes'");
  await type('yes');
  await shows(/Keep out\\x1b\[2J\n.*password:/);
  await type('hunter2');
  await shows(/try again.\n.*password:/);
  await type(PASSWORD);
  await shows(/password: *\nundefined/);
  await type("(await session.exec('echo $((6 * 7))')).stdout");
  await shows("'42\\n'");
  expect((await screen()) + fs.readFileSync(at('history'), 'utf8')).not.toMatch(
    /hunter2|horse|^yes$/m,
  );
  expect(server.hostKeys[0]).toContain(
    fs.readFileSync(at('known_hosts'), 'utf8').trim().split(' ')[2],
  );
});

test('a passphrase is read with stdin and stderr redirected, and a typo can be rubbed out', async () => {
  const { file, publicKey } = keygen(workspace().at('key'), '-N', 'sesame', '-a', '2');
  server.authorize(publicKey);
  const { shows, tmux, screen } = await inTerminal(
    server,
    { identity: file },
    '</dev/null 2>/dev/null',
  );
  await shows(`Enter passphrase for key '${file}':`);
  await tmux('send-keys', 'sesamx', 'BSpace', 'e', 'Enter');
  await shows(/outcome: authenticated\nrestored/);
  expect(await screen()).not.toContain('sesam');
});

test("a server's prompts are marked as its own, and echo only where it says so", async () => {
  const { shows, type, screen } = await inTerminal(await startSshd({ pam: ['', 'echo'] }), {});
  await shows(/\(tester@127.0.0.1\) Password:/);
  await type(PASSWORD);
  await shows(/Password: *\n.*Password:/);
  expect(await screen()).not.toContain(PASSWORD);
  await type(PASSWORD);
  await shows(`Password: ${PASSWORD}\noutcome: authenticated`);
});

test.each([
  ['no', { knownHosts: '/dev/null' }, 'yes/no', 'HOST_KEY_UNKNOWN'],
  ['C-c', {}, 'password:', 'ABORT_ERR'],
  ['C-d', {}, 'password:', 'AUTH_FAILED'],
])('%s ends it, and the terminal is restored', async (keys, options, question, code) => {
  const { shows, type } = await inTerminal(server, options);
  await shows(question);
  await type(keys);
  await shows(new RegExp(`outcome: ${code}\\s+restored`));
});

test('nobody is asked about a changed key, or under BatchMode', async () => {
  const knownHosts = workspace().file(
    'known_hosts',
    `[127.0.0.1]:${server.port} ${await Key.generate()}`,
  );
  await (await inTerminal(server, { knownHosts })).shows(/^outcome: HOST_KEY_CHANGED/);
  await (
    await inTerminal(server, { sshOptions: { BatchMode: 'yes', LogLevel: 'ERROR' } })
  ).shows(/^outcome: AUTH_FAILED/);
});

test('a jump host asks too', async () => {
  const hop = await startSshd();
  const { shows, type } = await inTerminal(server, {
    jump: hop.target,
    knownHosts: [server.knownHosts, hop.knownHosts],
  });
  await shows('password:');
  await type(PASSWORD);
  await shows(/Keep out.*\n.*password:/);
  await type(PASSWORD);
  await shows('outcome: authenticated');
});

test('without a terminal it fails at once, or runs SSH_ASKPASS', async () => {
  const wrapper = ['setsid', '-w'];
  expect((await runScript(server, login({}), { wrapper })).stdout).toBe('outcome: AUTH_FAILED\n');
  const env = {
    SSH_ASKPASS: workspace().file('askpass', `#!/bin/sh\necho '${PASSWORD}'`, 0o755),
    DISPLAY: ':9',
  };
  expect((await runScript(server, login({}), { wrapper, env })).stdout).toBe(
    'outcome: authenticated\n',
  );
});
