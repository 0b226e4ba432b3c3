import { beforeAll, expect, test } from 'vitest';
import { failure, open, ROOT, run, script, workspace } from '../support/helpers.mjs';
import { freePort, keygen, startSshd } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

/** Each rejects. None is awaited directly, so V8's own async frames cannot help. */
const CALLS = [
  'open({ knownHosts: [] })',
  'open({ identity: strangerKey })',
  'open({ port: closedPort })',
  'open({ signal: AbortSignal.timeout(1) })',
  'open({ port: -1 })',
  "ssh.resolveConfig('host', { config: missing })",
  "ssh.copy('127.0.0.1:' + missing, missing, { ...server.options, user: 'tester', port: session.port })",
  'ssh.resumeCopy(missing)',
  'ssh.Key.load(missing)',
  "session.exec('false')",
  "session.exec('sleep 5', { timeout: 50 })",
  "session.spawn('sleep 5', { timeout: 300 }).then((child) => child.wait())",
  "session.openTcp('127.0.0.1', closedPort)",
  'session.forwardLocal({ port: session.port }, { port: 1 })',
  'session.scp.download(missing, missing)',
  'sftp.download(missing, missing)',
  "sftp.upload(__filename, missing + '/file')",
  'sftp.readFile(missing)',
  'sftp.rm(missing)',
  "sftp.glob('*', { signal: AbortSignal.abort() }).next()",
  "new ssh.LocalFileTransfer().list('.')",
  'new ssh.Server({ hostKeys: [key] }).listen({ port: session.port })',
  "(setTimeout(() => sftp.close(), 50), sftp.download('/dev/zero', missing + '1'))",
  "sftp.stat('.')",
];

async function runFile(body, ...flags) {
  const file = workspace().file('caller.cjs', script(server, body));
  const { stdout, stderr } = await run(process.execPath, [...flags, file]);
  expect(stderr).toBe('');
  return stdout;
}

test("every rejection's stack has the line that made the call", async () => {
  const { at } = workspace();
  const given = {
    missing: at('missing'),
    strangerKey: keygen(at('key')).file,
    closedPort: await freePort(),
  };
  const printed = await runFile(`
    const { missing, strangerKey, closedPort } = ${JSON.stringify(given)};
    const session = await open(), sftp = await session.sftp(), key = await ssh.Key.generate();
    const lineOf = (stack) => /caller.cjs:\\d+:/.exec(stack)[0];
    const stackOf = (promise) => promise.then(() => 'it resolved', (error) => error.stack);
    ${CALLS.map((call) => `console.log((await stackOf(${call})).includes(lineOf(new Error().stack)));`).join('\n')}`);
  const found = printed.trim().split('\n');
  expect(CALLS.filter((_, index) => found[index] !== 'true')).toEqual([]);
});

test("an error that the user's own callback threw keeps its stack", async () => {
  const [{ file, at }, sftp] = [workspace(), await (await open(server)).sftp()];
  const mine = new Error('mine');
  const { stack } = mine;
  const onFile = () => {
    throw mine;
  };
  expect(await failure(sftp.upload(file('from', 'text'), at('to'), { onFile }))).toBe(mine);
  expect(mine.stack).toBe(stack);
});

test("with source maps, the library's own frames name its TypeScript files", async () => {
  const body = "await (await open()).exec('false').catch((error) => console.log(error.stack))";
  const stack = await runFile(body, '--enable-source-maps');
  expect(stack).toContain(`${ROOT}lib/protocol/command/exec.ts:`);
  expect(stack).toContain('caller.cjs:');
});
