// node examples/scp.mjs user@host
// Uploads this folder by SCP, and then lists the copy step by step without taking its files.
import { randomUUID } from 'node:crypto';
import { connect } from 'libssh-ts';

const session = await connect(process.argv[2]);
const folder = `examples-${randomUUID()}`;
await session.scp.upload(new URL('.', import.meta.url), folder, { preserveTimes: true });

const handle = await session.scp.open(folder, 'read', { recursive: true });
for (let request; (request = await handle.pullRequest()).type !== 'end';) {
  if (request.type === 'directory') await handle.accept();
  if (request.type === 'file') {
    console.log(`${request.name}: ${request.size} bytes`);
    await handle.deny('only looking');
  }
}
await handle.close();

await session.exec(['rm', '-r', folder]);
await session.close();
