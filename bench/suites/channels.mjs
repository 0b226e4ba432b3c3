import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { nodeClient } from '../contestants.mjs';
import { checkCopy, sampleFile, warmMemory } from '../files.mjs';

/** ssh2 runs with Nagle off in all of these. */
const pair = (task, server, input) => ({
  'libssh-ts': nodeClient('libssh-ts', task, server, input),
  ssh2: nodeClient('ssh2', task, server, { ...input, tuned: true }),
});

async function bulk(report, task, title, server, file, target) {
  const source = net.createServer((socket) =>
    fs.createReadStream(file.from, { highWaterMark: 1 << 20 }).pipe(socket),
  );
  await once(source.listen(0, '127.0.0.1'), 'listening');
  const options = {
    before: () => warmMemory(file),
    after: () => checkCopy(file),
    time: 'taskSeconds',
    runs: report.runsAgainst(server),
  };
  const result = await report.contest(
    title,
    pair(task, server, { ...file, source: source.address().port }),
    options,
  );
  report.atLeast(`${title}: against ssh2`, result.ssh2.ratio, target);
  source.close();
}

export async function channels(report, { near, far, folder }) {
  for (const [task, name] of [
    ['forward', 'local forward'],
    ['stdout', "command's stdout"],
  ]) {
    for (const [server, size, link, target] of [
      [near, 512, 'no delay', 1],
      [far, 128, '50 ms', 4],
    ]) {
      const title = `${name}, ${size} MiB, ${link}`;
      if (report.wants(title))
        await bulk(report, task, title, server, sampleFile(folder, size), target);
    }
  }
  const title = '200 execs of true, no delay';
  if (!report.wants(title)) return;
  const result = await report.contest(title, pair('exec', near, { count: 200 }), {
    time: 'taskSeconds',
  });
  report.atLeast(`${title}: against ssh2`, result.ssh2.ratio, 1);
}
