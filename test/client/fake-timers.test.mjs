// Users' tests fake the timers. The library must neither wait for them nor be hurried by them.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { text } from 'node:stream/consumers';
import { DemoServer } from 'libssh-ts';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { failure, open, ROOT, run, script, snapshot, workspace } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

test("under Vitest's fake timers", async () => {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => vi.useRealTimers());
  const opening = open(server);
  await vi.advanceTimersByTimeAsync(3_600_000);
  const [session, { at, file }] = [await opening, workspace()];
  for (let index = 0; index < 40; index++) file(`from/${index}`, 9);
  const sftp = await session.sftp();
  await sftp.upload(file('one', 9), at('two'));
  await sftp.upload(at('from'), at('to'));
  await Promise.all(fs.readdirSync(at('to')).map((name) => sftp.stat(at('to', name))));
  expect(snapshot(at('to'))).toEqual(snapshot(at('from')));
  expect(await text((await session.spawn('echo a')).stdout)).toBe('a\n');
  expect((await failure(session.exec('sleep 9', { timeout: 20 }))).code).toBe('ETIMEDOUT');
  const demo = await DemoServer.start();
  onTestFinished(() => demo.close());
  expect((await (await open(demo)).exec('echo b')).stdout).toBe('b\n');
  expect(vi.getTimerCount()).toBe(0);
});

test('the bundle has no import(), which Jest lacks', () => {
  const bundles = fs
    .readdirSync(`${ROOT}/dist`)
    .filter((name) => name.startsWith('shared') && name.endsWith('.js'));
  expect(
    bundles.map((name) => /\bimport\("/.test(fs.readFileSync(`${ROOT}/dist/${name}`, 'utf8'))),
  ).toEqual([false]);
});

test("with the library of Jest's fake timers, installed before the package is loaded", async () => {
  const timers = JSON.stringify(createRequire(import.meta.url).resolve('@sinonjs/fake-timers'));
  const body = `const session = await open();
    const { stdout } = await session.exec('cat', { input: 'a' });
    await (await session.sftp()).upload(${JSON.stringify(import.meta.dirname)}, 'tree');
    clock.uninstall();
    console.log(stdout);`;
  const code = `const clock = require(${timers}).install(); ${script(server, body)}`;
  expect(await run(process.execPath, ['-e', code])).toMatchObject({ status: 0, stdout: 'a\n' });
});
