import { once } from 'node:events';
import net from 'node:net';

const MAX_QUEUED = 64 << 20;

/** Carries one direction of one connection. */
function carry(from, to, relay, direction) {
  const queue = [];
  let queued = 0;
  let timer;
  let freeAt = 0;

  const deliver = () => {
    timer = undefined;
    to.cork();
    while (queue.length > 0 && queue[0].due <= performance.now() && !relay.stalled) {
      const { chunk } = queue.shift();
      queued -= chunk?.length ?? 0;
      if (chunk) to.write(chunk, throttle);
      else to.end();
    }
    to.uncork();
    schedule();
  };
  const throttle = () => {
    // A link with a rate limit has a router's small buffer.
    const room = relay.rate
      ? Math.max(1 << 18, (relay.rate * (relay.roundTrip + 50)) / 1000)
      : MAX_QUEUED;
    from[queued + to.writableLength > room ? 'pause' : 'resume']();
  };
  const schedule = () => {
    if (timer || queue.length === 0 || relay.stalled) return;
    const wait = queue[0].due - performance.now();
    if (wait <= 0) deliver();
    else timer = setTimeout(deliver, wait);
  };
  const accept = (chunk, gap = 0) => {
    freeAt =
      Math.max(freeAt, performance.now()) +
      (relay.rate ? ((chunk?.length ?? 0) / relay.rate) * 1000 : gap);
    queue.push({ chunk, due: freeAt + relay.roundTrip / 2 });
    queued += chunk?.length ?? 0;
    throttle();
    schedule();
  };

  from.on('data', (chunk) => {
    relay.bytes[direction] += chunk.length;
    const passed = relay.filter ? relay.filter(chunk, direction) : chunk;
    [passed ?? []].flat().forEach((piece, index) => accept(piece, index > 0 ? 2 : 0));
  });
  from.on('end', () => accept(undefined));
  from.on('error', () => to.destroy());
  to.on('close', () => clearTimeout(timer));
}

/**
 * A TCP relay on loopback that adds a round trip, caps each connection's rate (bytes a second), or
 * fails on request. `filter(chunk, 'up' | 'down')` gives what to pass on in place of each chunk; several pieces trickle through.
 */
export async function startRelay(port, { roundTrip = 0, rate, filter } = {}) {
  const sockets = new Set();
  const relay = {
    roundTrip,
    rate,
    filter,
    stalled: false,
    bytes: { up: 0, down: 0 },
    connections: 0,
    /** The bytes of each connection, in both directions. */
    carried: [],
    /** Passes nothing on any more, and says nothing either. */
    stall: () => (relay.stalled = true),
    cut: () => sockets.forEach((socket) => socket.destroy()),
    reset: () => sockets.forEach((socket) => socket.resetAndDestroy()),
    close() {
      relay.cut();
      server.close();
    },
  };
  const options = { allowHalfOpen: true, noDelay: true };
  const server = net.createServer(options, (client) => {
    const index = relay.connections++;
    const upstream = net.connect({ ...options, port, host: '127.0.0.1' });
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on(
        'data',
        ({ length }) => (relay.carried[index] = (relay.carried[index] ?? 0) + length),
      );
      socket.on('close', () => sockets.delete(socket));
    }
    carry(client, upstream, relay, 'up');
    carry(upstream, client, relay, 'down');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  relay.port = server.address().port;
  return relay;
}

/** A server as it is reached through a relay, with a known_hosts file for the relay's port. */
export async function behindRelay(server, options) {
  const relay = await startRelay(server.port, options);
  const lines = server.hostKeys.map((key) => `[127.0.0.1]:${relay.port} ${key}`);
  const knownHosts = server.write(`known_hosts_${relay.port}`, lines.join('\n'));
  return {
    ...server,
    relay,
    knownHosts,
    port: relay.port,
    target: server.target.replace(/\d+$/, relay.port),
    options: { ...server.options, knownHosts },
  };
}
