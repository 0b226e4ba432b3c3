#!/usr/bin/env node
// Builds the addon with cmake-js, into build/Release of the working folder. It installs no system
// package. binding.gyp runs it as its action, and prebuildify runs it in place of node-gyp.
import fs from 'node:fs';
import path from 'node:path';
import { ADDON, ensureAddon } from './setup/addon.mjs';
import { main, root } from './setup/shell.mjs';

await main(async () => {
  await ensureAddon({ development: false });
  const [built, wanted] = [path.join(root, ADDON), path.resolve(ADDON)];
  if (wanted === built) return;
  fs.mkdirSync(path.dirname(wanted), { recursive: true });
  fs.copyFileSync(built, wanted);
});
