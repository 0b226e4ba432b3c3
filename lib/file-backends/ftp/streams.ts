// Files of an FTP server as streams. Each ends only when the server has confirmed the transfer,
// because a data connection that is cut looks like the end of the file.
import { PassThrough, Readable, Writable } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { settle } from '../../protocol/channel/streams';
import { AbortScope, ignore } from '../../util/abort';
import type { FtpConnections, FtpContext } from './connections';

/** Resolves at the first bytes, or at the end of an empty file. `path` is as the server is sent it. */
export function download(
  connections: FtpConnections,
  path: string,
  context: FtpContext,
): Promise<Readable> {
  return new Promise((resolve, reject) => {
    const scope = new AbortScope(context.signal);
    let takeMore: (() => void) | undefined;
    const stream = new Readable({
      highWaterMark: 256 << 10,
      read() {
        const next = takeMore;
        takeMore = undefined;
        next?.();
      },
      destroy(error, done) {
        scope.fail(new Error('the stream was destroyed'));
        done(error);
      },
    }).on('error', ignore);
    const sink = new Writable({
      write(chunk: Buffer, _, next) {
        resolve(stream);
        takeMore = next;
        if (stream.push(chunk)) stream._read(0);
      },
    }).on('error', ignore);
    scope
      .run((signal) =>
        connections.transfer({ ...context, signal }, (client) => client.downloadTo(sink, path)),
      )
      .then(
        () => (stream.push(null), resolve(stream)),
        (error: Error) => (stream.destroy(error), reject(error)),
      );
  });
}

/** Resolves when the server has opened the file. `finish` runs once it has all of it. */
export async function upload(
  connections: FtpConnections,
  path: string,
  context: FtpContext,
  finish: () => Promise<void>,
): Promise<Writable> {
  const scope = new AbortScope(context.signal);
  const source = new PassThrough({ highWaterMark: 256 << 10 }).on('error', ignore);
  let onReady: () => void = ignore;
  const sending = scope.run((signal) =>
    connections.transfer({ ...context, signal }, (client) => {
      source.once('resume', () => {
        // An empty file would otherwise end the connection in the middle of the TLS handshake.
        const socket = client.ftp.dataSocket as TLSSocket | undefined;
        if (socket?.encrypted && !socket.getFinished()) socket.once('secureConnect', onReady);
        else onReady();
      });
      return client.uploadFrom(source, path);
    }),
  );
  await Promise.race([sending, new Promise<void>((resolve) => (onReady = resolve))]);
  const stream = new Writable({
    // A failed write waits, because the server's answer says why.
    write: (chunk: Buffer, _, next) => void source.write(chunk, (error) => error ?? next()),
    final: (done) => (source.end(), settle(sending.then(finish), done)),
    destroy(error, done) {
      scope.fail(new Error('the stream was destroyed'));
      settle(sending, () => done(error));
    },
  });
  sending.catch((error: Error) => stream.destroy(error));
  return stream.on('error', ignore);
}
