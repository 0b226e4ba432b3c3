// One bare TCP stream: tcp.mjs <host> <port> <listen|connect> <send|receive> <file>
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { pipeline } from 'node:stream/promises';

const [host, port, role, action, file] = process.argv.slice(2);
const options = { allowHalfOpen: true, highWaterMark: 1 << 20 };

/** The receiver closes only once it has written the file, so either end's exit means that. */
async function carry(socket) {
  const closed = once(socket, 'close');
  if (action === 'send')
    fs.createReadStream(file, { highWaterMark: 1 << 20 }).pipe(socket.resume());
  else await pipeline(socket, fs.createWriteStream(file, options)).then(() => socket.end());
  await closed;
}

if (role === 'connect') await carry(net.connect({ host, port, ...options }));
else net.createServer(options, carry).listen(port, host, () => console.log('listening'));
