import { hasApt, install, isInstalled } from './apt.mjs';
import { findProgram, run } from './shell.mjs';

const PROGRAMS = { 'g++': 'g++', make: 'make', cmake: 'cmake', xz: 'xz-utils' };
const LIBRARIES = { 'libcrypto.a': 'libssl-dev', 'libz.a': 'zlib1g-dev' };

function hasLibrary(name) {
  return Boolean(findProgram('g++')) && run('g++', [`-print-file-name=${name}`]).startsWith('/');
}

/** Makes sure of the compiler and the static libraries, or says what is missing. */
export function ensureToolchain({ mayInstall }) {
  if (process.platform !== 'linux') {
    throw new Error(`the addon builds on Linux only, and this is ${process.platform}`);
  }
  const missing = [
    ...Object.entries(PROGRAMS).filter(([program]) => !findProgram(program)),
    ...Object.entries(LIBRARIES).filter(([library]) => !hasLibrary(library)),
  ];
  // Debian 13's libcrypto.a refers to zstd.
  if (hasApt && !isInstalled('libzstd-dev')) missing.push(['libzstd.a', 'libzstd-dev']);
  if (missing.length === 0) return;
  const packages = missing.map(([, name]) => name);
  if (hasApt && mayInstall) return install(packages);
  throw new Error(
    `the build needs ${missing.map(([name]) => name).join(', ')} ` +
      `(on Debian: apt-get install ${packages.join(' ')})`,
  );
}
