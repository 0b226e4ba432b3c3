import fs from 'node:fs';
import path from 'node:path';
import * as library from 'libssh-ts';
import { expect, test } from 'vitest';
import { open, ROOT, serve, workspace } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';
import { typeErrors } from '../support/types.mjs';

test('the public types are as public-types.mts expects', async () => {
  const code = fs.readFileSync(new URL('public-types.mts', import.meta.url), 'utf8');
  expect(await typeErrors({ 'public-types.mts': code })).toBe('');
});

test('no declaration of the package has the type any', () => {
  const dist = path.join(ROOT, 'dist');
  const declarations = fs
    .readdirSync(dist, { recursive: true })
    .filter((name) => name.endsWith('.d.ts'));
  const codeOf = (name) =>
    fs
      .readFileSync(path.join(dist, name), 'utf8')
      .replace(/\/\*[^]*?\*\/|"[^"\n]*"|'[^'\n]*'/g, '');
  expect(declarations.length).toBeGreaterThan(100);
  expect(declarations.filter((name) => /\bany\b/.test(codeOf(name)))).toEqual([]);
});

test('each handle is an instance of the exported class of its name', async () => {
  const [session, { file, folder }] = [await open(await startSshd()), workspace()];
  const sftp = await session.sftp();
  const opened = await sftp.open(file('a', 'text'));
  const handles = {
    AioRequest: await opened.beginRead(1, 0),
    AuthMethods: session.auth,
    Channel: await session.openChannel(),
    Dir: await sftp.opendir(folder),
    Dirent: (await sftp.readdir(folder, { withFileTypes: true }))[0],
    Forward: await session.forwardSocks({ port: 0 }),
    RemoteProcess: await session.spawn('true'),
    Scp: session.scp,
    ScpHandle: await session.scp.open(folder, 'write'),
    Sftp: sftp,
    SftpFile: opened,
    SftpReadStream: sftp.createReadStream(`${folder}/a`).on('error', () => {}),
    SftpWriteStream: sftp.createWriteStream(`${folder}/b`).on('error', () => {}),
    Stats: await sftp.stat(folder),
    TunnelSocket: await session.openTcp('127.0.0.1', await serve()),
  };
  for (const [name, handle] of Object.entries(handles))
    expect(handle).toBeInstanceOf(library[name]);
});
