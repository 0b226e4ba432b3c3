import { ignore } from '../../util/abort';
import { expandHome } from '../../util/paths';
import type { Connection } from './connection';
import type { ChannelCore } from './core';
import { LocalSocket } from './local-socket';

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
  const stop = connection.incoming.expect('auth-agent@openssh.com', (offer) => {
    new LocalSocket(core.thread).connectFor(offer, { path: expandHome(socket) }).catch(ignore);
    return true;
  });
  void core.whenEnded().then(stop);
}
