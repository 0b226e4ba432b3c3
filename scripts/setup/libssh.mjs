import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { suiteApt } from './apt.mjs';
import { cache, run, say } from './shell.mjs';

const VERSION = '0.12.2';
const SHA256 = '49560f677d96e3706a904ac2de1116e25f3680937d51e5c92198fcba4a1c1e9f';
const RELEASE = `https://www.libssh.org/files/0.12/libssh-${VERSION}.tar.xz`;
const DEBIAN_SUITE = 'forky';

function pinned(tarball) {
  const actual = createHash('sha256').update(fs.readFileSync(tarball)).digest('hex');
  if (actual === SHA256) return tarball;
  throw new Error(`${tarball} is not libssh ${VERSION}: its SHA-256 is ${actual}, not ${SHA256}`);
}

function fromDebian(folder) {
  const apt = suiteApt('deb-src', DEBIAN_SUITE);
  say(`fetching libssh's source package from Debian ${DEBIAN_SUITE}`);
  apt(['source', '--download-only', 'libssh'], folder);
  for (const name of fs.readdirSync(folder)) {
    const patch = /^libssh_0\.12\.(\d+)\.orig\.tar\.xz$/.exec(name)?.[1];
    const version = `0.12.${patch}`;
    if (version === VERSION) return pinned(path.join(folder, name));
    if (Number(patch) > Number(VERSION.split('.')[2])) {
      say(`Debian has moved past libssh ${VERSION}: using ${version}, as its signed index names`);
      return path.join(folder, name);
    }
  }
  throw new Error(`Debian ${DEBIAN_SUITE} has no libssh 0.12 from ${VERSION} on`);
}

async function fromRelease(folder) {
  say(`fetching ${RELEASE}`);
  const response = await fetch(RELEASE, { signal: AbortSignal.timeout(60_000) });
  if (!response.ok) throw new Error(`${RELEASE} answered ${response.status}`);
  const tarball = path.join(folder, path.basename(RELEASE));
  fs.writeFileSync(tarball, Buffer.from(await response.arrayBuffer()));
  return pinned(tarball);
}

async function download(folder) {
  const failures = [];
  for (const source of [fromDebian, fromRelease]) {
    try {
      return await source(folder);
    } catch (error) {
      failures.push(error.message);
    }
  }
  throw new Error(
    `could not get libssh ${VERSION}: ${failures.join('; ')}\n` +
      'Set LIBSSH_SOURCE to its tarball or to a folder with its source.',
  );
}

/** The folder with libssh's source: from LIBSSH_SOURCE, the cache, Debian, or the release. */
export async function libsshSource() {
  const given = process.env.LIBSSH_SOURCE && path.resolve(process.env.LIBSSH_SOURCE);
  if (given && fs.statSync(given).isDirectory()) return given;
  const source = path.join(cache, `libssh-${VERSION}`);
  if (given) pinned(given);
  if (fs.existsSync(source)) return source;
  fs.mkdirSync(cache, { recursive: true });
  const scratch = fs.mkdtempSync(path.join(cache, 'libssh-download-'));
  try {
    const tarball = given || (await download(scratch));
    const unpacked = path.join(scratch, 'source');
    fs.mkdirSync(unpacked);
    run('tar', ['-xf', tarball, '-C', unpacked, '--strip-components=1', '--no-same-owner']);
    fs.renameSync(unpacked, source);
  } finally {
    fs.rmSync(scratch, { recursive: true });
  }
  return source;
}
