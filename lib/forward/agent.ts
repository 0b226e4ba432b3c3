import type { ChannelCore } from '../channel/core';
import type { Connection } from '../session/connection';
import { ignore } from '../util/abort';
import { expandHome } from '../util/paths';
import { LocalSocket } from './local-socket';
import { joinOffer } from './remote';

/** Takes the server's connections to the agent for as long as `core` is open. */
export function forwardAgent(
  connection: Connection,
  core: ChannelCore,
  socket = connection.agent,
): void {
  if (!socket)
    throw core.link.fail(
      'AGENT_FAILED',
      'there is no agent to forward: SSH_AUTH_SOCK is not set',
      core,
    );
  const stop = connection.incoming.expect('auth-agent@openssh.com', (offer) => {
    joinOffer(offer, new LocalSocket(core.link), { path: expandHome(socket) }).catch(ignore);
    return true;
  });
  void core.whenEnded().then(stop);
}
