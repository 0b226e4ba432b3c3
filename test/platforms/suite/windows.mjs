import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { copy, resolveConfig } from 'libssh-ts';
import { serveFolder } from './server.mjs';
import { bothEnds, contentsOf, localFolder, open, options, rejects, sha256 } from './tools.mjs';

const HOSTILE = ['..\\outside', 'C:evil', 'file:stream', 'CON', 'nul.txt', 'dot.', 'LONGNA~1.TXT'];

/** Runs each way to download a remote folder. Each has to fail for some names, with these codes. */
async function expectRefusals({ session, sftp, remote, at }, codesFor, kept) {
  const ways = {
    sftp: (to) => sftp.download(remote, to),
    scp: (to) => session.scp.download(remote, to),
    wildcard: (to) => copy(`127.0.0.1:${remote}/*`, `${to}\\`, options),
    legacy: (to) => copy(`127.0.0.1:${remote}/*`, `${to}\\`, { ...options, protocol: 'scp' }),
  };
  for (const [name, download] of Object.entries(ways)) {
    const error = await download(at(name)).catch((caught) => caught);
    assert.deepEqual(
      [name, ...(error.errors ?? [error]).map(({ code }) => code)],
      [name, ...codesFor(name)],
    );
    assert.deepEqual(Object.values(contentsOf(at(name))), kept);
  }
  assert.deepEqual(fs.readdirSync(at()).sort(), Object.keys(ways).sort());
}

export const checks = {
  async 'names from a server neither leave the target nor reach a device'(atEnd) {
    const ends = await bothEnds(atEnd);
    await ends.sftp.writeFile(`${ends.remote}/plain`, 'text');
    for (const name of HOSTILE) await ends.sftp.mkdir(`${ends.remote}/${name}`);
    await expectRefusals(
      ends,
      // A wildcard does not match the name that starts with a dot.
      (way) => HOSTILE.slice(/wildcard|legacy/.test(way) ? 1 : 0).map(() => 'UNSAFE_NAME'),
      [sha256('text')],
    );
  },

  async 'names that differ by case or Unicode form do not overwrite each other'(atEnd) {
    const ends = await bothEnds(atEnd);
    for (const name of ['readme', 'README', '\u00e9', 'e\u0301'])
      await ends.sftp.writeFile(`${ends.remote}/${name}`, 'text');
    await expectRefusals(ends, () => ['EEXIST', 'EEXIST'], [sha256('text'), sha256('text')]);
  },

  async 'uploads get plain modes, and a target keeps its own'(atEnd) {
    const { sftp, remote, sh, at } = await bothEnds(atEnd);
    at.file('tree/large', 1 << 20);
    at.file('tree/script', 'text');
    await sftp.upload(at('tree'), `${remote}/tree`);
    assert.equal(await sh('stat -c %a tree tree/*; chmod 755 tree/script'), '755\n644\n644\n');
    await copy(at('tree/script'), `127.0.0.1:${remote}/tree`, options);
    assert.equal(await sh('stat -c %a tree/script'), '755\n');
  },

  async 'operands may be long, relative, or have the \\\\?\\ prefix'(atEnd) {
    const { remote, sh, at } = await bothEnds(atEnd);
    const deep = Array(6).fill('d'.repeat(50)).join('/');
    await sh(`mkdir -p ${deep} && echo text >${deep}/file`);
    await copy(`127.0.0.1:${remote}`, `\\\\?\\${at('long')}`, options);
    assert.deepEqual(contentsOf(at('long')), { [`${deep}/file`]: sha256('text\n') });
    await copy(path.relative('.', at('long')), `127.0.0.1:${remote}/back`, options);
    assert.equal(await sh(`cat back/${deep}/file`), 'text\n');
  },

  async "the user's config is read from the profile, and /dev/null is known"(atEnd) {
    const [at, home] = [localFolder(atEnd), os.homedir()];
    at.file('.ssh/config', 'Host alias\n  IdentityFile ~\\key\n  Port 2200');
    process.env.USERPROFILE = at();
    atEnd(() => void (process.env.USERPROFILE = home));
    const { port, config } = await resolveConfig('alias');
    assert.deepEqual([port, config.IdentityFile], [2200, [at('key')]]);
    await open(atEnd, {
      hostKeyFingerprint: undefined,
      knownHosts: '/dev/null',
      hostKeyPolicy: 'accept-new',
    });
  },

  async 'the Server refuses backslashes, streams and devices'(atEnd) {
    const { at, sftp } = await serveFolder(atEnd);
    await rejects(sftp.readFile('..\\secret'), 'EACCES');
    for (const name of HOSTILE) await rejects(sftp.writeFile(name, 'text'), 'EACCES');
    assert.deepEqual(contentsOf(at()), { secret: sha256('secret') });
  },

  async 'what Windows cannot do safely is UNSUPPORTED'(atEnd) {
    const { session, sftp } = await bothEnds(atEnd);
    await rejects(sftp.download('/etc/passwd', 'NUL'), 'UNSUPPORTED');
    await rejects(session.forwardLocal({ path: '\\\\.\\pipe\\x' }, { port: 1 }), 'UNSUPPORTED');
    await rejects(open(atEnd, { congestion: 'bbr' }), 'UNSUPPORTED');
  },

  async 'a program of another name than node.exe loads the addon'(atEnd) {
    const renamed = localFolder(atEnd)('renamed.exe');
    fs.copyFileSync(process.execPath, renamed);
    const script = "console.log(require('libssh-ts').supportedAlgorithms().ciphers)";
    assert.match((await promisify(execFile)(renamed, ['-e', script])).stdout, /aes128-gcm/);
  },
};
