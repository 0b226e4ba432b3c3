import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { libsshSource } from './libssh.mjs';
import { cache, root, run, say, whenStale } from './shell.mjs';
import { ensureToolchain } from './toolchain.mjs';

export const ADDON = 'build/Release/libssh_ts.node';

async function build({ development, sanitize, output }) {
  ensureToolchain({ mayInstall: development });
  const require = createRequire(import.meta.url);
  // `node-gyp rebuild` wipes build/, so the objects are kept elsewhere.
  const folder = path.join(cache, ['cmake', ...sanitize.split(',').filter(Boolean)].join('-'));
  const settings = {
    CMAKE_BUILD_TYPE: 'Release',
    LIBSSH_SOURCE: await libsshSource(),
    NODE_HEADERS: [
      require('node-api-headers').include_dir,
      path.dirname(require.resolve('node-addon-api')),
    ].join(';'),
    WARNINGS_AS_ERRORS: development ? 'ON' : 'OFF',
    SANITIZE: sanitize,
  };
  say('building libssh and the addon (about two minutes the first time)');
  run('cmake', [
    '-S',
    root,
    '-B',
    folder,
    ...Object.entries(settings).map(([name, value]) => `-D${name}=${value}`),
  ]);
  run('cmake', ['--build', folder, '--parallel', String(os.availableParallelism())]);
  const target = path.join(root, output);
  fs.mkdirSync(path.dirname(target), { recursive: true });
  // Writing over a library would crash the processes that have it loaded.
  fs.rmSync(target, { force: true });
  fs.copyFileSync(path.join(folder, path.basename(ADDON)), target);
}

/** Builds the addon unless it is up to date. `development` lets it install the toolchain, and makes warnings errors. */
export function ensureAddon({ development, sanitize = '', output = ADDON }) {
  const job = {
    name: `addon${sanitize}`,
    inputs: ['CMakeLists.txt', 'native', 'scripts/setup/libssh.mjs'],
    output,
    settings: String(process.env.LIBSSH_SOURCE),
  };
  return whenStale(job, () => build({ development, sanitize, output }));
}
