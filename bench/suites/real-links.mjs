// The headline rows: one file over real TCP, with the kernel's default buffers.
import { mscp, nodeClient, scp, sshcp, startBareTcp } from '../contestants.mjs';
import { checking, sampleFile } from '../files.mjs';
import { startLink } from '../link/link.mjs';

const FAST = { name: '50 ms, 2 Gbit/s', roundTrip: 50, megabits: 2000, mebibytes: 256 };
const OTHERS = [
  { name: '150 ms, 1 Gbit/s', roundTrip: 150, megabits: 1000, mebibytes: 64 },
  { name: '30 ms, 50 Mbit/s', roundTrip: 30, megabits: 50, mebibytes: 24, isFilledByOne: true },
  {
    name: '50 ms, 500 Mbit/s, 0.05% loss',
    roundTrip: 50,
    megabits: 500,
    loss: 0.0005,
    mebibytes: 64,
  },
];

async function oneFile(report, title, direction, link, server, folder) {
  const file = sampleFile(folder, link.mebibytes);
  const tcp = await startBareTcp(direction, server, file);
  const contestants = {
    'libssh-ts': nodeClient('libssh-ts', direction, server, file),
    sshcp: sshcp(direction, server, file, '-v'),
    ssh2: nodeClient('ssh2', direction, server, file),
    scp: scp(direction, server, file),
    ...mscp(direction, server, file),
    'bare TCP': tcp.run,
  };
  const { before, after } = checking(file);
  const result = await report.contest(title, contestants, {
    // When the first loss comes decides a run's time, so all contestants of a round meet the same losses.
    before: (round) => (server.seedLosses(round), before()),
    after,
  });
  await tcp.stop();
  for (const [name, ours, least] of [
    [`${direction}()`, result['libssh-ts'], 1.35],
    ['sshcp', result.sshcp, 2.3],
  ]) {
    if (link === FAST) report.atLeast(`${name} against scp`, result.scp.time / ours.time, least);
    else report.atMost(`${name} over scp's time`, ours.time / result.scp.time, 1.05);
  }
  if (link.isFilledByOne) report.atMost("sshcp's connections", result.sshcp.connections, 1, '');
}

async function manyConnections(report, title, direction, server, folder) {
  const file = sampleFile(folder, 1024);
  const contestants = {
    sshcp: sshcp(direction, server, file),
    'sshcp -n 8': sshcp(direction, server, file, '-n', '8'),
    ...mscp(direction, server, file, '-n', '8'),
  };
  const result = await report.contest(title, contestants, checking(file));
  report.atMost('over the time of -n 8', 1 / result['sshcp -n 8'].ratio, 1.1);
}

export async function realLinks(report, { folder }) {
  for (const link of [FAST, ...OTHERS]) {
    let server;
    const started = async () => (server ??= await startLink(link));
    for (const direction of ['download', 'upload']) {
      const title = `${direction} ${link.mebibytes} MiB, ${link.name}`;
      if (report.wants(title))
        await oneFile(report, title, direction, link, await started(), folder);
      const large = `sshcp ${direction} 1 GiB, ${link.name}`;
      if (link === FAST && report.wants(large))
        await manyConnections(report, large, direction, await started(), folder);
    }
    server?.stop();
  }
}
