// npm run bench [-- --only <pattern of titles>] [--runs <n>]
import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { behindRelay } from '../test/support/relay.mjs';
import { scratchFolder, startSshd } from '../test/support/sshd.mjs';
import { Report } from './report.mjs';
import { channels } from './suites/channels.mjs';
import { copy } from './suites/copy.mjs';
import { fileSystem } from './suites/file-system.mjs';
import { files } from './suites/files.mjs';
import { realLinks } from './suites/real-links.mjs';
import { scaling } from './suites/scale.mjs';
import { server } from './suites/server.mjs';
import { trees } from './suites/trees.mjs';

const { values } = parseArgs({
  options: { only: { type: 'string', default: '' }, runs: { type: 'string', default: '3' } },
});
const report = new Report({ runs: Number(values.runs), only: new RegExp(values.only) });

/** In memory where there is room, so that the disk is not what is measured. */
function fileFolder() {
  const { bavail, bsize } = fs.existsSync('/dev/shm') ? fs.statfsSync('/dev/shm') : {};
  return scratchFolder(bavail * bsize > 6 * 2 ** 30 ? '/dev/shm' : os.tmpdir());
}

process.once('SIGINT', () => process.exit(130));
const near = await startSshd();
const far = await behindRelay(near, { roundTrip: 50 });
const folder = fileFolder();
console.log(`${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node ${process.version}`);
console.log(
  `Medians of ${report.runs} runs (where the processors are the limit, ${report.runsAgainst(near)}), files in ${folder}`,
);

for (const suite of [realLinks, files, trees, fileSystem, channels, copy, server, scaling])
  await suite(report, { near, far, folder });
report.printMisses();
if (!values.only) report.save();
far.relay.close();
