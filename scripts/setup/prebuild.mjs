import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { libsshSource } from './libssh.mjs';
import { cache, root } from './shell.mjs';

const read = (file) => fs.readFileSync(file, 'utf8');
const firstOf = (...files) => files.filter(fs.existsSync).map(read)[0];
const headerOf = (file) => firstOf(file)?.match(/\/\*[^]*?\*\//)[0];

/** The licences of what the addon has linked in, from where each came. */
async function writeLicences() {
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

/** Makes this platform's prebuild with prebuildify, which strips the addon, names it and puts it into prebuilds/. */
export async function makePrebuild() {
  const { default: prebuildify } = await import('prebuildify');
  // prebuildify moves the addon out of build/Release, so it runs in a folder of its own.
  const cwd = fs.mkdtempSync(path.join(cache, 'prebuildify-'));
  try {
    await promisify(prebuildify)({
      cwd,
      cache: cwd,
      out: root,
      name: 'libssh-ts',
      targets: [process.versions.node],
      napi: true,
      strip: true,
      tagLibc: true,
      nodeGyp: path.join(root, 'scripts/build-addon.mjs'),
    });
  } finally {
    fs.rmSync(cwd, { recursive: true });
  }
  await writeLicences();
}
