// node examples/server.mjs
// A drop box with one command, and a client that uses it.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, Key, Server } from 'libssh-ts';

const [hostKey, aliceKey] = await Promise.all([Key.generate(), Key.generate()]);
const root = await mkdtemp(join(tmpdir(), 'drop-box-'));

const server = new Server({
  hostKeys: [hostKey],
  methods: ['publickey'],
  authenticate: async ({ user, key }) => user === 'alice' && key.equals(aliceKey),
  async exec({ command, user, stdout, stderr }) {
    if (command === 'hello') return void stdout.write(`Hello, ${user}.\n`);
    stderr.write('The only command is hello.\n');
    return 127;
  },
  sftp: { root },
});
await server.listen({ port: 0 });

const session = await connect(`alice@127.0.0.1:${server.port}`, {
  config: false,
  privateKey: aliceKey,
  hostKeyFingerprint: hostKey.fingerprint(),
});
process.stdout.write((await session.exec('hello')).stdout);
const sftp = await session.sftp();
await sftp.writeFile('/report.txt', 'Sunny.');
for (const { name, stats } of await sftp.readdir('/', { withFileTypes: true })) {
  console.log(`${name}: ${stats.size} bytes`);
}

await session.close();
await server.close();
await rm(root, { recursive: true });
