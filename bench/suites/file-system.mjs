import assert from 'node:assert';
import { nodeClient, rsync } from '../contestants.mjs';
import { checkCopy, MIB, sampleFile, sampleTree } from '../files.mjs';

async function smallFiles(report, { far, folder }, direction) {
  const title = `${direction} 1,000 files of 4 KiB, 50 ms`;
  if (!report.wants(title)) return;
  const tree = sampleTree(folder, 1000, 20);
  const contestants = {
    'libssh-ts': nodeClient('libssh-ts', direction, far, tree),
    'ssh2-sftp-client': nodeClient('ssh2-sftp-client', direction, far, tree),
    rsync: rsync(direction, far, tree),
  };
  const result = await report.contest(title, contestants, { after: () => checkCopy(tree) });
  report.atLeast(`${title}: against ssh2-sftp-client`, result['ssh2-sftp-client'].ratio, 10);
  report.atMost(`${title}: our time over rsync's`, 1 / result.rsync.ratio, 1.25);
}

async function largeTree(report, { near, folder }, direction) {
  const title = `${direction} 100,000 files, no delay`;
  if (!report.wants(title)) return;
  const timeOf = async (name, files) => {
    const tree = sampleTree(folder, files, files / 100);
    const contestants = { 'libssh-ts': nodeClient('libssh-ts', direction, near, tree) };
    return (await report.contest(name, contestants, { after: () => checkCopy(tree), runs: 1 }))[
      'libssh-ts'
    ];
  };
  const tenth = await timeOf(title.replace('100,', '10,'), 10_000);
  const whole = await timeOf(title, 100_000);
  report.atMost(`${title}: time over that of a tenth`, whole.time / tenth.time, 11);
  report.atMost(`${title}: peak memory`, whole.peakMiB, 300, ' MiB');
}

const oursAndSsh2 = (task, server, input) =>
  Object.fromEntries(
    ['libssh-ts', 'ssh2'].map((name) => [name, nodeClient(name, task, server, input)]),
  );

export async function fileSystem(report, setting) {
  const { far, folder } = setting;
  for (const direction of ['download', 'upload']) await smallFiles(report, setting, direction);

  for (const [task, name, target] of [
    ['readStream', 'read', 50],
    ['writeStream', 'write', 20],
  ]) {
    const title = `${name} stream of 48 MiB, 50 ms`;
    if (!report.wants(title)) continue;
    const file = sampleFile(folder, 48);
    const options = { after: () => checkCopy(file), time: 'taskSeconds', runs: 1 };
    const result = await report.contest(title, oursAndSsh2(task, far, file), options);
    report.atLeast(`${title}: against ssh2`, result.ssh2.ratio, target);
  }

  const title = '10,000 stats at once, 50 ms';
  if (report.wants(title)) {
    const input = { path: sampleFile(folder, 1).from, count: 10_000 };
    const after = ({ sum }) => assert.equal(sum, input.count * MIB);
    const result = await report.contest(title, oursAndSsh2('stats', far, input), {
      after,
      time: 'taskSeconds',
    });
    report.atLeast(`${title}: against ssh2`, result.ssh2.ratio, 1);
  }

  for (const direction of ['download', 'upload']) await largeTree(report, setting, direction);
}
