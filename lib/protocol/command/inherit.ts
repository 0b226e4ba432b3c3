// stdio: 'inherit': joins a command to this process's own streams.
import type { Readable, Writable } from 'node:stream';
import { borrowTerminal } from '../../login/terminal/borrow';
import { ignore } from '../../util/abort';

/** One command at a time has stdin, because each byte can go to only one. */
let isStdinLent = false;

/** Pipes our stdin to a command's, or ends that if another has it. Returns what undoes this. */
export async function lendStdin(
  to: Writable,
  hasPty: boolean,
): Promise<(cutShort: boolean) => void> {
  if (isStdinLent) return (to.end(), ignore);
  isStdinLent = true;
  const giveBack = await borrowTerminal(hasPty ? 'screen' : 'lines');
  const end = (): void => void to.end();
  process.stdin.on('error', end).pipe(to);
  return (cutShort) => {
    process.stdin.off('error', end).unpipe(to);
    giveBack(cutShort);
    isStdinLent = false;
  };
}

/**
 * Writes a command's output to one of our streams, as fast as that takes it. pipe() would add
 * listeners for each command, and Node.js warns of more than ten.
 */
export async function passOn(
  from: Readable,
  to: Writable,
  onChunk: (chunk: Buffer) => void,
): Promise<void> {
  for await (const chunk of from as AsyncIterable<Buffer>) {
    onChunk(chunk);
    await new Promise<void>((resolve, reject) =>
      to.write(chunk, (error) => {
        if (!error) return resolve();
        // The stream emits the error next, which would end the process.
        if (to.listenerCount('error') === 0) to.once('error', ignore);
        reject(error);
      }),
    );
  }
}
