// Node.js streams over a channel. The peer can make them fail at any time, so an 'error' that
// nobody listens for is not thrown.
import { Readable, Writable, type WritableOptions } from 'node:stream';
import { ignore } from '../../util/abort';
import { nextTick } from '../../util/timers';
import type { ChannelCore } from './core';
import type { ReceiveQueue } from './receive-queue';

export function readableOf(queue: ReceiveQueue, onDestroy?: () => void): Readable {
  const stream = new Readable({
    read: () => queue.read(),
    destroy(error, done) {
      queue.flow();
      onDestroy?.();
      done(error);
    },
  });
  queue.attach(stream.on('error', ignore));
  return stream;
}

/** Calls a stream's callback outside the promise, so that what it throws is not swallowed. */
export function settle(work: Promise<unknown>, done: (error?: Error) => void): void {
  work.then(
    () => nextTick(done),
    (error: Error) => nextTick(done, error),
  );
}

/** Joins the chunks that _writev() is given into one Buffer. */
export function joined(chunks: { chunk: Buffer }[]): Buffer {
  return chunks.length === 1 ? chunks[0]!.chunk : Buffer.concat(chunks.map(({ chunk }) => chunk));
}

/** Returns the `write`, `writev` and `final` options of a Writable that writes to a channel. */
export function writingTo(
  core: ChannelCore,
  isStderr = false,
): Pick<WritableOptions, 'write' | 'writev' | 'final'> {
  return {
    write: (chunk: Buffer, _, done) => settle(core.write(chunk, isStderr), done),
    writev: (chunks, done) => settle(core.write(joined(chunks), isStderr), done),
    final: (done) => settle(core.sendEof(), done),
  };
}

export function writableOf(core: ChannelCore): Writable {
  return new Writable({
    ...writingTo(core),
    highWaterMark: 256 * 1024,
    destroy(error, done) {
      // As with a pipe, the command sees its input end.
      if (!this.writableFinished) core.sendEof().catch(ignore);
      done(error);
    },
  }).on('error', ignore);
}
