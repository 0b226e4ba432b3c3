import fs from 'node:fs';
import { copy } from 'libssh-ts';
import { beforeAll, expect, test } from 'vitest';
import { failure, open, runScript, workspace } from '../support/helpers.mjs';
import { at as remote } from '../support/sshcp.mjs';
import { startSshd } from '../support/sshd.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

const CALLS = {
  upload: ({ sftp }, from, to, options) => sftp.upload(from, to, options),
  download: ({ sftp }, from, to, options) => sftp.download(from, to, options),
  'scp.upload': ({ session }, from, to, options) => session.scp.upload(from, to, options),
  'scp.download': ({ session }, from, to, options) => session.scp.download(from, to, options),
  copy: (_, from, to, options) =>
    copy(from, remote(to), { ...server.options, port: server.port, ...options }),
  exec: ({ session }, _, to, options) => session.exec(['tee', to], options),
  writeFile: ({ sftp }, _, to, options) => sftp.writeFile(to, 'new', options),
  rm: ({ sftp }, _, to, options) => sftp.rm(to, options),
};

test.each([
  ['upload', { validate: () => false }, 'use filter'],
  ['upload', { overwrite: false }, 'use skipExisting'],
  ['upload', { dryrun: true }, 'use dryRun'],
  ['upload', { mode: 0o600 }, 'protection'],
  ['download', { step() {} }, 'use onProgress'],
  ['copy', { exclude: '*.env' }, 'use filter'],
  ['scp.upload', { dryRun: true }, 'protection'],
  ['scp.download', { skipExisting: true }, 'protection'],
  ['exec', { stdin: 'text' }, 'use input'],
  ['writeFile', { flags: 'wx' }, 'use flag'],
  ['rm', { dryRun: true }, 'protection'],
])('%s refuses %o, and changes nothing', async (call, options, advice) => {
  const [{ file }, session] = [workspace(), await open(server)];
  const target = file('target', 'old');
  const error = await failure(
    CALLS[call]({ session, sftp: await session.sftp() }, file('source', 'new'), target, options),
  );
  expect(error).toMatchObject({
    code: 'ERR_INVALID_ARG_VALUE',
    message: expect.stringContaining(advice),
  });
  expect(fs.readFileSync(target, 'utf8')).toBe('old');
});

test('any other unknown name is one process warning, without its value', async () => {
  const body = `const session = await open();
    for (const _ of [1, 2]) console.log((await session.exec('echo ran', { colour: 'hunter2' })).stdout.trim());`;
  const { stdout, stderr } = await runScript(server, body);
  expect([stdout, stderr.match(/"colour"|hunter2/g)]).toEqual(['ran\nran\n', ['"colour"']]);
});
