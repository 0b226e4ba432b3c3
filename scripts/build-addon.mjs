// binding.gyp's action, and the way to relink. It installs nothing.
import { ensureAddon } from './setup/addon.mjs';
import { main } from './setup/shell.mjs';

await main(() => ensureAddon({ development: false }));
