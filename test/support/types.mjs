import fs from 'node:fs';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { ROOT, run } from './helpers.mjs';

/** As `tsc --init` sets them, with the library of Node.js 20. */
const FLAGS =
  '--noEmit --strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess --verbatimModuleSyntax ' +
  '--skipLibCheck --module nodenext --target es2022 --lib es2023,esnext.disposable --types node';

/** Compiles `{ name: code }` against the built package, and returns what tsc prints. */
export async function typeErrors(files) {
  const folder = fs.mkdtempSync(path.join(ROOT, '.cache/types-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  for (const [name, code] of Object.entries(files)) fs.writeFileSync(path.join(folder, name), code);
  const tsc = path.join(ROOT, 'node_modules/typescript/bin/tsc');
  const args = [tsc, ...FLAGS.split(' '), ...Object.keys(files)];
  const { status, stdout } = await run(process.execPath, args, { cwd: folder });
  return status === 0 ? '' : stdout || `tsc ended with ${status}`;
}
