import { execFileSync } from 'node:child_process';
import { randomFillSync } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';

export const MIB = 1 << 20;

/** Random bytes, so that a misplaced block shows. `to` is where its copy goes. */
export function sampleFile(folder, mebibytes) {
  const from = path.join(folder, 'source');
  const block = Buffer.alloc(MIB);
  fs.writeFileSync(from, '');
  for (let i = 0; i < mebibytes; i++) fs.appendFileSync(from, randomFillSync(block));
  return { from, to: path.join(folder, 'copy') };
}

/**
 * A virtual machine gives idle memory back to its host, and whoever touches it next pays. Copying
 * the file once, just before each run, lets no contestant be the one.
 */
export function warmMemory({ from, to }) {
  fs.copyFileSync(from, to);
  fs.rmSync(to);
}

/** Throws unless the copy, a file or a tree, has the same bytes. Then removes it. */
export function checkCopy({ from, to }) {
  const [program, ...flags] = fs.statSync(from).isDirectory() ? ['diff', '-rq'] : ['cmp'];
  execFileSync(program, [...flags, from, to], { stdio: 'inherit' });
  fs.rmSync(to, { recursive: true });
}

/** Files of 4 KiB, spread over folders. */
export function sampleTree(folder, files, folders) {
  const from = path.join(folder, 'tree');
  fs.rmSync(from, { recursive: true, force: true });
  const block = Buffer.alloc(4096);
  for (let i = 0; i < files; i++) {
    const parent = path.join(from, `folder${i % folders}`);
    if (i < folders) fs.mkdirSync(parent, { recursive: true });
    fs.writeFileSync(path.join(parent, `file${i}`), randomFillSync(block));
  }
  return { from, to: path.join(folder, 'copy') };
}
