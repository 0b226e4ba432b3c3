import { tool } from '../../test/support/sshd.mjs';
import { remoteOf, sshFlags, startOwnServer, timeProcess } from '../contestants.mjs';
import { checking, sampleFile } from '../files.mjs';

export async function server(report, { near, folder }) {
  const title = "OpenSSH's sftp downloads 1 GiB from each server";
  if (!report.wants(title)) return;
  const file = sampleFile(folder, 1024);
  const [ours, ssh2] = await Promise.all(
    ['libssh-ts', 'ssh2'].map((name) => startOwnServer(name, near)),
  );
  const from = (target) => () =>
    timeProcess(tool('sftp'), [
      '-q',
      '-S',
      tool('ssh'),
      ...sshFlags(target),
      `${remoteOf(target)}:${file.from}`,
      file.to,
    ]);
  const result = await report.contest(
    title,
    { 'libssh-ts': from(ours), ssh2: from(ssh2), sshd: from(near) },
    checking(file),
  );
  report.atLeast('against ssh2', result.ssh2.ratio, 1);
  report.atMost("our time over sshd's", 1 / result.sshd.ratio, 1.5);
  for (const started of [ours, ssh2]) started.stop();
}
