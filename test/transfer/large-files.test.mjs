import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { open, run, workspace } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

const SIZE = 2 ** 32 + 5;

let server;
beforeAll(async () => (server = await startSshd()));

test.each([
  ['sftp', 'download'],
  ['sftp', 'upload'],
  ['scp', 'download'],
  ['scp', 'upload'],
])(
  'a file over 4 GiB arrives whole by %s %s',
  async (protocol, direction) => {
    const { file, at } = workspace();
    const descriptor = fs.openSync(file('from', 'start'), 'r+');
    for (const position of [2 ** 31 - 2, SIZE - 8]) fs.writeSync(descriptor, 'landmark', position);
    fs.closeSync(descriptor);
    // Through a pipe, so that no disk has to hold the copy.
    await run('mkfifo', ['-m', '666', at('to')]);
    const comparing = run('cmp', [at('from'), at('to')], { timeout: 280_000 });
    const session = await open(server);
    const client = protocol === 'scp' ? session.scp : await session.sftp();
    expect(await client[direction](at('from'), at('to'))).toMatchObject({ bytes: SIZE });
    expect(await comparing).toMatchObject({ status: 0, stdout: '' });
  },
  300_000,
);
