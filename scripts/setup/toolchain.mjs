// The tools and libraries that a build for this machine needs.
import fs from 'node:fs';
import { hasApt, install, isInstalled } from './apt.mjs';
import { findProgram, run } from './shell.mjs';

/** For each system, the package that has each program and each static library. */
const SYSTEMS = {
  linux: {
    needs: { 'g++': 'g++', make: 'make', cmake: 'cmake', xz: 'xz-utils' },
    libraries: { 'libcrypto.a': 'libssl-dev', 'libz.a': 'zlib1g-dev' },
    advice: (packages) => `on Debian: apt-get install ${packages}`,
    generator: 'Unix Makefiles',
  },
  alpine: {
    needs: { 'g++': 'g++ linux-headers', make: 'make', cmake: 'cmake', xz: 'xz' },
    libraries: {
      'libcrypto.a': 'openssl-dev openssl-libs-static',
      'libz.a': 'zlib-dev zlib-static',
    },
    advice: (packages) => `apk add ${packages}`,
    generator: 'Unix Makefiles',
  },
  win32: {
    needs: { 'g++': 'gcc:p', ninja: 'ninja:p', cmake: 'cmake:p' },
    libraries: { 'libcrypto.a': 'openssl:p', 'libz.a': 'zlib:p' },
    advice: (packages) => `in MSYS2's UCRT64 shell: pacboy -S ${packages}`,
    generator: 'Ninja',
  },
};

const MAC_OPENSSL = ['/opt/homebrew/opt/openssl@3', '/usr/local/opt/openssl@3', '/opt/local'];

function hasLibrary(name) {
  return Boolean(findProgram('g++')) && run('g++', [`-print-file-name=${name}`]).trim() !== name;
}

function succeeds(program, args) {
  try {
    return Boolean(run(program, args));
  } catch {
    return false;
  }
}

function ensureMacToolchain() {
  const openssl = [process.env.OPENSSL_ROOT_DIR, ...MAC_OPENSSL].find(
    (folder) => folder && fs.existsSync(`${folder}/lib/libcrypto.a`),
  );
  const missing = [
    // Without the tools, a Mac still has stubs with their names.
    !succeeds('xcode-select', ['-p']) && "Xcode's command line tools (xcode-select --install)",
    !findProgram('cmake') && 'cmake (brew install cmake)',
    !openssl && 'OpenSSL 3 (brew install openssl@3, or set OPENSSL_ROOT_DIR)',
  ].filter(Boolean);
  if (missing.length > 0) throw new Error(`the build needs ${missing.join(', ')}`);
  return { generator: 'Unix Makefiles', settings: { OPENSSL_ROOT_DIR: openssl } };
}

/**
 * Makes sure of the compiler and the static libraries, or says what is missing. Returns CMake's
 * generator and settings.
 */
export function ensureToolchain({ mayInstall, platform = process.platform }) {
  if (platform === 'darwin') return ensureMacToolchain();
  const isAlpine = platform === 'linux' && fs.existsSync('/etc/alpine-release');
  const system = SYSTEMS[isAlpine ? 'alpine' : platform];
  if (!system) throw new Error(`the addon builds on Linux, macOS and Windows, not on ${platform}`);
  const missing = [
    ...Object.entries(system.needs).filter(([program]) => !findProgram(program)),
    ...Object.entries(system.libraries).filter(([library]) => !hasLibrary(library)),
  ];
  // Debian 13's libcrypto.a refers to zstd.
  if (hasApt && !isInstalled('libzstd-dev')) missing.push(['libzstd.a', 'libzstd-dev']);
  const packages = missing.map(([, name]) => name);
  if (missing.length > 0 && hasApt && mayInstall) install(packages);
  else if (missing.length > 0) {
    const names = missing.map(([name]) => name).join(', ');
    throw new Error(`the build needs ${names} (${system.advice(packages.join(' '))})`);
  }
  return { generator: system.generator };
}
