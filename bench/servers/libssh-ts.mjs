// node libssh-ts.mjs <host key> <client's public key>: serves all files, and prints its port.
import { Key, Server } from 'libssh-ts';

const [hostKey, clientKey] = await Promise.all(process.argv.slice(2).map((path) => Key.load(path)));
const server = new Server({
  hostKeys: [hostKey],
  authenticate: ({ key }) => key?.equals(clientKey),
  exec: () => 0,
  sftp: { root: '/', readOnly: true },
});
console.log((await server.listen()).port);
