// Static OpenSSL and zlib for a target, from Debian's source packages. Each is built once.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { suiteApt } from '../setup/apt.mjs';
import { makeWhole, run, say } from '../setup/shell.mjs';
import { crossCache } from './compilers.mjs';

/** This release of Debian has OpenSSL 3.5, which has long-term support. */
const DEBIAN_SUITE = 'trixie';

/** What neither SSH nor a key file uses. Leaving it out halves the build's time. */
const UNUSED_OPENSSL = `
  shared module tests apps docs engine dso legacy autoload-config async comp sock dgram http quic tls dtls
  ui-console cmp cms ct ocsp ts srp srtp psk rfc3779 ec2m slh-dsa ml-dsa argon2 aria bf blake2 camellia
  cast cmac idea md4 mdc2 ocb rc2 rc4 rmd160 seed siphash siv sm2 sm3 sm4 whirlpool gost padlockeng
  thread-pool filenames`;

/** Fetches the newest upstream tarball that the mirror has, which may be behind its own index. */
function downloadTarball(name, folder) {
  const apt = suiteApt('deb-src', DEBIAN_SUITE, `${DEBIAN_SUITE}-security`);
  const failures = [];
  for (const version of apt.versionsOf(name)) {
    try {
      apt(['source', '--download-only', `${name}=${version}`], folder);
    } catch (error) {
      failures.push(error.message);
    }
    const tarball = fs.readdirSync(folder).find((file) => /\.orig\.tar\.\w+$/.test(file));
    if (tarball) return tarball;
  }
  throw new Error(failures.join('\n'));
}

/** The folder with a source package's upstream source, as Debian's signed index names it. */
export function upstreamSource(name) {
  return makeWhole(path.join(crossCache, 'sources', name), (folder) => {
    say(`fetching the source package ${name} from Debian ${DEBIAN_SUITE}`);
    const tarball = downloadTarball(name, folder);
    const downloads = fs.readdirSync(folder);
    run('tar', ['-xf', tarball, '--strip-components=1', '--no-same-owner'], { cwd: folder });
    for (const file of downloads) fs.rmSync(path.join(folder, file));
  });
}

function buildOpenSsl(prefix, { platform, openssl }, { cc, ar, ranlib }) {
  const source = upstreamSource('openssl');
  const cwd = path.join(prefix, 'objects');
  fs.mkdirSync(cwd);
  const flags = ['-O2', '-fPIC', '-ffunction-sections', '-fdata-sections', '-fvisibility=hidden'];
  // zig has no CommonCrypto. OpenSSL then takes its seed from /dev/urandom.
  if (platform === 'darwin') flags.push('-DOPENSSL_NO_APPLE_CRYPTO_RANDOM');
  const unused = UNUSED_OPENSSL.match(/\S+/g).map((feature) => `no-${feature}`);
  const tools = [`CC=${cc}`, `AR=${ar}`, `RANLIB=${ranlib}`, `CFLAGS=${flags.join(' ')}`];
  run('perl', [path.join(source, 'Configure'), openssl, ...unused, ...tools], { cwd });
  for (const goal of ['build_generated', 'libcrypto.a'])
    run('make', [`-j${os.availableParallelism()}`, goal], { cwd });
  for (const from of [source, cwd])
    fs.cpSync(path.join(from, 'include/openssl'), path.join(prefix, 'include/openssl'), {
      recursive: true,
    });
  fs.renameSync(path.join(cwd, 'libcrypto.a'), path.join(prefix, 'libcrypto.a'));
  fs.rmSync(cwd, { recursive: true });
}

function buildZlib(cwd, { cc, ar }) {
  const source = upstreamSource('zlib');
  const files = fs.readdirSync(source).filter((file) => /^(?!gz).*\.c$/.test(file));
  const flags = ['-O2', '-fPIC', '-ffunction-sections', '-fvisibility=hidden'];
  const objects = files.map((file) => {
    run(cc, [...flags, '-c', path.join(source, file), '-o', `${file}.o`], { cwd });
    return `${file}.o`;
  });
  run(ar, ['rcs', 'libz.a', ...objects], { cwd });
  for (const object of objects) fs.rmSync(path.join(cwd, object));
  for (const header of ['zlib.h', 'zconf.h'])
    fs.cpSync(path.join(source, header), path.join(cwd, 'include', header));
}

/** Returns the folder that has libcrypto.a, libz.a and their headers in include/. */
export function ensureLibraries(name, target, compilers) {
  return makeWhole(path.join(crossCache, name, 'libraries'), (folder) => {
    say(`building OpenSSL and zlib for ${name} (a few minutes, once)`);
    buildZlib(folder, compilers);
    buildOpenSsl(folder, target, compilers);
  });
}
