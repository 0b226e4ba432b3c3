import type { Endpoint, NativeFailure } from '../../addon/operations';
import { type Abortable, throwIfAborted } from '../../util/abort';
import { type Address, checkAddress, formatAddress, type ListenAddress } from '../channel/address';
import type { Connection } from '../channel/connection';
import { LocalSocket } from '../channel/local-socket';
import { openChannelTo } from '../channel/tunnel';
import { Forward } from './forward';

/** Listens on this machine, and gives each client to `serve`. */
export async function listenLocally(
  { thread }: Connection,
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
  const socket = thread.newId();
  const bound = await thread.call('socket.listen', { socket, ...wanted }, context);
  const forward = new Forward(thread, bound ?? wanted, async () => {
    await thread.call('socket.close', { socket, resets: false }, context).catch(() => thread.ended);
    thread.unlisten(socket);
  });
  thread.listen(socket, (kind, value) => {
    if (kind === 'error')
      forward.emit('connectionError', thread.error(value as NativeFailure, context));
    if (kind !== 'connection') return;
    const accepted = value as { socket: number; origin?: Endpoint };
    const client = new LocalSocket(thread, accepted.socket, accepted.origin);
    forward.serve(client, () =>
      serve(client).catch((error: unknown) => {
        client.close();
        throw error;
      }),
    );
  });
  thread.post('socket.acceptAll', { socket });
  return forward;
}

export async function forwardLocal(
  connection: Connection,
  listen: ListenAddress,
  target: Address,
  options: Abortable,
): Promise<Forward> {
  checkAddress(target, 'target');
  return listenLocally(connection, listen, options, async (client) =>
    client.splice(await openChannelTo(connection, target, {}, client)),
  );
}
