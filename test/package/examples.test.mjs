import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { ROOT, run, workspace } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

let server, HOME;
beforeAll(async () => {
  server = await startSshd();
  const home = workspace();
  home.file('.ssh/id_ed25519', fs.readFileSync(server.identity), 0o600);
  home.file('.ssh/known_hosts', fs.readFileSync(server.knownHosts));
  HOME = home.folder;
});

const example = (name, ...args) =>
  run(process.execPath, [`${ROOT}/examples/${name}.mjs`, ...args], { env: { HOME } });
const prints = (pattern) => ({ status: 0, stdout: expect.stringMatching(pattern) });

test('the quick start runs on its own server and on a given host', async () => {
  expect(await example('quick-start')).toMatchObject(prints(/SHA-256 matches/));
  expect(await example('quick-start', server.target)).toMatchObject(prints(/SHA-256 matches/));
  expect(fs.readdirSync(server.home)).toEqual(['.ssh']);
});

test.each([
  ['sftp', /scp.mjs: \d+ bytes, owned by tester[^]*starts with: \/\/ node examples/],
  ['shell', /^The shell says 42, in a terminal of 30 100$/m],
  ['tunnel', /^Through both tunnels: hello$/m],
  ['scp', /^scp.mjs: \d+ bytes/m],
])('the %s example runs', async (name, output) => {
  expect(await example(name, server.target)).toMatchObject(prints(output));
  expect(fs.readdirSync(server.home)).toEqual(['.ssh']);
});

test('the jump example runs', async () => {
  expect(await example('jump', server.target, server.target)).toMatchObject(
    prints(/tester\n.*tester\n/),
  );
});

test('the server example serves a client', async () => {
  expect(await example('server')).toMatchObject(prints(/^Hello, alice\.\nreport.txt: 6 bytes/m));
});
