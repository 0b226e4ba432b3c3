import { beforeAll, describe, expect, test } from 'vitest';
import { MIB, runScript, script, workspace } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

const prints = async (body, stdout, options) =>
  expect(await runScript(server, body, options)).toEqual({ status: 0, stdout, stderr: '' });

// It prints only if something else keeps the process alive.
const WITNESS = `setTimeout(() => { console.log('alive'); process.exit(); }, 1500).unref();`;

describe('the process', () => {
  test.each([
    [
      'an idle session with open handles',
      `await (await (await open()).sftp()).open('/etc/passwd');`,
    ],
    [
      'an idle session, once a ref()ed one has closed',
      `await open(); await (await open()).ref().close();`,
    ],
    ['an unref()ed command', `(await (await open()).spawn('cat')).unref();`],
    ['an unref()ed session with work', `(await open()).unref().exec('sleep 5');`],
    [
      'a command that timed out',
      `await (await open()).exec('trap "" TERM; sleep 5', { timeout: 300 }).catch(() => {});`,
    ],
  ])('exits with %s', (_, body) => prints(`${body} ${WITNESS}`, ''));

  test.each([
    ['pending work', `(await open()).exec('sleep 5');`],
    ['a running command', `await (await open()).spawn('cat');`],
    ['a ref()ed session', `(await open()).ref();`],
    [
      'one session, whatever the others do',
      `(await open()).ref(); (await open()).unref(); await (await open()).ref().close();`,
    ],
  ])('stays for %s', (_, body) => prints(`${body} ${WITNESS}`, 'alive\n'));
});

const COUNT = `
  const threads = () => fs.readdirSync('/proc/self/task').filter((id) => {
    try { return fs.readFileSync('/proc/self/task/' + id + '/comm', 'utf8') === 'libssh-ts\\n'; } catch { return false; }
  }).length;`;

test('the collector closes a forgotten session, but not one with work or a live child', () =>
  prints(
    `${COUNT}
    await (async () => { const session = await open({ log: () => session }); session.on('close', () => session); await session.sftp(); })();
    const sftp = await (await open()).sftp();
    const busy = (await open()).exec('sleep 1; echo done');
    while (threads() > 2) { gc(); await sleep(20); }
    console.log((await busy).stdout.trim(), (await sftp.stat('/')).isDirectory());`,
    'done true\n',
    { flags: ['--expose-gc'] },
  ));

test("waiting sessions leave libuv's pool free", () =>
  prints(
    `const sessions = await Promise.all([open(), open()]);
    for (const session of sessions) session.exec('sleep 20').catch(() => {});
    await sleep(200);
    await fs.promises.readFile('/etc/passwd');
    await Promise.all(sessions.map((session) => session.close()));
    console.log('read');`,
    'read\n',
    { env: { UV_THREADPOOL_SIZE: '1' } },
  ));

test("sessions share one wake-up handle of libuv's, which goes with the last", () =>
  prints(
    `const handles = () => process.report.getReport().libuv.filter(({ type }) => type === 'async').length;
    const before = handles();
    const sessions = await Promise.all([open(), open(), open()]);
    console.log(handles() - before);
    await Promise.all(sessions.map((session) => session.close()));
    while (handles() > before) await sleep(20);`,
    '1\n',
  ));

test("a session's listeners run in the async context that opened it", () =>
  prints(
    `const storage = new (require('node:async_hooks').AsyncLocalStorage)();
    const sessions = [await storage.run('first', open), await storage.run('second', open)];
    for (const session of sessions) {
      const command = await session.spawn('cat');
      command.stdout.on('data', () => console.log(storage.getStore()));
      command.stdin.end('x');
      await command.wait();
    }`,
    'first\nsecond\n',
  ));

function busyScript({ file, at }) {
  const from = file('from', 30 * MIB);
  return `const session = await open(), sftp = await session.sftp();
    (await session.spawn('exec cat /dev/zero')).stdout.resume();
    for (;;) await Promise.all([sftp.download('${from}', '${at('down')}'), sftp.upload('${from}', '/dev/null')]);`;
}

test.each([0, 20, 60, 120, 250, 600])(
  'process.exit() after %i ms ends the process cleanly',
  async (delay) => {
    await prints(`setTimeout(() => process.exit(), ${delay}); ${busyScript(workspace())}`, '');
  },
);

test('workers are terminated at any moment, and their threads end', () =>
  prints(
    `${COUNT}
    const { Worker } = require('node:worker_threads');
    const source = ${JSON.stringify(script(server, busyScript(workspace())))};
    for (const delays of [[30, 80, 130], [200, 300, 450], [700, 1100, 1500]]) {
      await Promise.all(delays.map(async (delay) => {
        const worker = new Worker(source, { eval: true });
        await sleep(delay);
        await worker.terminate();
      }));
    }
    while (threads() > 0) await sleep(20);
    console.log((await (await open()).exec('echo fine')).stdout.trim());`,
    'fine\n',
  ));
