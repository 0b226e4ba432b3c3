import { open } from 'node:fs/promises';
import { SshError } from '../errors';

/** Reads a file or a pipe whole, but refuses one that is too large to be what it should be. */
export async function readLimited(path: string, maxBytes: number): Promise<Buffer> {
  const file = await open(path);
  try {
    const chunks: Buffer[] = [];
    for (let total = 0; total <= maxBytes;) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(64 * 1024));
      if (bytesRead === 0) return Buffer.concat(chunks);
      chunks.push(buffer.subarray(0, bytesRead));
      total += bytesRead;
    }
    const reason = `the file is larger than the limit of ${maxBytes / 2 ** 20} MiB`;
    throw new SshError('EFBIG', reason, { operation: 'read', path });
  } finally {
    await file.close();
  }
}
