// OpenSSH's client, to run beside ours.
import { expect } from 'vitest';
import { run } from './helpers.mjs';
import { tool, USER } from './sshd.mjs';

/** The flags that make ssh reach a test server. `settings` are keywords of ssh_config, and win. */
export function sshFlags(server, settings) {
  const all = {
    Port: server.port,
    User: USER,
    IdentityFile: server.identity,
    UserKnownHostsFile: server.knownHosts,
    GlobalKnownHostsFile: '/dev/null',
    StrictHostKeyChecking: 'yes',
    UpdateHostKeys: 'no',
    BatchMode: 'yes',
    KexAlgorithms: 'curve25519-sha256',
    ...settings,
  };
  return ['-F', '/dev/null', ...Object.entries(all).map(([name, value]) => `-o${name}=${value}`)];
}

export const ssh = (server, command, settings, options) =>
  run(tool('ssh'), [...sshFlags(server, settings), server.host, command], options);

export async function sshKeygen(...args) {
  expect(await run(tool('ssh-keygen'), ['-q', ...args])).toMatchObject({ status: 0 });
}

/** Whether a promise resolves or, for a program's run, whether that has succeeded. */
export const works = (promise) =>
  promise.then(
    (result) => !result?.status,
    () => false,
  );
