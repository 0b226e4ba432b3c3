import assert from 'node:assert';
import { nodeClient } from '../contestants.mjs';
import { checkCopy, MIB, sampleFile } from '../files.mjs';

const oursAndSsh2 = (task, server, input) =>
  Object.fromEntries(
    ['libssh-ts', 'ssh2'].map((name) => [name, nodeClient(name, task, server, input)]),
  );

export async function fileSystem(report, { near, far, folder }) {
  for (const [task, name, target] of [
    ['readStream', 'read', 50],
    ['writeStream', 'write', 20],
  ]) {
    const title = `${name} stream of 48 MiB, relay at 50 ms`;
    if (!report.wants(title)) continue;
    const file = sampleFile(folder, 48);
    const options = { after: () => checkCopy(file), time: 'taskSeconds', runs: 1 };
    const result = await report.contest(title, oursAndSsh2(task, far, file), options);
    report.atLeast('against ssh2', result.ssh2.ratio, target);
  }

  const title = '10,000 stats at once, relay at 50 ms';
  if (report.wants(title)) {
    const input = { path: sampleFile(folder, 1).from, count: 10_000 };
    const after = ({ sum }) => assert.equal(sum, input.count * MIB);
    const result = await report.contest(title, oursAndSsh2('stats', far, input), {
      after,
      time: 'taskSeconds',
      // The processors are the limit here too, as they are without delay.
      runs: report.runsAgainst(near),
    });
    report.atLeast('against ssh2', result.ssh2.ratio, 1);
  }
}
