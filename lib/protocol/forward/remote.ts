import { isIP, SocketAddress } from 'node:net';
import { type Abortable, abortable, ignore, throwIfAborted, waitBriefly } from '../../util/abort';
import { strings, uint32 } from '../../util/wire';
import { type Address, checkAddress, formatAddress, type ListenAddress } from '../channel/address';
import type { Connection } from '../channel/connection';
import type { IncomingChannel } from '../channel/incoming';
import { LocalSocket } from '../channel/local-socket';
import { TunnelSocket } from '../channel/tunnel';
import { Forward } from './forward';

/**
 * Handles one client of a remote forward, and owns its socket. If it throws or rejects, the socket
 * is destroyed.
 */
export type ConnectionHandler = (socket: TunnelSocket) => unknown;

/**
 * Some servers name a listener's address in their own way, such as 127.0.0.1 for localhost. Only two
 * different IPv4 addresses, or two IPv6 ones, are sure to be different listeners.
 */
function mayBeSame(named: string, bound: string): boolean {
  const version = isIP(bound);
  if (!version || isIP(named) !== version || /^(0\.0\.0\.0|::)$/.test(bound)) return true;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const usualForm = (address: string): string => new SocketAddress({ address, family }).address;
  return usualForm(named) === usualForm(bound);
}

export async function forwardRemote(
  { thread, incoming }: Connection,
  listen: ListenAddress,
  target: Address | ConnectionHandler,
  { signal }: Abortable,
): Promise<Forward> {
  checkAddress(listen, 'listen', 0);
  if (typeof target !== 'function') checkAddress(target, 'target');
  throwIfAborted(signal);
  const context = { operation: `listen on the server's ${formatAddress(listen)}` };
  const [request, type] =
    listen.path === undefined
      ? ['tcpip-forward', 'forwarded-tcpip']
      : ['streamlocal-forward@openssh.com', 'forwarded-streamlocal@openssh.com'];
  const bound =
    listen.path === undefined
      ? { host: listen.host ?? 'localhost', port: listen.port }
      : { path: listen.path };
  const fields = (): Buffer =>
    bound.path === undefined
      ? Buffer.concat([strings(bound.host), uint32(bound.port)])
      : strings(bound.path);

  const opening = thread
    .call('session.request', { name: request, fields: fields() }, context)
    .then((answer) => {
      if (!answer)
        throw thread.fail(
          'REQUEST_REFUSED',
          'the server refused: the address is in use, or forwarding is not allowed',
          context,
        );
      if (bound.port === 0 && answer.length >= 4) bound.port = answer.readUInt32BE();
      const forward = new Forward(thread, bound, () => {
        for (const stop of stopExpecting) stop();
        return waitBriefly(
          thread.call('session.request', { name: `cancel-${request}`, fields: fields() }, context),
        );
      });
      const take = (offer: IncomingChannel, isSame: typeof mayBeSame): boolean => {
        const details = offer.details();
        const address = details.text();
        const isOurs =
          bound.path === undefined
            ? details.uint32() === bound.port && isSame(address, bound.host)
            : address === bound.path;
        if (!isOurs) return false;
        if (typeof target === 'function') {
          const origin = bound.path === undefined && {
            remoteAddress: details.text(),
            remotePort: details.uint32(),
          };
          const socket = Object.assign(new TunnelSocket(offer.accept('forwardRemote')), origin);
          forward.serve(socket, () => target(socket));
        } else {
          const socket = new LocalSocket(thread);
          forward.serve(socket, () => socket.connectFor(offer, target));
        }
        return true;
      };
      const stopExpecting = [
        incoming.expect(type, (offer) => take(offer, Object.is)),
        incoming.expect(type, (offer) => take(offer, mayBeSame), true),
      ];
      return forward;
    });
  incoming.holdUntil(opening);
  try {
    return await abortable(opening, signal);
  } catch (error) {
    opening.then((forward) => forward.close(), ignore);
    throw error;
  }
}
