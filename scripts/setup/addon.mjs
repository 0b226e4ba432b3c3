import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { toolchainFileFor } from '../cross/toolchain-file.mjs';
import { libsshSource } from './libssh.mjs';
import { cache, root, run, runNpm, say, whenStale } from './shell.mjs';
import { ensureToolchain } from './toolchain.mjs';

export const ADDON = 'build/Release/libssh_ts.node';

/**
 * The path of cmake-js's command. It is a development dependency, so that users with a prebuild do
 * not install it. An installed package that has to build from source fetches it into its cache.
 */
function findCmakeJs() {
  const require = createRequire(import.meta.url);
  const prefix = path.join(cache, 'cmake-js');
  const resolve = () => require.resolve('cmake-js/bin/cmake-js', { paths: [prefix, root] });
  try {
    return resolve();
  } catch {
    say('fetching cmake-js');
    const wanted = `cmake-js@${require('../../package.json').devDependencies['cmake-js']}`;
    fs.mkdirSync(prefix, { recursive: true });
    // Under `npm install -g`, this npm would inherit the setting.
    const flags = ['--global=false', '--no-save', '--ignore-scripts', '--no-audit', '--no-fund'];
    runNpm(['install', '--prefix', prefix, ...flags, wanted]);
    return path.join(prefix, 'node_modules/cmake-js/bin/cmake-js');
  }
}

/** CMake refuses a build folder that was made before the checkout was moved or copied. */
function discardIfMoved(folder) {
  const record = path.join(folder, 'CMakeCache.txt');
  if (!fs.existsSync(record)) return;
  const isOurs = fs
    .readFileSync(record, 'utf8')
    .replaceAll('\r', '')
    .includes(`CMAKE_HOME_DIRECTORY:INTERNAL=${path.resolve(root).replaceAll(path.sep, '/')}\n`);
  if (!isOurs) fs.rmSync(folder, { recursive: true });
}

async function build({ development, sanitize, output, target }) {
  const { generator, settings: found } = ensureToolchain({ mayInstall: development || target });
  // `node-gyp rebuild` wipes build/, so the objects are kept elsewhere.
  const folder = path.join(
    cache,
    ['cmake', target, ...sanitize.split(',')].filter(Boolean).join('-'),
  );
  discardIfMoved(folder);
  const settings = {
    ...(target ? { CMAKE_TOOLCHAIN_FILE: toolchainFileFor(target) } : found),
    LIBSSH_SOURCE: await libsshSource(),
    WARNINGS_AS_ERRORS: development ? 'ON' : 'OFF',
    SANITIZE: sanitize || 'OFF',
  };
  const cmakeJs = [findCmakeJs(), '--out', folder, '--generator', generator];
  say(`building libssh and the addon${target && ` for ${target}`} (a few minutes the first time)`);
  const definitions = Object.entries(settings).map(([name, value]) => `--CD${name}=${value}`);
  run(process.execPath, [...cmakeJs, 'configure', ...definitions]);
  run(process.execPath, [...cmakeJs, 'build', '--parallel', String(os.availableParallelism())]);
  const built = path.join(root, output);
  fs.mkdirSync(path.dirname(built), { recursive: true });
  // Writing over a library would crash the processes that have it loaded.
  fs.rmSync(built, { force: true });
  fs.copyFileSync(path.join(folder, 'Release', path.basename(ADDON)), built);
}

/** What the addon is made from. */
export const ADDON_INPUTS = ['CMakeLists.txt', 'native', 'scripts/setup/libssh.mjs'];

/**
 * Builds the addon unless it is up to date, and returns its path. `development` lets it install the
 * toolchain, and makes warnings errors. `target` names another platform than this machine's.
 */
export async function ensureAddon({
  development,
  sanitize = '',
  target = '',
  output = target ? `.cache/cross/${target}/libssh_ts.node` : ADDON,
}) {
  const job = {
    name: `addon${sanitize}${target}`,
    inputs: ADDON_INPUTS,
    output,
    settings: String(process.env.LIBSSH_SOURCE),
  };
  await whenStale(job, () => build({ development, sanitize, output, target }));
  return path.join(root, output);
}
