import type { Readable } from 'node:stream';
import { abortable, type Abortable, throwIfAborted } from '../../util/abort';
import * as check from '../../util/validate';

/** The options of `lines()`. */
export interface LinesOptions extends Abortable {
  /** The output to read. Default `'stdout'`. */
  from?: 'stdout' | 'stderr' | undefined;
  /** The most bytes in one line. A longer one is `MAX_BUFFER`. Default 1 MiB. */
  maxLength?: number | undefined;
}

export const LINES_CHECKS = {
  from: check.oneOf('stdout', 'stderr'),
  maxLength: check.integer(1, 256 << 20),
};

const [LF, CR] = [0x0a, 0x0d];

/** Yields a stream's lines as UTF-8, without their LF or CR LF. It reads only as they are taken. */
export async function* linesOf(
  stream: Readable,
  { maxLength = 1 << 20, signal }: LinesOptions,
  fail: (code: string, reason: string) => Error,
): AsyncGenerator<string, void> {
  const tooLong = (): Error =>
    fail(
      'MAX_BUFFER',
      `a line is over maxLength (${maxLength} bytes); raise it, or read the stream`,
    );
  let [pieces, length]: [Buffer[], number] = [[], 0];
  const takeLine = (): string => {
    const bytes = pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
    const end = length - Number(bytes.at(-1) === CR);
    if (end > maxLength) throw tooLong();
    [pieces, length] = [[], 0];
    return bytes.toString('utf8', 0, end);
  };

  const chunks = stream[Symbol.asyncIterator]() as AsyncIterator<Buffer | string>;
  for (let next; !(next = await abortable(chunks.next(), signal)).done;) {
    const chunk = typeof next.value === 'string' ? Buffer.from(next.value) : next.value;
    for (let start = 0; start < chunk.length;) {
      const found = chunk.indexOf(LF, start);
      const end = found < 0 ? chunk.length : found;
      pieces.push(chunk.subarray(start, end));
      length += end - start;
      start = end + 1;
      if (found >= 0) yield takeLine();
      else if (length > maxLength + 1) throw tooLong();
      throwIfAborted(signal);
    }
  }
  if (length > 0) yield takeLine();
}
