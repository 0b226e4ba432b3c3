// The licences of what the prebuilds have linked in, from where each came.
import fs from 'node:fs';
import path from 'node:path';
import { findZig } from '../cross/compilers.mjs';
import { upstreamSource } from '../cross/libraries.mjs';
import { libsshSource } from './libssh.mjs';
import { root, run } from './shell.mjs';

const read = (...names) => fs.readFileSync(path.join(...names), 'utf8');
const firstOf = (...files) => files.filter(fs.existsSync).map((file) => read(file))[0];
const headerOf = (file) => firstOf(file)?.match(/\/\*[^]*?\*\//)[0];

/** For a build with this machine's own libraries. */
const ofThisMachine = () => ({
  openssl: firstOf(
    '/usr/share/common-licenses/Apache-2.0',
    '/usr/share/licenses/openssl-libs/LICENSE.txt',
    '/usr/share/licenses/openssl/LICENSE.txt',
    '/opt/homebrew/opt/openssl@3/LICENSE.txt',
    '/usr/local/opt/openssl@3/LICENSE.txt',
  ),
  zlib: headerOf('/usr/include/zlib.h'),
  zstd:
    firstOf('/usr/share/doc/libzstd-dev/copyright', '/usr/share/licenses/libzstd/LICENSE') ??
    headerOf('/usr/include/zstd.h'),
});

function ofTarget({ mingw }) {
  const shared = {
    openssl: read(upstreamSource('openssl'), 'LICENSE.txt'),
    zlib: read(upstreamSource('zlib'), 'LICENSE'),
  };
  if (mingw) {
    const [runtime, compiler] = ['mingw-w64-common', 'gcc-mingw-w64-base'].map((name) =>
      read('/usr/share/doc', name, 'copyright'),
    );
    return { ...shared, 'mingw-w64': runtime, 'gcc-runtime': compiler };
  }
  const libraries = /lib_dir"?\s*[:=]\s*"([^"]+)"/.exec(run(findZig(), ['env']))[1];
  return {
    ...shared,
    'llvm-runtime': read(path.resolve(root, libraries), 'libcxx/LICENSE.TXT'),
    zig: firstOf(...['../LICENSE', '../../LICENSE'].map((up) => path.resolve(root, libraries, up))),
  };
}

/** Adds those of a target of scripts/cross/targets.mjs, or of this machine's build, to prebuilds/licenses. */
export async function writeLicences(target) {
  const source = await libsshSource();
  const texts = {
    libssh: ['COPYING', 'BSD'].map((name) => read(source, name)).join('\n'),
    ...(target ? ofTarget(target) : ofThisMachine()),
  };
  const folder = path.join(root, 'prebuilds/licenses');
  fs.mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(texts))
    if (text) fs.writeFileSync(path.join(folder, `${name}.txt`), text);
}
