// binding.gyp's action. It may run inside a user's `npm install`, so it installs nothing.
import { buildAddon } from './setup/addon.mjs';
import { main } from './setup/shell.mjs';

await main(() => buildAddon({ development: false }));
