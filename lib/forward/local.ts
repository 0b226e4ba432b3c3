import type { Endpoint, NativeFailure } from '../engine/addon';
import type { Connection } from '../session/connection';
import { type Abortable, throwIfAborted } from '../util/abort';
import { type Address, checkAddress, formatAddress, type ListenAddress } from './address';
import { Forward } from './forward';
import { LocalSocket } from './local-socket';
import { openChannelTo } from './tunnel';

/** Listens on this machine, and gives each client to `serve`. */
export async function listenHere(
  { link }: Connection,
  listen: ListenAddress,
  { signal }: Abortable,
  serve: (client: LocalSocket) => Promise<void>,
): Promise<Forward> {
  checkAddress(listen, 'listen', 0);
  throwIfAborted(signal);
  const wanted =
    listen.path === undefined
      ? { host: listen.host ?? '127.0.0.1', port: listen.port }
      : { path: listen.path };
  const context = { operation: `listen on ${formatAddress(wanted)}` };
  const socket = link.newId();
  const bound = await link.call('socket.listen', { socket, ...wanted }, context);
  const forward = new Forward(link, bound ?? wanted, async () => {
    await link.call('socket.close', { socket, resets: false }, context).catch(() => link.ended);
    link.unlisten(socket);
  });
  link.listen(socket, (kind, value) => {
    if (kind === 'error')
      forward.emit('connectionError', link.error(value as NativeFailure, context));
    if (kind !== 'connection') return;
    const accepted = value as { socket: number; origin?: Endpoint };
    const client = new LocalSocket(link, accepted.socket, accepted.origin);
    forward.serve(client, () =>
      serve(client).catch((error: unknown) => {
        client.close();
        throw error;
      }),
    );
  });
  link.post('socket.acceptAll', { socket });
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
    client.splice(await openChannelTo(connection, target, {}, client)),
  );
}
