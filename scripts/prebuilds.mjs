// Builds this platform's addon into prebuilds/.
import fs from 'node:fs';
import path from 'node:path';
import { hasApt, install } from './setup/apt.mjs';
import { writeLicences } from './setup/prebuild.mjs';
import { findProgram, main, root, run, say } from './setup/shell.mjs';

await main(async () => {
  if (hasApt && !findProgram('python3')) install(['python3']); // for node-gyp
  const target = process.versions.node;
  run('prebuildify', ['--napi', '--strip', '--tag-libc', '--target', target]);
  // node-gyp-build would prefer what is left there to the prebuild.
  fs.rmSync(path.join(root, 'build'), { recursive: true, force: true });
  await writeLicences();
  say('the addon is in prebuilds/');
});
