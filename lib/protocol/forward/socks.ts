// SOCKS5 (RFC 1928): CONNECT, without authentication.

import { type Abortable, ignore, startTimer } from '../../util/abort';
import { SshError } from '../../util/errors';
import type { ListenAddress } from '../channel/address';
import type { Connection } from '../channel/connection';
import type { LocalSocket } from '../channel/local-socket';
import { openChannelTo } from '../channel/tunnel';
import type { Forward } from './forward';
import { listenLocally } from './local';

const VERSION = 5;
const CONNECT = 1;
const NO_AUTHENTICATION = 0;
const NO_METHOD = 0xff;
const HANDSHAKE_TIMEOUT = 30_000;
const REPLIES: Record<string, number | undefined> = {
  CHANNEL_REFUSED: 2,
  ENETUNREACH: 3,
  EHOSTUNREACH: 4,
  ENOTFOUND: 4,
  ECONNREFUSED: 5,
  ETIMEDOUT: 6,
};
const BAD_COMMAND = 7;
const BAD_ADDRESS_TYPE = 8;

const problem = (reason: string): SshError =>
  new SshError('PROTOCOL_ERROR', reason, { operation: 'SOCKS' });
const reply = (code: number): Buffer => Buffer.of(VERSION, code, 0, 1, 0, 0, 0, 0, 0, 0);

/**
 * Reads exactly `length` bytes. Whatever the client has sent beyond them stays in the socket, for
 * the tunnel.
 */
async function take(client: LocalSocket, length: number): Promise<Buffer> {
  const bytes = await client.read(length).catch(ignore);
  if (bytes?.length !== length) throw problem('the client left in the middle of its request');
  return bytes;
}

async function refuse(client: LocalSocket, answer: Buffer, error: unknown): Promise<never> {
  await client.write(answer).catch(ignore);
  throw error;
}

async function readRequest(client: LocalSocket): Promise<{ host: string; port: number }> {
  const [version, methodCount] = await take(client, 2);
  if (version !== VERSION) throw problem('the client does not speak SOCKS5');
  if (!(await take(client, methodCount!)).includes(NO_AUTHENTICATION)) {
    await refuse(
      client,
      Buffer.of(VERSION, NO_METHOD),
      problem('the client insists on authentication'),
    );
  }
  await client.write(Buffer.of(VERSION, NO_AUTHENTICATION));

  const [, command, , addressType] = await take(client, 4);
  let host: string;
  if (addressType === 1) host = (await take(client, 4)).join('.');
  else if (addressType === 3) host = (await take(client, (await take(client, 1))[0]!)).toString();
  else if (addressType === 4)
    host = (await take(client, 16)).toString('hex').match(/.{4}/g)!.join(':');
  else return refuse(client, reply(BAD_ADDRESS_TYPE), problem('the address is of an unknown type'));
  const port = (await take(client, 2)).readUInt16BE();
  if (command !== CONNECT)
    await refuse(client, reply(BAD_COMMAND), problem('only CONNECT is supported'));
  return { host, port };
}

export function forwardSocks(
  connection: Connection,
  listen: ListenAddress,
  options: Abortable,
): Promise<Forward> {
  return listenLocally(connection, listen, options, async (client) => {
    const stopClock = startTimer(HANDSHAKE_TIMEOUT, () => client.destroy());
    const target = await readRequest(client).finally(stopClock);
    const tunnel = await openChannelTo(connection, target, {}, client).catch((error: SshError) =>
      refuse(client, reply(REPLIES[error.code] ?? 1), error),
    );
    await client.write(reply(0)).catch(ignore);
    client.splice(tunnel);
  });
}
