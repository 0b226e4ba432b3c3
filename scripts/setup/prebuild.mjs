import fs from 'node:fs';
import path from 'node:path';
import { ADDON } from './addon.mjs';
import { libsshSource } from './libssh.mjs';
import { root, run } from './shell.mjs';

const read = (file) => fs.readFileSync(file, 'utf8');
const firstOf = (...files) => files.filter(fs.existsSync).map(read)[0];
const headerOf = (file) => firstOf(file)?.match(/\/\*[^]*?\*\//)[0];

/** The licences of what the addon has linked in, from where each came. */
export async function writeLicences() {
  const source = await libsshSource();
  const texts = {
    libssh: ['COPYING', 'BSD'].map((name) => read(path.join(source, name))).join('\n'),
    openssl: firstOf(
      '/usr/share/common-licenses/Apache-2.0',
      '/usr/share/licenses/openssl-libs/LICENSE.txt',
      '/usr/share/licenses/openssl/LICENSE.txt',
    ),
    zlib: headerOf('/usr/include/zlib.h'),
    zstd:
      firstOf('/usr/share/doc/libzstd-dev/copyright', '/usr/share/licenses/libzstd/LICENSE') ??
      headerOf('/usr/include/zstd.h'),
  };
  const folder = path.join(root, 'prebuilds/licenses');
  fs.mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(texts))
    if (text) fs.writeFileSync(path.join(folder, `${name}.txt`), text);
}

/** Puts the addon that was built here where prebuildify would, so that no tarball has a stale one. */
export async function writePrebuild() {
  const libc = process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl';
  const target = path.join(
    root,
    'prebuilds',
    `${process.platform}-${process.arch}`,
    `libssh-ts.${libc}.node`,
  );
  fs.mkdirSync(path.dirname(target), { recursive: true });
  run('strip', ['-o', target, ADDON]);
  await writeLicences();
}
