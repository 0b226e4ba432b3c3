import { behindRelay } from '../../test/support/relay.mjs';
import { mscp, sshcp } from '../contestants.mjs';
import { checking, MIB, sampleFile } from '../files.mjs';

const LIMIT_BITS = 100e6;

async function overCappedConnections(report, title, direction, { near, folder }) {
  const capped = await behindRelay(near, { rate: 20 * MIB });
  const file = sampleFile(folder, 512);
  const contestants = {
    'sshcp -n 8': sshcp(direction, capped, file, '-n', '8'),
    'sshcp -n 1': sshcp(direction, capped, file, '-n', '1'),
    ...mscp(direction, capped, file, '-n', '8'),
  };
  const result = await report.contest(title, contestants, { ...checking(file), runs: 1 });
  report.atLeast('-n 8 against -n 1', result['sshcp -n 1'].ratio, 6);
  capped.relay.close();
}

async function limited(report, title, direction, { near, folder }) {
  const file = sampleFile(folder, 128);
  const contestants = { sshcp: sshcp(direction, near, file, '-n', '4', '-L', String(LIMIT_BITS)) };
  const {
    sshcp: { seconds },
  } = await report.contest(title, contestants, { ...checking(file), runs: 1 });
  report.atMost(
    'off the limit, start-up included',
    Math.abs((128 * MIB * 8) / seconds / LIMIT_BITS - 1) * 100,
    5,
    '%',
  );
}

export async function copy(report, setting) {
  for (const [contest, what] of [
    [overCappedConnections, '512 MiB, relay at 20 MiB/s a connection'],
    [limited, '128 MiB, -L 100m'],
  ]) {
    for (const direction of ['download', 'upload']) {
      const title = `sshcp ${direction} ${what}`;
      if (report.wants(title)) await contest(report, title, direction, setting);
    }
  }
}
