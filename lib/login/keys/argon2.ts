// Argon2, for PuTTY's keys. Neither Node.js 20 nor OpenSSL 3.0 has it, so it is computed in
// JavaScript, on a thread of its own.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

type Argon2Flavour = 'argon2d' | 'argon2i' | 'argon2id';
type Input = [
  passphrase: string,
  salt: Uint8Array,
  { m: number; t: number; p: number; dkLen: number },
];

const WORKER = `
  import('node:worker_threads').then(async ({ parentPort, workerData: { url, flavour, input } }) =>
    parentPort.postMessage((await import(url))[flavour](...input)));`;

export async function argon2(flavour: Argon2Flavour, ...input: Input): Promise<Buffer> {
  const url = pathToFileURL(createRequire(__filename).resolve('@noble/hashes/argon2.js')).href;
  const { Worker } = await import('node:worker_threads');
  const worker = new Worker(WORKER, {
    eval: true,
    execArgv: [],
    workerData: { url, flavour, input },
  });
  return Buffer.from(((await once(worker, 'message')) as [Uint8Array])[0]);
}
