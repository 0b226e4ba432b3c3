import { nodeClient, scp, sshCat, sshcp } from '../contestants.mjs';
import { checking, sampleFile } from '../files.mjs';

function race(report, title, direction, server, file, more) {
  const contestants = {
    'libssh-ts': nodeClient('libssh-ts', direction, server, file),
    ssh2: nodeClient('ssh2', direction, server, file),
    scp: scp(direction, server, file),
    ...more,
  };
  return report.contest(title, contestants, {
    ...checking(file),
    runs: report.runsAgainst(server),
  });
}

export async function files(report, { near, far, folder }) {
  for (const direction of ['download', 'upload']) {
    const title = `${direction} 256 MiB, relay at 50 ms`;
    if (!report.wants(title)) continue;
    const sample = sampleFile(folder, 256);
    const small = await race(report, title, direction, far, sample, {
      sshcp: sshcp(direction, far, sample),
    });
    const ours = small['libssh-ts'];
    report.atLeast('against ssh2', small.ssh2.ratio, direction === 'download' ? 8 : 4);
    report.atLeast('against scp', small.scp.ratio, 4);
    report.atLeast('sshcp against scp', small.scp.time / small.sshcp.time, 4);
    report.limit('busy', 5);
    report.limit('peakMiB', 200);

    const file = sampleFile(folder, 2560);
    const { 'libssh-ts': large } = await report.contest(
      `${direction} 2,560 MiB, relay at 50 ms`,
      { 'libssh-ts': nodeClient('libssh-ts', direction, far, file) },
      { ...checking(file), runs: 1 },
    );
    report.atMost('peak memory for ten times the size', large.peakMiB / ours.peakMiB, 1.1);
  }

  for (const direction of ['download', 'upload']) {
    const title = `${direction} 1 GiB, no delay`;
    if (!report.wants(title)) continue;
    const file = sampleFile(folder, 1024);
    const result = await race(report, title, direction, near, file, {
      'ssh2 tuned': nodeClient('ssh2', direction, near, { ...file, tuned: true }),
      'ssh cat': sshCat(direction, near, file),
    });
    report.atMost("our time over ssh cat's", 1 / result['ssh cat'].ratio, 1.1);
    report.atLeast('against ssh2', result.ssh2.ratio, 1.3);
    report.atLeast('against scp', result.scp.ratio, 1);
    report.limit('busy', 5);
  }
}
