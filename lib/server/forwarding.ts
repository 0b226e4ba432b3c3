import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { checkAddress } from '../protocol/channel/address';
import { ChannelCore } from '../protocol/channel/core';
import type { IncomingChannel, IncomingChannels } from '../protocol/channel/incoming';
import { connectLocally, splice } from '../protocol/channel/splice';
import { TunnelSocket } from '../protocol/channel/tunnel';
import { abortable, ignore } from '../util/abort';
import { MSG } from '../util/message-numbers';
import { strings, uint32, WireReader } from '../util/wire';
import type { ClientRequest } from './options';
import type { Peer } from './peer';

/** One client's TCP forwarding, in both directions (RFC 4254, section 7). */
export class ServerForwarding {
  readonly #listeners = new Map<string, { server: Server; release(): void }>();
  readonly #enqueue: ReturnType<Peer['newQueue']>;

  constructor(
    private readonly peer: Peer,
    incoming: IncomingChannels,
  ) {
    this.#enqueue = peer.newQueue();
    incoming.expect('direct-tcpip', (offer) => this.#takeOffer(offer));
    peer.thread.onEnd(() => this.#listeners.forEach(({ server }) => server.close()));
  }

  get #request(): ClientRequest {
    return { user: this.peer.connection.user!, connection: this.peer.connection };
  }

  #takeOffer(offer: IncomingChannel): true {
    const fields = offer.details();
    const wanted = {
      host: fields.text(),
      port: fields.uint32(),
      originHost: fields.text(),
      originPort: fields.uint32(),
    };
    const release = this.peer.reserveChannel();
    if (!release) offer.refuse('resource shortage');
    else {
      this.#connect(wanted).then(
        (stream) => {
          if (stream)
            return splice(
              stream,
              new TunnelSocket(offer.accept('direct-tcpip').once('release', release)),
            );
          release();
          offer.refuse('prohibited');
        },
        ({ code }: NodeJS.ErrnoException) => {
          release();
          offer.refuse(
            'connect failed',
            code === 'ECONNREFUSED' ? 'Connection refused' : undefined,
          );
        },
      );
    }
    return true;
  }

  async #connect(wanted: {
    host: string;
    port: number;
    originHost: string;
    originPort: number;
  }): Promise<Duplex | undefined> {
    const { peer } = this;
    const verdict = await peer.ask(peer.settings.directTcp, { ...this.#request, ...wanted });
    if (verdict !== true && (typeof verdict !== 'object' || verdict === null)) return undefined;
    const target = verdict === true ? { host: wanted.host, port: wanted.port } : verdict;
    if (!(target instanceof Duplex)) checkAddress(target, "directTcp's address");
    const stream = target instanceof Duplex ? target.on('error', ignore) : connectLocally(target);
    try {
      await abortable(
        stream instanceof Socket && stream.connecting ? once(stream, 'connect') : undefined,
        peer.signal,
      );
      return stream;
    } catch (error) {
      stream.destroy();
      throw error;
    }
  }

  /** Handles the body of a GLOBAL_REQUEST. */
  takeRequest(message: Buffer): void {
    this.#enqueue(async () => {
      const fields = new WireReader(message);
      const [name, wantsReply] = [fields.text(), fields.flag()];
      const act =
        name === 'tcpip-forward'
          ? this.#listen
          : name === 'cancel-tcpip-forward'
            ? this.#cancel
            : undefined;
      const answer = await act?.call(this, fields.text(), fields.uint32());
      if (wantsReply)
        this.peer.send(
          ...(answer ? [Buffer.of(MSG.REQUEST_SUCCESS), answer] : [Buffer.of(MSG.REQUEST_FAILURE)]),
        );
    });
  }

  /** Starts a listener. Returns the fields of the reply, or undefined to refuse. */
  async #listen(host: string, port: number): Promise<Buffer | undefined> {
    const { peer } = this;
    const verdict = await peer.ask(peer.settings.remoteTcp, { ...this.#request, host, port });
    const address = verdict === true ? { port } : verdict;
    const release = address && typeof address === 'object' ? peer.reserveChannel() : undefined;
    if (!address || !release) return undefined;
    const server = createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true });
    try {
      // Under node:cluster, a listener that is not exclusive is shared with other workers' clients.
      await once(server.listen({ host: '127.0.0.1', ...address, exclusive: true }), 'listening');
    } catch {
      release();
      return undefined;
    }
    // The client identifies its listener by the host and port that it asked for, wherever the
    // handler has put it.
    const known = port || (server.address() as AddressInfo).port;
    server
      .unref()
      .on('error', peer.report)
      .on('connection', (socket) => this.#forward(socket.on('error', ignore), host, known));
    this.#listeners.get(`${host} ${known}`)?.server.close();
    this.#listeners.set(`${host} ${known}`, { server, release });
    if (peer.signal.aborted) server.close();
    return port === 0 ? uint32(known) : Buffer.alloc(0);
  }

  async #cancel(host: string, port: number): Promise<Buffer | undefined> {
    const listener = this.#listeners.get(`${host} ${port}`);
    this.#listeners.delete(`${host} ${port}`);
    listener?.server.close();
    listener?.release();
    return listener && Buffer.alloc(0);
  }

  #forward(socket: Socket, host: string, port: number): void {
    const release = this.peer.reserveChannel();
    if (!release) return void socket.destroy();
    const core = new ChannelCore(this.peer.thread, 'forwarded-tcpip').once('release', release);
    const fields = Buffer.concat([
      strings(host),
      uint32(port),
      strings(socket.remoteAddress ?? ''),
      uint32(socket.remotePort ?? 0),
    ]);
    core.open('forwarded-tcpip', fields).then(
      () => splice(socket, new TunnelSocket(core)),
      () => (release(), socket.destroy()),
    );
  }
}
