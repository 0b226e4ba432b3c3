import { expandHome } from '../../local/paths';
import { MAX_REPLY_BYTES } from '../../login/auth/agent';
import { HUMAN_TIMEOUT } from '../../login/auth/requests';
import { bindRequest } from '../../login/auth/session-binding';
import { ignore, startTimer } from '../../util/abort';
import { strings } from '../../util/wire';
import type { Connection } from './connection';
import type { ChannelCore } from './core';
import { LocalSocket } from './local-socket';

/**
 * Tells the agent that this connection is forwarded, and to which host, before the host can use it.
 * As in ssh, an agent that refuses is forwarded all the same.
 */
async function bind(agent: LocalSocket, { handshake }: Connection): Promise<void> {
  const stopClock = startTimer(HUMAN_TIMEOUT, () => agent.close());
  try {
    await agent.write(strings(bindRequest(handshake, 'forwarding')));
    const length = (await agent.read(4)).readUInt32BE();
    if (length > MAX_REPLY_BYTES) throw new RangeError("the agent's reply is too large");
    await agent.read(length);
  } finally {
    stopClock();
  }
}

/**
 * Connects the agent channels that the server opens to the local agent, for as long as `core` is
 * open.
 */
export function forwardAgent(
  connection: Connection,
  core: ChannelCore,
  socket = connection.agent,
): void {
  if (!socket)
    throw core.thread.fail(
      'AGENT_FAILED',
      'there is no agent to forward: SSH_AUTH_SOCK is not set',
      core,
    );
  const path = expandHome(socket);
  const stop = connection.incoming.expect('auth-agent@openssh.com', (offer) => {
    const agent = new LocalSocket(core.thread);
    agent.connectFor(offer, { path }, () => bind(agent, connection)).catch(ignore);
    return true;
  });
  void core.whenEnded().then(stop);
}
