// The package's install script: where no addon loads, it builds one. It installs nothing.
import { createRequire } from 'node:module';
import { ensureAddon } from './setup/addon.mjs';
import { main, root, say } from './setup/shell.mjs';

await main(async () => {
  try {
    if (!process.env.npm_config_build_from_source)
      return createRequire(import.meta.url)('node-gyp-build')(root);
  } catch (error) {
    say(`no prebuild fits, so it is built from source: ${error.message.split('\n')[0]}`);
  }
  await ensureAddon({ development: false });
});
