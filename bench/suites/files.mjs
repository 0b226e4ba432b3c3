import { nodeClient, scp, sshCat } from '../contestants.mjs';
import { checkCopy, sampleFile, warmMemory } from '../files.mjs';

function race(report, title, direction, server, file, more) {
  const contestants = {
    'libssh-ts': nodeClient('libssh-ts', direction, server, file),
    ssh2: nodeClient('ssh2', direction, server, file),
    'ssh2, tuned': nodeClient('ssh2', direction, server, { ...file, tuned: true }),
    scp: scp(direction, server, file),
    ...more,
  };
  return report.contest(title, contestants, {
    before: () => warmMemory(file),
    after: () => checkCopy(file),
    runs: report.runsAgainst(server),
  });
}

export async function files(report, { near, far, folder }) {
  for (const direction of ['download', 'upload']) {
    const title = `${direction} 256 MiB, 50 ms`;
    if (!report.wants(title)) continue;
    const small = await race(report, title, direction, far, sampleFile(folder, 256));
    const ours = small['libssh-ts'];
    report.atLeast(`${title}: against ssh2`, small.ssh2.ratio, direction === 'download' ? 8 : 4);
    report.atLeast(`${title}: against scp`, small.scp.ratio, 4);
    report.atMost(`${title}: JavaScript thread busy`, ours.busy * 100, 5, '%');
    report.atMost(`${title}: peak memory`, ours.peakMiB, 200, ' MiB');

    const file = sampleFile(folder, 2560);
    const { 'libssh-ts': large } = await report.contest(
      `${direction} 2,560 MiB, 50 ms`,
      { 'libssh-ts': nodeClient('libssh-ts', direction, far, file) },
      { after: () => checkCopy(file), runs: 1 },
    );
    report.atMost(
      `${title}: peak memory for ten times the size`,
      large.peakMiB / ours.peakMiB,
      1.1,
    );
  }

  for (const direction of ['download', 'upload']) {
    const title = `${direction} 1 GiB, no delay`;
    if (!report.wants(title)) continue;
    const file = sampleFile(folder, 1024);
    const result = await race(report, title, direction, near, file, {
      'ssh cat': sshCat(direction, near, file),
    });
    report.atMost(`${title}: our time over ssh cat's`, 1 / result['ssh cat'].ratio, 1.1);
    report.atLeast(`${title}: against ssh2`, result.ssh2.ratio, 1.3);
    report.atLeast(`${title}: against scp`, result.scp.ratio, 1);
    report.atMost(`${title}: JavaScript thread busy`, result['libssh-ts'].busy * 100, 5, '%');
  }
}
