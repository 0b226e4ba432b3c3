// Sends messages that no well-behaved peer would, over ssh2's transport.
import ssh2 from 'ssh2';
import { sendPacket } from 'ssh2/lib/protocol/utils.js';
import { onTestFinished } from 'vitest';

/** Sends one message from an ssh2 client, or from an ssh2 server's connection. */
export function sendRaw({ _protocol: protocol }, ...parts) {
  const message = Buffer.concat(parts);
  const writer = protocol._packetRW.write;
  const packet = writer.alloc(message.length);
  message.copy(packet, writer.allocStart);
  sendPacket(protocol, writer.finalize(packet));
}

/** Sends the login request that `build(sessionId)` makes. Resolves with the client if that is let in. */
export function rawLogin(port, build) {
  const client = new ssh2.Client();
  onTestFinished(() => client.destroy());
  let isSent = false;
  return new Promise((resolve) => {
    const authHandler = () => {
      if (isSent) return resolve(undefined);
      isSent = true;
      sendRaw(client, build(client._protocol._kex.sessionID));
    };
    client.on('ready', () => resolve(client));
    for (const event of ['error', 'close']) client.on(event, () => resolve(undefined));
    client.connect({ host: '127.0.0.1', port, username: 'unused', authHandler });
  });
}
