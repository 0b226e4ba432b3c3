import { nodeClient, startOwnServer } from '../contestants.mjs';

const scale = (task, server, input) => nodeClient('scale', task, server, input, ['--expose-gc']);

async function idleSessions(report, title, { near }) {
  const contestants = { 'libssh-ts': scale('idle', near, { count: 1000, seconds: 30 }) };
  const { 'libssh-ts': ours } = await report.contest(title, contestants, { runs: 1 });
  report.atMost('memory of each', ours.eachKiB, 300, ' KiB');
  report.atMost('share of a core, with their keepalives', ours.idleShare * 100, 1, '%');
  report.atMost("fs.readFile's time over that of a process without them", ours.readRatio, 1.1);
}

/** Against our own server, where a cycle takes a tenth of what it takes sshd. */
async function cycles(report, title, { near }) {
  const server = await startOwnServer('libssh-ts', near);
  const { 'libssh-ts': ours } = await report.contest(
    title,
    { 'libssh-ts': scale('cycles', server, { count: 5000 }) },
    { runs: 1 },
  );
  report.atMost('memory at the end over that after 1,000', ours.growth, 1.1);
  server.stop();
}

async function connecting(report, title, setting) {
  const server = title.endsWith('ms') ? setting.far : setting.near;
  const contestants = {
    'libssh-ts': scale('connect', server, { count: 15 }),
    ssh2: scale('connectSsh2', server, { count: 15, noDelay: false }),
    'ssh2 tuned': scale('connectSsh2', server, { count: 15, noDelay: true }),
  };
  report.atLeast(
    'against ssh2',
    (await report.contest(title, contestants, { time: 'taskSeconds', runs: 1 })).ssh2.ratio,
    1,
  );
}

export async function scaling(report, setting) {
  for (const [title, contest] of [
    ['connect and log in, no delay', connecting],
    ['connect and log in, relay at 50 ms', connecting],
    ['1,000 idle sessions', idleSessions],
    ['5,000 cycles of connect, exec and close', cycles],
  ]) {
    if (report.wants(title)) await contest(report, title, setting);
  }
}
