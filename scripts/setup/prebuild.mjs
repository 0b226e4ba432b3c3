import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { prebuildPath, TARGETS } from '../cross/targets.mjs';
import { ADDON_INPUTS } from './addon.mjs';
import { writeLicences } from './licences.mjs';
import { cache, digest, root, say } from './shell.mjs';

/** It has the digest of the sources that a target's prebuild was made from. */
const stampOf = (name) => path.join(cache, `prebuild-${name}.stamp`);

/** prebuildify runs the build, names the addon and puts it into prebuilds/. */
async function prebuild(name) {
  const { default: prebuildify } = await import('prebuildify');
  const { platform = process.platform, arch = process.arch, libc } = TARGETS[name] ?? {};
  // prebuildify moves the addon out of build/Release, so it runs in a folder of its own.
  const cwd = fs.mkdtempSync(path.join(cache, 'prebuildify-'));
  const script = path.join(root, 'scripts/build-addon.mjs');
  const needsShell = process.platform === 'win32';
  process.env.LIBSSH_TS_TARGET = name;
  try {
    await promisify(prebuildify)({
      cwd,
      cache: cwd,
      out: root,
      name: 'libssh-ts',
      targets: [process.versions.node],
      napi: true,
      // This machine's strip cannot read another platform's files, so their linker strips them.
      strip: !name,
      platform,
      arch,
      libc,
      tagLibc: platform === 'linux',
      nodeGyp: needsShell ? `"${process.execPath}" "${script}"` : script,
      ...(needsShell && { shell: true }),
    });
  } finally {
    fs.rmSync(cwd, { recursive: true });
  }
  await writeLicences(TARGETS[name]);
}

/** Returns the targets whose prebuilds are up to date. It removes the others, so that none is packed. */
function keepFresh(sources) {
  return Object.keys(TARGETS).filter((name) => {
    if (!fs.existsSync(stampOf(name))) return false;
    const file = path.join(root, prebuildPath(TARGETS[name]));
    if (fs.readFileSync(stampOf(name), 'utf8') === sources && fs.existsSync(file)) return true;
    say(`the prebuild for ${name} is out of date, and is removed`);
    for (const stale of [file, stampOf(name)]) fs.rmSync(stale, { force: true });
    return false;
  });
}

/**
 * Makes the prebuilds of these targets. Without any it makes this machine's with its own compiler,
 * unless a portable one is up to date.
 */
export async function makePrebuilds(names) {
  const sources = digest(ADDON_INPUTS, '');
  const fresh = keepFresh(sources);
  const isMusl = fs.existsSync('/etc/alpine-release');
  const own = `${process.platform}-${process.arch}${isMusl ? '-musl' : ''}`;
  if (names.length === 0 && !fresh.includes(own)) await prebuild('');
  for (const name of names.filter((each) => !fresh.includes(each))) {
    await prebuild(name);
    fs.writeFileSync(stampOf(name), sources);
  }
}
