import { behindRelay } from '../../test/support/relay.mjs';
import { mscp, scp, sshcp } from '../contestants.mjs';
import { checkCopy, MIB, sampleFile, warmMemory } from '../files.mjs';

const LIMIT_BITS = 100e6;
const checking = (file) => ({ before: () => warmMemory(file), after: () => checkCopy(file) });

async function overDistance(report, title, direction, { far, folder }) {
  const file = sampleFile(folder, 256);
  const contestants = {
    sshcp: sshcp(direction, far, file),
    scp: scp(direction, far, file),
    ...mscp(direction, far, file),
  };
  report.atLeast(
    `${title}: against scp`,
    (await report.contest(title, contestants, checking(file))).scp.ratio,
    4,
  );
}

async function overCappedConnections(report, title, direction, { near, folder }) {
  const capped = await behindRelay(near, { rate: 20 * MIB });
  const file = sampleFile(folder, 512);
  const contestants = {
    'sshcp -n 8': sshcp(direction, capped, file, '-n', '8'),
    'sshcp -n 1': sshcp(direction, capped, file, '-n', '1'),
    ...mscp(direction, capped, file, '-n', '8'),
  };
  const result = await report.contest(title, contestants, { ...checking(file), runs: 1 });
  report.atLeast(`${title}: -n 8 against -n 1`, result['sshcp -n 1'].ratio, 6);
  capped.relay.close();
}

async function limited(report, title, direction, { near, folder }) {
  const file = sampleFile(folder, 128);
  const contestants = { sshcp: sshcp(direction, near, file, '-n', '4', '-L', String(LIMIT_BITS)) };
  const {
    sshcp: { seconds },
  } = await report.contest(title, contestants, { ...checking(file), runs: 1 });
  report.atMost(
    `${title}: off the limit, start-up included`,
    Math.abs((128 * MIB * 8) / seconds / LIMIT_BITS - 1) * 100,
    5,
    '%',
  );
}

export async function copy(report, setting) {
  for (const [contest, what] of [
    [overDistance, '256 MiB, 50 ms'],
    [overCappedConnections, '512 MiB, 20 MiB/s a connection'],
    [limited, '128 MiB, -L 100m'],
  ]) {
    for (const direction of ['download', 'upload']) {
      const title = `sshcp ${direction} ${what}`;
      if (report.wants(title)) await contest(report, title, direction, setting);
    }
  }
}
