// Runs the programs of docs/recipes.md as they stand there.
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import path from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { relayed, ROOT, run, selfSigned, serve, until, workspace } from '../support/helpers.mjs';
import { startPostgres } from '../support/postgres.mjs';
import { freePort, launch, PASSWORD, startSshd, USER } from '../support/sshd.mjs';
import { startSshdWithSudo } from '../support/sudo.mjs';

let server, folder;
beforeAll(async () => {
  server = await startSshd();
  // Inside the checkout, so that the programs find the package and its development dependencies.
  folder = fs.mkdtempSync(path.join(ROOT, '.cache/recipes-'));
  const page = fs.readFileSync(path.join(ROOT, 'docs/recipes.md'), 'utf8');
  for (const [, code] of page.matchAll(/^```js\n([^]*?)^```/gm))
    fs.writeFileSync(path.join(folder, /\S+\.mjs/.exec(code)[0]), code);
  return () => fs.rmSync(folder, { recursive: true });
});

function homeFor({ identity, knownHosts }) {
  const home = workspace();
  home.file('.ssh/id_ed25519', fs.readFileSync(identity), 0o600);
  home.file('.ssh/known_hosts', fs.readFileSync(knownHosts));
  return home.folder;
}

const recipe = (name, on, args, env) =>
  run(process.execPath, [name, ...args], { cwd: folder, env: { HOME: homeFor(on), ...env } });

/** For a recipe that never ends. Returns a function that gives its output so far. */
function endless(name, on, ...args) {
  const child = launch(process.execPath, [name, on.target, ...args], {
    cwd: folder,
    env: { HOME: homeFor(on) },
  });
  onTestFinished(() => child.kill());
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  return () => output;
}

test('every recipe has a test here', () => {
  expect(fs.readdirSync(folder).sort()).toEqual(
    ['deploy', 'everywhere', 'follow', 'inside', 'poll', 'release.test'].map(
      (name) => `${name}.mjs`,
    ),
  );
});

test('deploy and restart with sudo', async () => {
  const { at, file, list } = workspace();
  // The machine's services are not ours to restart.
  file('bin/systemctl', '#!/bin/sh\necho "$* as $(id -un)"', 0o755);
  const withSudo = await startSshdWithSudo(
    `Defaults secure_path=${at('bin')}:/usr/bin\n${USER} ALL=${at('bin/systemctl')} restart app`,
  );
  for (const name of ['dist/new', 'app/old', 'app/.env']) file(name, 1);
  const args = [withSudo.target, at('dist'), at('app')];
  expect(await recipe('deploy.mjs', withSudo, args, { SUDO_PASSWORD: PASSWORD })).toEqual({
    status: 0,
    stdout: '1 sent, 1 removed\nrestart app as root\n',
    stderr: '',
  });
  expect(list('app')).toEqual(['.env', 'new']);
});

test('run on fifty hosts', async () => {
  const hosts = [`127.0.0.1:${await freePort()}`, ...Array(49).fill(server.target)];
  const { status, stdout } = await recipe('everywhere.mjs', server, ['echo up', ...hosts]);
  expect([
    status,
    stdout.match(/^ok .*: up$/gm).length,
    stdout.match(/^FAILED .*refused/gim).length,
  ]).toEqual([1, 49, 1]);
});

test('follow a log across reconnections', async () => {
  const [far, log] = [await relayed(server), workspace().file('log', 'one\ntw')];
  const output = endless('follow.mjs', far, log);
  await until(() => output() === 'one\n');
  far.relay.cut();
  fs.appendFileSync(log, 'o\nthree\n');
  await until(() => output().includes('three'));
  expect(output()).toBe('one\ntwo\nthree\n');
});

test('query a database and call fetch() through a bastion', async () => {
  const [postgres, credentials] = await Promise.all([startPostgres(), selfSigned()]);
  onTestFinished(postgres.stop);
  const database = `postgres://${postgres.user}@127.0.0.1:${postgres.port}/postgres`;
  const answer = (_, response) => response.end('healthy');
  const fetchFrom = (url, env) => recipe('inside.mjs', server, [server.target, database, url], env);
  const secure = `https://127.0.0.1:${await serve(https.createServer(credentials, answer))}`;
  const [plain, trusted, untrusted] = await Promise.all([
    fetchFrom(`http://127.0.0.1:${await serve(http.createServer(answer))}`),
    fetchFrom(secure, { NODE_EXTRA_CA_CERTS: workspace().file('ca', credentials.cert) }),
    fetchFrom(secure),
  ]);
  for (const result of [plain, trusted])
    expect(result).toEqual({ status: 0, stdout: '[ { answer: 42 } ]\nhealthy\n', stderr: '' });
  expect(untrusted.stderr).toContain('self-signed certificate');
});

test("poll a partner's drop box", async () => {
  const { at, file, list } = workspace();
  for (const name of ['box/a.csv', 'box/b.csv', 'box/c.part', 'inbox/b.csv']) file(name, name);
  const output = endless('poll.mjs', server, at('box'), at('inbox'), '0.1');
  await until(() => output() === 'received a.csv\n');
  expect([
    list('box'),
    list('inbox').map((name) => fs.readFileSync(at('inbox', name), 'utf8')),
  ]).toEqual([
    ['b.csv', 'c.part'],
    ['box/a.csv', 'inbox/b.csv'],
  ]);
});

test('test your own code against DemoServer', async () => {
  expect(await recipe('--test', server, ['release.test.mjs'])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('pass 1'),
  });
});
