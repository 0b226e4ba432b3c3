// FileTransfer.receive(): a stream that ends only if its bytes are one version of the file.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { CLOCK_TICK, isRecent } from '../transfer/engine/source-check';
import { ignore, pause } from '../util/abort';
import { hasCode, SshError } from '../util/errors';
import type { FileEntry } from './entry';

/** Every back end reads this much at once, so no change can come between its bytes. */
const ONE_READ = 16 << 10;

export interface ReceiveSteps {
  stat(): Promise<FileEntry>;
  open(): Promise<Readable>;
}

/** For catch(): undefined where the file is gone or closed to us, which a lost connection is not. */
function unlessGone(error: unknown): undefined {
  if (hasCode(error, 'ENOENT', 'EACCES', 'SFTP_FAILURE', 'UNSUPPORTED')) return undefined;
  throw error;
}

/**
 * Where the file's size or time has changed, or is too recent to tell, the file is read a second
 * time. That must start with the same bytes, and what follows them was appended and is passed on.
 */
export async function receiveChecked(before: FileEntry, steps: ReceiveSteps): Promise<Readable> {
  // A size of 0 says nothing, as in /proc, whose files differ at each read.
  if (before.type !== 'file' || before.size === 0) return steps.open();
  const mtime = before.mtime.getTime();
  const isTooRecentToCompare = mtime % 1000 === 0 && isRecent(mtime);
  if (!isTooRecentToCompare && Math.abs(Date.now() - mtime) < CLOCK_TICK) await pause(CLOCK_TICK);
  let source = (await steps.open()).on('error', ignore);

  async function* chunks(): AsyncGenerator<Buffer> {
    const [first, second] = [createHash('sha256'), createHash('sha256')];
    let left = 0;
    for await (const chunk of source as AsyncIterable<Buffer>) {
      first.update(chunk);
      left += Buffer.byteLength(chunk);
      yield chunk;
    }
    const after = (await steps.stat().catch(unlessGone)) ?? before;
    const hasChanged = after.size !== before.size || after.mtime.getTime() !== mtime;
    if (!hasChanged && !(isTooRecentToCompare && before.size > ONE_READ)) return;

    const changed = (): Error =>
      new SshError('FILE_CHANGED', 'the file changed while it was being read', {
        operation: 'receive',
        path: before.path,
      });
    const again = await steps.open().catch(unlessGone);
    if (!again && hasChanged) throw changed();
    if (!again) return;
    const expected = first.digest('hex');
    const matches = (): boolean => left === 0 && second.copy().digest('hex') === expected;
    for await (const chunk of (source = again) as AsyncIterable<Buffer>) {
      const known = Math.min(left, chunk.length);
      second.update(chunk.subarray(0, known));
      left -= known;
      if (known === chunk.length) continue;
      if (!matches()) throw changed();
      yield chunk.subarray(known);
    }
    if (!matches()) throw changed();
  }
  const stream = Readable.from(chunks(), { objectMode: false });
  // The generator may be waiting for the source, and would not hear of the end before that answers.
  const destroy = stream._destroy.bind(stream);
  stream._destroy = (error, done) => {
    source.destroy();
    destroy(error, () => done(error));
  };
  return stream;
}
