import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { libsshSource } from './libssh.mjs';
import { cache, root, run, say } from './shell.mjs';
import { ensureToolchain } from './toolchain.mjs';

export const ADDON = 'build/Release/libssh_ts.node';

/**
 * Builds the addon with cmake-js, in a folder that `node-gyp rebuild` does not wipe.
 * `development` lets it install the toolchain, and makes warnings errors.
 */
export async function buildAddon({ development }) {
  ensureToolchain({ mayInstall: development });
  const source = await libsshSource();
  const sanitize = process.env.SANITIZE ?? '';
  const out = path.join(cache, ['cmake', ...sanitize.split(',').filter(Boolean)].join('-'));
  const cmakeJs = createRequire(import.meta.url).resolve('cmake-js/bin/cmake-js');
  const flags = [
    `--out=${out}`,
    `--parallel=${os.availableParallelism()}`,
    `--CDLIBSSH_SOURCE=${source}`,
    `--CDWARNINGS_AS_ERRORS=${development ? 'ON' : 'OFF'}`,
    ...(sanitize ? [`--CDSANITIZE=${sanitize}`] : []),
  ];
  say('building libssh and the addon (about two minutes the first time)');
  for (const step of ['configure', 'build']) run(process.execPath, [cmakeJs, step, ...flags]);
  const target = path.join(root, ADDON);
  fs.mkdirSync(path.dirname(target), { recursive: true });
  // Writing over a library would crash the processes that have it loaded.
  fs.rmSync(target, { force: true });
  fs.copyFileSync(path.join(out, 'Release', path.basename(ADDON)), target);
}
