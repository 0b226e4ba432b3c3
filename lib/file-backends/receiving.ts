// FileTransfer.receive(): a stream that ends only if its bytes are one version of the file.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { CLOCK_TICK, isRecent } from '../transfer/engine/source-check';
import { ignore, pause } from '../util/abort';
import { hasCode, SshError } from '../util/errors';
import { wallClock } from '../util/timers';
import type { FileEntry } from './entry';

/** Every back end reads a file up to this size in one read, so it cannot change halfway. */
const ONE_READ = 16 << 10;

export interface ReceiveSteps {
  stat(): Promise<FileEntry>;
  open(): Promise<Readable>;
}

/**
 * A catch() handler that turns a missing or unreadable file into undefined. A lost connection is
 * rethrown.
 */
function unlessGone(error: unknown): undefined {
  if (hasCode(error, 'ENOENT', 'EACCES', 'SFTP_FAILURE', 'UNSUPPORTED')) return undefined;
  throw error;
}

/**
 * Streams a file. If its size or time has changed by the end, or its time is too recent to tell, it
 * is read again. It must start with the same bytes, and any appended ones are passed on.
 */
export async function receiveChecked(before: FileEntry, steps: ReceiveSteps): Promise<Readable> {
  // Files in /proc report a size of 0 and differ at each read, so they are not checked.
  if (before.type !== 'file' || before.size === 0) return steps.open();
  const mtime = before.mtime.getTime();
  const isTooRecentToCompare = mtime % 1000 === 0 && isRecent(mtime);
  if (!isTooRecentToCompare && Math.abs(wallClock() - mtime) < CLOCK_TICK) await pause(CLOCK_TICK);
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
  // The source is destroyed first, because a generator that is waiting for it cannot be stopped.
  const destroy = stream._destroy.bind(stream);
  stream._destroy = (error, done) => {
    source.destroy();
    destroy(error, () => done(error));
  };
  return stream;
}
