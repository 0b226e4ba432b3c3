// node examples/tunnel.mjs user@host
// Publishes a local web server on the host's loopback, and fetches it back through a local forward.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'libssh-ts';

const session = await connect(process.argv[2]);
const web = createServer((_, response) => response.end('hello')).listen(0, '127.0.0.1');
await once(web, 'listening');

const remote = await session.forwardRemote(
  { port: 0 },
  { host: '127.0.0.1', port: web.address().port },
);
const local = await session.forwardLocal({ port: 0 }, { host: 'localhost', port: remote.port });
const response = await fetch(`http://127.0.0.1:${local.port}/`);
console.log(`Through both tunnels: ${await response.text()}`);

await session.close();
web.close();
