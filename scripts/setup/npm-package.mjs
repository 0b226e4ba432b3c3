import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { cache, makeWhole, run, runNpm, say } from './shell.mjs';

/**
 * Unpacks one npm package into the cache, whatever platform it is for, and returns its folder. None
 * of its scripts runs.
 */
export function unpackFromNpm(spec, sha256) {
  return makeWhole(path.join(cache, 'npm', spec.replace(/[^\w.]+/g, '-')), (folder) => {
    say(`fetching ${spec}`);
    const name = runNpm(['pack', '--silent', '--ignore-scripts', spec], { cwd: folder }).trim();
    const tarball = path.join(folder, name);
    const actual = createHash('sha256').update(fs.readFileSync(tarball)).digest('hex');
    if (sha256 && actual !== sha256)
      throw new Error(`the SHA-256 of ${spec} is ${actual}, not ${sha256}`);
    run('tar', ['-xf', tarball, '-C', folder, '--strip-components=1', '--no-same-owner']);
    fs.rmSync(tarball);
  });
}
