import { once } from 'node:events';
import { chmod } from 'node:fs/promises';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { fromLocal } from '../engine/failures';
import type { Connection } from '../session/connection';
import { type Abortable, ignore, throwIfAborted } from '../util/abort';
import { type Address, checkAddress, formatAddress, type ListenAddress } from './address';
import { Forward } from './forward';
import { openTunnel, splice } from './tunnel';

const BACKLOG = 4096;

/** Listens on this machine, and gives each client to `serve`. */
export async function listenHere(
  { link }: Connection,
  listen: ListenAddress,
  { signal }: Abortable,
  serve: (client: Socket) => Promise<void>,
): Promise<Forward> {
  checkAddress(listen, 'listen', 0);
  throwIfAborted(signal);
  const server = createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true });
  const wanted =
    listen.path === undefined
      ? { host: listen.host ?? '127.0.0.1', port: listen.port }
      : { path: listen.path };
  try {
    await once(server.listen({ ...wanted, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw fromLocal(error, {
      host: link.label,
      operation: `listen on ${formatAddress(wanted)}`,
    });
  }
  const { address: host, port } = server.address() as AddressInfo;
  const forward = new Forward(
    link,
    listen.path === undefined ? { host, port } : listen,
    () => new Promise((resolve) => server.close(resolve)),
  );
  // The forward's hold on the session keeps the process alive, so that unref() has one switch.
  server.unref().on('error', (error) => forward.emit('connectionError', error));
  server.on('connection', (client) =>
    forward.serve(client.on('error', ignore), () => serve(client)),
  );
  // As ssh does: whoever can connect acts with this session's rights.
  if (listen.path !== undefined) await chmod(listen.path, 0o600).catch(ignore);
  return forward;
}

export async function forwardLocal(
  connection: Connection,
  listen: ListenAddress,
  target: Address,
  options: Abortable,
): Promise<Forward> {
  checkAddress(target, 'target');
  return listenHere(connection, listen, options, async (client) =>
    splice(client, await openTunnel(connection, target, {}, client)),
  );
}
