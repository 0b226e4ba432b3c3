import fs from 'node:fs';
import path from 'node:path';
import { compilersFor, crossCache } from './compilers.mjs';
import { ensureLibraries } from './libraries.mjs';
import { TARGETS } from './targets.mjs';

/** Gets a target's compilers and libraries, and returns the file that tells CMake of them. */
export function toolchainFileFor(name) {
  const target = TARGETS[name];
  const compilers = compilersFor(name, target);
  const libraries = ensureLibraries(name, target, compilers);
  const settings = {
    CMAKE_SYSTEM_NAME: target.system,
    CMAKE_SYSTEM_PROCESSOR: target.processor,
    CMAKE_C_COMPILER: compilers.cc,
    CMAKE_CXX_COMPILER: compilers.cxx,
    CMAKE_AR: compilers.ar,
    CMAKE_RANLIB: compilers.ranlib,
    // Otherwise zig would build libc++ a second time, for CMake's test of the compiler.
    CMAKE_CXX_FLAGS_INIT: target.system === 'Windows' ? '' : '-fPIC',
    CMAKE_MODULE_LINKER_FLAGS_INIT: '-s',
    // Nothing of this machine may be found in place of the target's own.
    CMAKE_FIND_ROOT_PATH: libraries,
    CMAKE_FIND_ROOT_PATH_MODE_INCLUDE: 'ONLY',
    CMAKE_FIND_ROOT_PATH_MODE_LIBRARY: 'ONLY',
    CMAKE_FIND_ROOT_PATH_MODE_PACKAGE: 'ONLY',
    PKG_CONFIG_EXECUTABLE: '/bin/false',
    OPENSSL_INCLUDE_DIR: `${libraries}/include`,
    OPENSSL_CRYPTO_LIBRARY: `${libraries}/libcrypto.a`,
    // FindOpenSSL's name for it under MinGW.
    LIB_EAY: `${libraries}/libcrypto.a`,
    ZLIB_INCLUDE_DIR: `${libraries}/include`,
    ZLIB_LIBRARY: `${libraries}/libz.a`,
    // CMake demands this tool for macOS, and only an installation would run it.
    CMAKE_INSTALL_NAME_TOOL: 'true',
  };
  const file = path.join(crossCache, name, 'toolchain.cmake');
  const text = Object.entries(settings)
    .map(([setting, value]) => `set(${setting} [==[${value}]==] CACHE STRING "" FORCE)\n`)
    .join('');
  if (!fs.existsSync(file) || fs.readFileSync(file, 'utf8') !== text) fs.writeFileSync(file, text);
  return file;
}
