import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { nodeClient, sshForward } from '../contestants.mjs';
import { checking, sampleFile } from '../files.mjs';

/** ssh2 runs with Nagle off in all of these. */
const pair = (task, server, input) => ({
  'libssh-ts': nodeClient('libssh-ts', task, server, input),
  ssh2: nodeClient('ssh2', task, server, { ...input, tuned: true }),
});

/** Serves the file to each client of a port, for as long as `use` runs. */
async function withSource(file, use) {
  const source = net.createServer((socket) =>
    fs.createReadStream(file.from, { highWaterMark: 1 << 20 }).pipe(socket),
  );
  await once(source.listen(0, '127.0.0.1'), 'listening');
  await use({ ...file, source: source.address().port });
  source.close();
}

async function againstSsh2(report, title, task, server, file, target) {
  const options = { ...checking(file), time: 'taskSeconds', runs: report.runsAgainst(server) };
  const result = await report.contest(title, pair(task, server, file), options);
  report.atLeast('against ssh2', result.ssh2.ratio, target);
}

async function againstSsh(report, title, server, file) {
  const contestants = { ...pair('forward', server, file), 'ssh -L': sshForward(server, file) };
  const options = { ...checking(file), runs: report.runsAgainst(server) };
  const result = await report.contest(title, contestants, options);
  report.atLeast('against ssh2', result.ssh2.ratio, 1);
  report.atLeast('against ssh -L', result['ssh -L'].ratio, 1);
  report.limit('busy', 5);
}

export async function channels(report, { near, far, folder }) {
  const forward = 'local forward, 1 GiB, no delay';
  if (report.wants(forward))
    await withSource(sampleFile(folder, 1024), (file) => againstSsh(report, forward, near, file));
  for (const [task, name, server, size, link, target] of [
    ['forward', 'local forward', far, 128, 'relay at 50 ms', 4],
    ['stdout', "command's stdout", near, 512, 'no delay', 1],
    ['stdout', "command's stdout", far, 128, 'relay at 50 ms', 4],
  ]) {
    const title = `${name}, ${size} MiB, ${link}`;
    if (report.wants(title))
      await withSource(sampleFile(folder, size), (file) =>
        againstSsh2(report, title, task, server, file, target),
      );
  }
  for (const [server, count, link] of [
    [near, 200, 'no delay'],
    [far, 40, 'relay at 50 ms'],
  ]) {
    const title = `${count} execs of true, ${link}`;
    if (!report.wants(title)) continue;
    const options = { time: 'taskSeconds', runs: report.runsAgainst(server) };
    const result = await report.contest(title, pair('exec', server, { count }), options);
    report.atLeast('against ssh2', result.ssh2.ratio, 1);
  }
}
