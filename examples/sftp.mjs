// node examples/sftp.mjs user@host
// Uploads this folder, looks around in the copy, and removes it again.
import { randomUUID } from 'node:crypto';
import { createInterface } from 'node:readline';
import { connect } from 'libssh-ts';

const session = await connect(process.argv[2]);
const sftp = await session.sftp();
const folder = `~/examples-${randomUUID()}`;

const { files, bytes } = await sftp.upload(new URL('.', import.meta.url), folder);
console.log(`Uploaded ${files} files, ${bytes} bytes`);

for await (const path of sftp.glob(`${folder}/s*.mjs`)) {
  const { size, owner } = await sftp.stat(path);
  console.log(`${path}: ${size} bytes, owned by ${owner}`);
}

const input = sftp.createReadStream(`${folder}/sftp.mjs`, { end: 34 });
for await (const line of createInterface({ input })) console.log(`It starts with: ${line}`);

await sftp.rm(folder, { recursive: true });
await session.close();
