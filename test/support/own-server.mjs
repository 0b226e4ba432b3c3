// Our Server, and OpenSSH's clients pointed at it.
import { connect, Key, Server } from 'libssh-ts';
import { onTestFinished } from 'vitest';
import { run, workspace } from './helpers.mjs';
import { tool } from './sshd.mjs';

export const [hostKey, clientKey] = await Promise.all([Key.generate(), Key.generate()]);

/** Adds ways to reach a server that takes `clientKey`. `ssh()`, `scp()` and `sftp()` run OpenSSH's programs. */
export async function clientsOf(server, user, serverKey = hostKey) {
  onTestFinished(() => server.close());
  const { at, file } = workspace();
  await clientKey.save(at('key'));
  const errors = [];
  server.on('handlerError', (error) => errors.push(error));
  const knownHosts = file('known_hosts', `[127.0.0.1]:${server.port} ${serverKey}\n`);
  const settings = [
    `Port=${server.port}`,
    `User=${user}`,
    `IdentityFile=${at('key')}`,
    `UserKnownHostsFile=${knownHosts}`,
    'BatchMode=yes',
  ];
  const flags = ['-F', '/dev/null', ...settings.flatMap((setting) => ['-o', setting])];
  const [target, options] = [
    `${user}@127.0.0.1:${server.port}`,
    { config: false, agent: false, knownHosts, privateKey: clientKey },
  ];
  return {
    server,
    errors,
    flags,
    target,
    options,
    port: server.port,
    identity: at('key'),
    ssh: (args, more) => run(tool('ssh'), [...flags, '127.0.0.1', ...args], more),
    scp: (args) => run(tool('scp'), ['-S', tool('ssh'), ...flags, ...args]),
    sftp: (input) =>
      run(tool('sftp'), ['-S', tool('ssh'), ...flags, '-b', '-', '127.0.0.1'], { input }),
    async open(more) {
      const session = await connect(target, { ...options, ...more });
      onTestFinished(() => session.close());
      return session;
    },
  };
}

export async function startServer(options) {
  const authenticate = ({ key }) => key?.equals(clientKey);
  const server = await new Server({ hostKeys: [hostKey], authenticate, ...options }).listen({
    port: 0,
  });
  return clientsOf(server, 'alice', options?.hostKeys?.[0]);
}
