#!/usr/bin/env node
// Builds the addon with cmake-js, into build/Release of the working folder. binding.gyp runs it as its
// action, and prebuildify runs it in place of node-gyp. It installs no system package, unless
// LIBSSH_TS_TARGET names a platform of scripts/cross/targets.mjs.
import fs from 'node:fs';
import path from 'node:path';
import { ADDON, ensureAddon } from './setup/addon.mjs';
import { main } from './setup/shell.mjs';

await main(async () => {
  const target = process.env.LIBSSH_TS_TARGET;
  const built = await ensureAddon({ development: Boolean(target), target });
  const wanted = path.resolve(ADDON);
  if (wanted === built) return;
  fs.mkdirSync(path.dirname(wanted), { recursive: true });
  fs.copyFileSync(built, wanted);
});
