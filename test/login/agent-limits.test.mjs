import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { open, run, startAgent, workspace } from '../support/helpers.mjs';
import { ssh, sshFlags, sshKeygen, works } from '../support/openssh.mjs';
import { clientKey, startServer } from '../support/own-server.mjs';
import { keygen, startSshd, tool, USER, writeOwned } from '../support/sshd.mjs';

let a, b, limited, knownHosts;
beforeAll(async () => {
  [a, b] = await Promise.all([startSshd({ config: { LogLevel: 'DEBUG2' } }), startSshd()]);
  limited = keygen(workspace().at('limited'));
  for (const server of [a, b]) server.authorize(limited.publicKey);
  const lines = Object.entries({ a, b }).map(
    ([name, { port, hostKeys }]) => `${name},[127.0.0.1]:${port} ${hostKeys[0]}\n`,
  );
  knownHosts = writeOwned(workspace().at('known_hosts'), lines.join(''));
});

const sshAdd = (agent, ...args) => run(tool('ssh-add'), args, { env: { SSH_AUTH_SOCK: agent } });

/** An agent whose one key may be used only for these hops. */
async function agentFor(...hops) {
  const agent = await startAgent();
  const limits = hops.flatMap((hop) => ['-h', hop]);
  expect(await sshAdd(agent, '-H', knownHosts, ...limits, limited.file)).toMatchObject({
    status: 0,
  });
  return agent;
}

test('a limited key logs in where it may and nowhere else, also through a jump, as with ssh', async () => {
  const jump = `${USER}@127.0.0.1:${a.port}`;
  for (const [hops, server, viaA, expected] of [
    [['b'], b, false, true],
    [['b'], a, false, false],
    [['somebody@b'], b, false, false],
    [['a', 'b'], b, true, true],
    [['b'], b, true, false],
  ]) {
    const agent = await agentFor(...hops);
    const settings = { IdentityFile: 'none', IdentityAgent: agent, UserKnownHostsFile: knownHosts };
    const ProxyCommand = viaA
      ? [tool('ssh'), ...sshFlags(a, settings), '-W %h:%p', a.host].join(' ')
      : 'none';
    expect(
      [
        await works(ssh(server, 'true', { ...settings, ProxyCommand })),
        await works(
          open(server, { identity: [], agent, knownHosts, jump: viaA ? jump : undefined }),
        ),
      ],
      `${hops} ${viaA}`,
    ).toEqual([expected, expected]);
  }
});

test.each([
  [['b'], false],
  [['a', 'a>b'], true],
])(
  'a host to which a key for %s is forwarded can do what it can under ssh -A',
  async (hops, mayUse) => {
    const onward = { IdentityFile: 'none', UserKnownHostsFile: knownHosts };
    const commands = [
      'ssh-add -l',
      ['ssh', ...sshFlags(b, onward), b.host, 'true'].join(' '),
      `ssh-add -d ${limited.file}.pub`,
    ];
    const session = await open(a);
    for (const ours of [false, true]) {
      const agent = await agentFor(...hops);
      const outcomes = [];
      for (const command of commands) {
        const running = ours
          ? session.exec(command, { forwardAgent: agent })
          : ssh(a, command, { ForwardAgent: agent, IdentityAgent: agent, IdentitiesOnly: 'yes' });
        outcomes.push(await works(running));
      }
      expect(outcomes.slice(0, 2), ours ? 'ours' : 'ssh').toEqual([mayUse, mayUse]);
      if (!mayUse) expect((await sshAdd(agent, '-l')).status).toBe(0);
    }
  },
);

test("the agent's requests are host-bound, unless PubkeyAuthentication is unbound", async () => {
  const agent = await startAgent(limited.file);
  for (const [PubkeyAuthentication, isBound] of [
    ['yes', true],
    ['unbound', false],
  ]) {
    const start = a.log().length;
    await (
      await open(a, { identity: [], agent, sshOptions: { PubkeyAuthentication } })
    ).exec('true');
    const last = a
      .log()
      .slice(start)
      .match(/userauth-request .* method \S+/g)
      .at(-1);
    expect(last.includes('hostbound'), last).toBe(isBound);
  }
  const own = await startServer();
  const session = await own.open({ privateKey: undefined, agent: await startAgent(own.identity) });
  expect([session.state, own.server.connections[0].key.equals(clientKey)]).toEqual([
    'authenticated',
    true,
  ]);
});

test.each(['ed25519', 'ecdsa', 'rsa'])(
  'AddKeysToAgent gives the agent an %s key, which then needs no passphrase',
  async (type) => {
    const { file, publicKey } = keygen(workspace().at('key'), '-t', type);
    await sshKeygen('-p', '-a', '1', '-N', 'secret', '-f', file);
    b.authorize(publicKey);
    const agent = await startAgent();
    await open(b, { identity: file, passphrase: 'secret', agent });
    expect((await sshAdd(agent, '-l')).status).toBe(1);
    const sshOptions = { AddKeysToAgent: 'yes' };
    await open(b, { identity: file, passphrase: 'secret', agent, sshOptions });
    expect((await sshAdd(agent, '-L')).stdout.trim()).toBe(publicKey);
    await open(b, { identity: file, agent });
  },
);

test('AddKeysToAgent passes its limits on as ssh does, and adds no key that was refused', async () => {
  const stranger = keygen(workspace().at('stranger')).file;
  fs.chmodSync(limited.file, 0o600);
  for (const ours of [false, true]) {
    const after = async (AddKeysToAgent, file = limited.file) => {
      const agent = await startAgent();
      await works(
        ours
          ? open(b, { identity: file, agent, sshOptions: { AddKeysToAgent } })
          : ssh(b, 'true', { IdentityFile: file, IdentityAgent: agent, AddKeysToAgent }),
      );
      return agent;
    };
    const holdsKey = (agent) => works(sshAdd(agent, '-l'));
    const signs = (agent) => works(sshAdd(agent, '-T', `${limited.file}.pub`));
    // Nobody is there to confirm a use, or to answer a question.
    const confirming = await after('confirm');
    expect([await holdsKey(confirming), await signs(confirming)]).toEqual([true, false]);
    expect([
      await holdsKey(await after('ask')),
      await holdsKey(await after('yes', stranger)),
    ]).toEqual([false, false]);
    expect(await signs(await after('1h'))).toBe(true);
    const brief = await after('1');
    await expect.poll(() => holdsKey(brief), { timeout: 20_000 }).toBe(false);
  }
});
