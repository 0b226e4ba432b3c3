// Checks the format of the C++, or with --write mends it.
import fs from 'node:fs';
import path from 'node:path';
import { main, root, run } from './setup/shell.mjs';

const files = ['native', 'test', 'bench'].flatMap((folder) =>
  fs
    .readdirSync(path.join(root, folder), { recursive: true })
    .filter((name) => /\.(c|cpp|h)$/.test(name))
    .map((name) => path.join(folder, name)),
);
const mode = process.argv.includes('--write') ? ['-i'] : ['--dry-run', '--Werror'];
await main(() => run('node_modules/.bin/clang-format', [...mode, ...files]));
