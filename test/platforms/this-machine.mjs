// npm run test:portable: the suite on this machine and its Node.js, against the sshd on its PATH.
// It installs the tarball that is named, or else packs one.
// On Windows that has to be MSYS2's, because the checks run POSIX commands on the server.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram, main, run, runNpm } from '../../scripts/setup/shell.mjs';
import { describeStage, runSuite } from './stage.mjs';

const HELPERS = ['../libexec', '../lib/openssh', '../lib/ssh', '../libexec/openssh'];

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'portable-'));
const at = (name) => path.join(folder, name).replaceAll('\\', '/');
const children = [];
process.on('exit', () => {
  for (const child of children) child.kill();
  fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});

function need(name, found = findProgram(name)) {
  if (found) return found;
  throw new Error(`the suite needs OpenSSH's ${name}`);
}

async function startSshd(sftpServer) {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const settings = {
    ListenAddress: `127.0.0.1:${port}`,
    HostKey: at('host'),
    AuthorizedKeysFile: at('key.pub').replace(/^(\w):/, '/$1'),
    Subsystem: `sftp ${sftpServer.replaceAll('\\', '/')}`,
    PidFile: 'none',
    StrictModes: 'no',
    MaxStartups: 100,
  };
  const flags = Object.entries(settings).map(([name, value]) => `-o${name}=${value}`);
  fs.writeFileSync(at('empty'), '');
  const sshd = spawn(need('sshd'), ['-D', '-e', '-f', at('empty'), ...flags]);
  children.push(sshd);
  let log = '';
  await new Promise((resolve, reject) => {
    sshd.stderr.on('data', (text) => /Server listening/.test((log += text)) && resolve());
    sshd.once('close', () => reject(new Error(`sshd did not start:\n${log}`)));
  });
  return port;
}

/** Windows has its agent as a service, which has to be running. */
async function startAgent() {
  if (process.platform === 'win32') {
    run(`${process.env.SystemRoot}\\System32\\OpenSSH\\ssh-add.exe`, [at('key')]);
    return '\\\\.\\pipe\\openssh-ssh-agent';
  }
  children.push(spawn(need('ssh-agent'), ['-D', '-a', at('agent')]));
  while (!fs.existsSync(at('agent'))) await sleep(10);
  run(need('ssh-add'), [at('key')], { env: { ...process.env, SSH_AUTH_SOCK: at('agent') } });
  return at('agent');
}

await main(async () => {
  if (process.platform === 'win32' && !process.env.CI)
    throw new Error(
      "on Windows the suite adds a key to the user's agent, so it runs only with CI=1",
    );
  const sftpServer = need(
    'sftp-server',
    HELPERS.flatMap((helpers) =>
      ['', '.exe'].map((end) => path.join(need('sshd'), '..', helpers, `sftp-server${end}`)),
    ).find(fs.existsSync),
  );
  for (const name of ['host', 'key'])
    run(need('ssh-keygen'), ['-q', '-t', 'ed25519', '-N', '', '-f', at(name)]);

  const project = at('project');
  fs.mkdirSync(project);
  fs.writeFileSync(at('project/package.json'), '{}');
  if (process.argv[2]) fs.copyFileSync(process.argv[2], at('given.tgz'));
  else runNpm(['pack', '--pack-destination', folder]);
  const tarball = fs.readdirSync(folder).find((name) => name.endsWith('.tgz'));
  runNpm(['install', '--prefix', project, '--ignore-scripts', '--no-audit', at(tarball)]);

  const stage = await describeStage({
    port: await startSshd(sftpServer),
    user: os.userInfo().username,
    identity: at('key'),
    hostKey: fs.readFileSync(at('host.pub'), 'utf8').trim(),
    sftpServer: [sftpServer],
    agent: await startAgent(),
  });
  const env = { ...process.env, HOME: folder };
  const { results, output } = await runSuite(project, stage, { command: [process.execPath], env });
  for (const [name, outcome] of Object.entries(results)) console.log(`${name}: ${outcome}`);
  if (Object.values(results).some((outcome) => outcome !== 'passed'))
    throw new Error(`some checks failed\n${output}`);
  process.exit(0);
});
