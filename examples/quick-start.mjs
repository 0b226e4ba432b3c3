// npm start                 against a throwaway server on loopback
// npm start -- user@host    against your own host, with your config, keys and known_hosts
import { createHash, randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DemoServer, Session, SshError } from 'libssh-ts';

const MIB = 1 << 20;

function progressBar(label) {
  const started = performance.now();
  return ({ bytes, totalBytes }) => {
    const done = bytes === totalBytes;
    if (!process.stdout.isTTY && !done) return;
    const bar = '#'.repeat(Math.round((30 * bytes) / totalBytes)).padEnd(30, '.');
    const rate = bytes / MIB / ((performance.now() - started) / 1000);
    const line = `${label.padEnd(8)} [${bar}] ${(bytes / MIB).toFixed(0)} MiB, ${rate.toFixed(0)} MiB/s`;
    process.stdout.write(`${process.stdout.isTTY ? '\r\x1b[K' : ''}${line}${done ? '\n' : ''}`);
  };
}

async function sha256(path) {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest('hex');
}

async function tour(session, folder, size) {
  await session.connect();
  console.log(`Connected to ${session.serverBanner} with ${session.algorithms.cipherIn}`);
  await session.authenticate();
  console.log(`Authenticated as ${session.user}`);

  const { stdout } = await session.exec('hostname');
  console.log(`$ hostname\n${stdout.trim()}`);

  const [original, copy] = [join(folder, 'original'), join(folder, 'copy')];
  const remote = `libssh-ts-demo-${randomBytes(4).toString('hex')}`;
  await writeFile(original, randomBytes(size));
  const sftp = await session.sftp();
  await sftp.upload(original, remote, { onProgress: progressBar('upload') });
  try {
    await sftp.download(remote, copy, { onProgress: progressBar('download') });
  } finally {
    await sftp.unlink(remote);
  }

  const [sent, received] = await Promise.all([sha256(original), sha256(copy)]);
  if (sent !== received) throw new Error(`The copy differs: ${received} is not ${sent}`);
  console.log(`SHA-256 matches: ${received}`);
}

const ownHost = process.argv[2];
const demo = ownHost ? undefined : await DemoServer.start();
const session = new Session(ownHost ?? demo.target, demo?.options);
const folder = await mkdtemp(join(tmpdir(), 'libssh-ts-demo-'));
try {
  await tour(session, folder, (ownHost ? 16 : 128) * MIB);
} catch (error) {
  console.error(error instanceof SshError ? error.message : error);
  process.exitCode = 1;
} finally {
  await session.close();
  await demo?.close();
  await rm(folder, { recursive: true });
}
