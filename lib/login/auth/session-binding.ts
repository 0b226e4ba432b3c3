// Tells an agent which session a connection to it serves, so that it can enforce the limits of
// `ssh-add -h` (session-bind@openssh.com, in OpenSSH's PROTOCOL.agent).
import type { Handshake } from '../../addon/operations';
import { strings } from '../../util/wire';

const AGENT_EXTENSION = 27;

export const hostKeyBlob = ({ hostKey }: Handshake): Buffer => Buffer.from(hostKey, 'base64');

/** The request that must come first on a connection to the agent. An older agent refuses it. */
export function bindRequest(handshake: Handshake, use: 'login' | 'forwarding'): Buffer {
  const { sessionId, hostSignature } = handshake;
  return Buffer.concat([
    Buffer.of(AGENT_EXTENSION),
    strings('session-bind@openssh.com', hostKeyBlob(handshake), sessionId, hostSignature),
    Buffer.of(Number(use === 'forwarding')),
  ]);
}
