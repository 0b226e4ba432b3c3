import { execFileSync } from 'node:child_process';
import { randomFillSync } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../scripts/setup/shell.mjs';

export const MIB = 1 << 20;
/** A transfer also hashes a file that is under two seconds old, which only the first run would pay for. */
const LONG_AGO = new Date('2020-01-01');

/** Random bytes, so that a misplaced block shows. `to` is where its copy goes. */
export function sampleFile(folder, mebibytes) {
  const from = path.join(folder, 'source');
  const block = Buffer.alloc(MIB);
  fs.writeFileSync(from, '');
  for (let i = 0; i < mebibytes; i++) fs.appendFileSync(from, randomFillSync(block));
  fs.utimesSync(from, LONG_AGO, LONG_AGO);
  return { from, to: path.join(folder, 'copy') };
}

/**
 * A virtual machine gives idle memory back to its host, and whoever touches it next pays. Copying
 * the file or tree once, just before each run, lets no contestant be the one.
 */
function warmMemory({ from, to }) {
  execFileSync('cp', ['-r', from, to]);
  fs.rmSync(to, { recursive: true });
}

/** Throws unless the copy, a file or a tree, has the same bytes. Then removes it. */
export function checkCopy({ from, to }) {
  const [program, ...flags] = fs.statSync(from).isDirectory()
    ? ['diff', '-rq', '--no-dereference']
    : ['cmp'];
  execFileSync(program, [...flags, from, to], { stdio: 'inherit' });
  fs.rmSync(to, { recursive: true });
}

/** The options of a contest over one file or tree. */
export const checking = (file) => ({
  before: () => warmMemory(file),
  after: () => checkCopy(file),
});

/** Files of one size, spread over folders. */
export function sampleTree(folder, files, folders, size = 4096) {
  const from = path.join(folder, 'tree');
  fs.rmSync(from, { recursive: true, force: true });
  const block = Buffer.alloc(size);
  for (let i = 0; i < files; i++) {
    const parent = path.join(from, `folder${i % folders}`);
    if (i < folders) fs.mkdirSync(parent, { recursive: true });
    const file = path.join(parent, `file${i}`);
    fs.writeFileSync(file, randomFillSync(block));
    fs.utimesSync(file, LONG_AGO, LONG_AGO);
  }
  return { from, to: path.join(folder, 'copy') };
}

/** A real tree: this project's node_modules. */
export function sampleModules(folder) {
  const from = path.join(folder, 'tree');
  fs.rmSync(from, { recursive: true, force: true });
  execFileSync('cp', ['-a', path.join(root, 'node_modules'), from]);
  return { from, to: path.join(folder, 'copy') };
}
