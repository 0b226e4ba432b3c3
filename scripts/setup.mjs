// Gets a checkout ready to run, and does only what is missing or stale.
// With --tools, also the servers and clients that the tests and the benchmark use.
// With --tests and --peers, also what only the tests or only the benchmark need.
// With --prepare, which npm passes before it packs, also this machine's prebuild. With --all or names
// of platforms after it, the prebuilds of those.
import fs from 'node:fs';
import path from 'node:path';
import { targetsIn } from './cross/targets.mjs';
import { ensureAddon } from './setup/addon.mjs';
import { bundle } from './setup/bundles.mjs';
import { ensureOtherServers } from './setup/other-servers.mjs';
import { ensurePeers } from './setup/peers.mjs';
import { makePrebuilds } from './setup/prebuild.mjs';
import { main, root, run, runNpm, say, whenStale } from './setup/shell.mjs';
import { ensureTestPrograms, ensureTools } from './setup/tools.mjs';

await main(async () => {
  // An installed package has no source to compile, and its install script has seen to the addon.
  if (!fs.existsSync(path.join(root, 'lib'))) return;
  const targets = targetsIn(process.argv.slice(2));
  const modules = { name: 'npm', inputs: ['package-lock.json'], output: 'node_modules/vitest' };
  // Inside `npm install`, the packages are there, and nothing may be installed on the system.
  const isPreparing = process.argv.includes('--prepare');
  if (!isPreparing || !fs.existsSync(path.join(root, modules.output)))
    await whenStale(modules, () => {
      say('installing npm packages');
      runNpm(['ci', '--ignore-scripts', '--include=dev']);
    });

  if (targets.length === 0) await ensureAddon({ development: !isPreparing });

  await whenStale(
    {
      name: 'lib',
      inputs: ['lib', 'tsconfig.json', 'scripts/setup/bundles.mjs', 'package-lock.json'],
      output: 'dist',
    },
    async () => {
      say('compiling TypeScript');
      fs.rmSync(path.join(root, 'dist'), { recursive: true, force: true });
      run(process.execPath, ['node_modules/typescript/bin/tsc']);
      await bundle();
    },
  );

  if (isPreparing) await makePrebuilds(targets);
  if (process.argv.includes('--tools')) await ensureTools();
  if (process.argv.includes('--tests')) {
    ensureTestPrograms();
    await ensureOtherServers();
  }
  if (process.argv.includes('--peers')) ensurePeers();
});
