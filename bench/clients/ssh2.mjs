import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { contest, copyByStream, copyFromPort, timeCalls, timeInTurn } from './harness.mjs';

/** The largest requests that OpenSSH takes. */
const TUNED = { chunkSize: 255 * 1024, concurrency: 64 };

const call = (object, method, ...args) => promisify(object[method]).call(object, ...args);

await contest({
  async connect({ host, port, user, options }, { tuned }) {
    const client = new ssh2.Client();
    client.connect({
      host,
      port,
      username: user,
      privateKey: fs.readFileSync(options.identity),
    });
    if (tuned) client.setNoDelay(true);
    await once(client, 'ready');
    return client;
  },
  close: (client) => client.end(),
  tasks: {
    async stdout(client, { from, to }) {
      return copyByStream(await call(client, 'exec', `cat ${from}`), to);
    },
    async forward(client, { source, to }) {
      const server = net.createServer(async (socket) => {
        socket
          .pipe(await call(client, 'forwardOut', '127.0.0.1', 0, '127.0.0.1', source))
          .pipe(socket);
      });
      await once(server.listen(0, '127.0.0.1').unref(), 'listening');
      return copyFromPort(server.address().port, to);
    },
    exec: (client, { count }) =>
      timeInTurn(count, async () => once((await call(client, 'exec', 'true')).resume(), 'close')),
    async readStream(client, { from, to }) {
      return copyByStream((await call(client, 'sftp')).createReadStream(from), to);
    },
    async writeStream(client, { from, to }) {
      return copyByStream(from, (await call(client, 'sftp')).createWriteStream(to));
    },
    async stats(client, { path, count }) {
      const sftp = await call(client, 'sftp');
      return timeCalls(count, async () => (await call(sftp, 'stat', path)).size);
    },
    async download(client, { from, to, tuned }) {
      await call(await call(client, 'sftp'), 'fastGet', from, to, tuned ? TUNED : {});
    },
    async upload(client, { from, to, tuned }) {
      await call(await call(client, 'sftp'), 'fastPut', from, to, tuned ? TUNED : {});
    },
  },
});
