// Joins a Node.js stream to a channel, for connections whose bytes JavaScript has to see.
import { createConnection, Socket } from 'node:net';
import { type Duplex, finished } from 'node:stream';
import { ignore } from '../../util/abort';
import { type Address, withDefaultHost } from './address';

/** Connects a net.Socket from this machine to the address. */
export function connectLocally(target: Address): Socket {
  return createConnection({ ...withDefaultHost(target), allowHalfOpen: true, noDelay: true }).on(
    'error',
    ignore,
  );
}

/**
 * Destroys a stream. A TCP socket is reset, so that the other end does not mistake a cut stream for
 * a complete one.
 */
function cutOff(stream: Duplex): void {
  const isTcp = stream instanceof Socket && !stream.destroyed && stream.remotePort !== undefined;
  if (isTcp && !stream.writableEnded) stream.resetAndDestroy();
  else stream.destroy();
}

/**
 * Pipes a stream and a channel into each other. EOF ends one direction, and a failure ends both.
 */
export function splice(socket: Duplex, channel: Duplex): void {
  socket.on('error', ignore).pipe(channel).pipe(socket);
  const socketClosed = (): void =>
    void (socket.readableEnded && socket.writableFinished ? channel.end() : channel.destroy());
  const channelClosed = (): void => {
    if (channel.readableEnded)
      finished(socket.resume().end(), { readable: false }, () => socket.destroy());
    else cutOff(socket);
  };
  if (socket.destroyed) socketClosed();
  if (channel.destroyed) channelClosed();
  socket.once('close', socketClosed);
  channel.once('close', channelClosed);
}
