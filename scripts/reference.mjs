// Writes docs/reference with TypeDoc. With --check it fails unless that folder is up to date.
// Either way it fails where a public member has no description, or a signature names a type that is
// not exported.
import fs from 'node:fs';
import path from 'node:path';
import { cache, main, root, run } from './setup/shell.mjs';

await main(() => {
  const committed = path.join(root, 'docs/reference');
  const isCheck = process.argv.includes('--check');
  const out = isCheck ? path.join(cache, 'reference') : committed;
  fs.rmSync(out, { recursive: true, force: true });
  run(process.execPath, ['node_modules/typedoc/bin/typedoc', '--out', out]);
  try {
    if (isCheck) run('diff', ['-rq', committed, out]);
  } catch (cause) {
    throw new Error('docs/reference is out of date: run `npm run docs`', { cause });
  }
});
