import fs from 'node:fs';
import Client from 'ssh2-sftp-client';
import { contest } from './harness.mjs';

await contest({
  async connect({ port, user, options }) {
    const client = new Client();
    await client.connect({
      host: '127.0.0.1',
      port,
      username: user,
      privateKey: fs.readFileSync(options.identity),
    });
    return client;
  },
  close: (client) => client.end(),
  tasks: {
    download: async (client, { from, to }) => void (await client.downloadDir(from, to)),
    upload: async (client, { from, to }) => void (await client.uploadDir(from, to)),
  },
});
