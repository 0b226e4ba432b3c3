import { once } from 'node:events';
import { createConnection, type Socket } from 'node:net';
import type { Offer } from '../channel/incoming';
import { fromLocal } from '../engine/failures';
import type { Connection } from '../session/connection';
import { type Abortable, abortable, briefly, ignore, throwIfAborted } from '../util/abort';
import { strings, uint32 } from '../util/wire';
import { type Address, checkAddress, formatAddress, type ListenAddress } from './address';
import { Forward } from './forward';
import { splice, TunnelSocket } from './tunnel';

/** Owns the socket. If it throws or rejects, the socket is destroyed. */
export type ConnectionHandler = (socket: TunnelSocket) => unknown;

export function connectHere(target: Address): Socket {
  const where =
    target.path === undefined
      ? { host: target.host ?? 'localhost', port: target.port }
      : { path: target.path };
  return createConnection({ ...where, allowHalfOpen: true, noDelay: true }).on('error', ignore);
}

/** Accepts the offer only once the socket has connected, so that the server hears of a failure. */
export async function joinOffer(offer: Offer, socket: Socket, operation: string): Promise<void> {
  try {
    const closed = once(socket, 'close').then(() => Promise.reject(new Error('closed')));
    await Promise.race([once(socket, 'connect'), closed]);
  } catch (error) {
    offer.refuse('connect failed');
    throw fromLocal(error, { operation });
  }
  splice(socket, new TunnelSocket(offer.accept(operation)));
}

export async function forwardRemote(
  { link, incoming }: Connection,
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

  const opening = link
    .call('session.request', { name: request, fields: fields() }, context)
    .then((answer) => {
      if (!answer)
        throw link.fail(
          'REQUEST_REFUSED',
          'the server refused: the address is in use, or forwarding is not allowed',
          context,
        );
      if (bound.port === 0 && answer.length >= 4) bound.port = answer.readUInt32BE();
      const forward = new Forward(link, bound, () => {
        stopExpecting();
        return briefly(
          link.call('session.request', { name: `cancel-${request}`, fields: fields() }, context),
        );
      });
      const stopExpecting = incoming.expect(type, (offer) => {
        const details = offer.details();
        const address = details.text();
        // Servers differ in how they spell the address, so the port decides.
        if (bound.path === undefined ? details.uint32() !== bound.port : address !== bound.path)
          return false;
        if (typeof target === 'function') {
          const origin = bound.path === undefined && {
            remoteAddress: details.text(),
            remotePort: details.uint32(),
          };
          const socket = Object.assign(new TunnelSocket(offer.accept('forwardRemote')), origin);
          forward.serve(socket, () => target(socket));
        } else {
          const socket = connectHere(target);
          forward.serve(socket, () =>
            joinOffer(offer, socket, `connect to ${formatAddress(target)}`),
          );
        }
        return true;
      });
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
