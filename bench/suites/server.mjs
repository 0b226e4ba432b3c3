import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { launch, tool } from '../../test/support/sshd.mjs';
import { REMOTE, sshFlags, timeProcess } from '../contestants.mjs';
import { checkCopy, sampleFile, warmMemory } from '../files.mjs';

/** One of the scripts in servers/, with the keys of `sshd`. */
async function startServer(name, sshd) {
  const script = fileURLToPath(new URL(`../servers/${name}.mjs`, import.meta.url));
  const child = launch(
    process.execPath,
    [script, `${sshd.folder}/host_ed25519`, `${sshd.identity}.pub`],
    { stdio: ['ignore', 'pipe', 'inherit'] },
  );
  const port = parseInt(String(await once(child.stdout, 'data')), 10);
  return {
    ...sshd,
    port,
    knownHosts: sshd.write(`known_hosts_${port}`, `[127.0.0.1]:${port} ${sshd.hostKeys[0]}`),
    stop: () => child.kill(),
  };
}

export async function server(report, { near, folder }) {
  const title = "OpenSSH's sftp downloads 1 GiB from each server";
  if (!report.wants(title)) return;
  const file = sampleFile(folder, 1024);
  const [ours, ssh2] = await Promise.all(
    ['libssh-ts', 'ssh2'].map((name) => startServer(name, near)),
  );
  const from = (target) => () =>
    timeProcess(tool('sftp'), [
      '-q',
      '-S',
      tool('ssh'),
      ...sshFlags(target),
      `${REMOTE}:${file.from}`,
      file.to,
    ]);
  const result = await report.contest(
    title,
    { 'libssh-ts': from(ours), ssh2: from(ssh2), sshd: from(near) },
    { before: () => warmMemory(file), after: () => checkCopy(file) },
  );
  report.atLeast(`${title}: against ssh2`, result.ssh2.ratio, 1);
  report.atMost(`${title}: our time over sshd's`, 1 / result.sshd.ratio, 1.5);
  for (const started of [ours, ssh2]) started.stop();
}
