// Checks the format of native/, or with --write mends it.
import fs from 'node:fs';
import path from 'node:path';
import { main, root, run } from './setup/shell.mjs';

const files = fs
  .readdirSync(path.join(root, 'native'), { recursive: true })
  .filter((name) => /\.(cpp|h)$/.test(name))
  .map((name) => path.join('native', name));
const mode = process.argv.includes('--write') ? ['-i'] : ['--dry-run', '--Werror'];
await main(() => run('node_modules/.bin/clang-format', [...mode, ...files]));
