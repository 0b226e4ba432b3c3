// The checks that every platform and runtime has to pass: `main.mjs stage.json`. They use only what
// each of those has, so no test framework. ../stage.mjs describes the servers, and reads the results.
import fs from 'node:fs';
import { stage } from './tools.mjs';
import { checks as connections } from './connections.mjs';
import { checks as files } from './files.mjs';
import { checks as lifetimes } from './lifetimes.mjs';
import { checks as server } from './server.mjs';
import { checks as windows } from './windows.mjs';

const PATIENCE = 120_000;
const checks = {
  ...connections,
  ...files,
  ...server,
  ...lifetimes,
  ...(process.platform === 'win32' && windows),
};

const results = Object.fromEntries(Object.keys(checks).map((name) => [name, 'did not finish']));
const save = () => fs.writeFileSync(stage.results, JSON.stringify(results));
save();
for (const [name, check] of Object.entries(checks)) {
  if (stage.only && !name.includes(stage.only)) continue;
  const cleanUps = [];
  let timer;
  try {
    await Promise.race([
      check((cleanUp) => cleanUps.push(cleanUp)),
      new Promise((_, reject) => (timer = setTimeout(reject, PATIENCE, new Error('timed out')))),
    ]);
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
    results[name] = 'passed';
  } catch (error) {
    results[name] = String(error?.stack ?? error);
  }
  clearTimeout(timer);
  save();
}
process.exit(0);
