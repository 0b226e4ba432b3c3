// Moves one file in chunks, over several lanes at once.
import { AbortScope, ignore } from '../../util/abort';
import { hasCode, SftpError } from '../../util/errors';
import type { Chunks } from './chunks';
import type { Job } from './job';
import type { Input, Lane, LaneRequest, Output } from './sides';

export interface LaneWork {
  chunks: Chunks;
  input: Input;
  output: Output;
  laneRequest: LaneRequest;
  /** The most lanes to use. */
  lanes: number;
  /** Moves chunks between two open files until none is left. */
  pump(input: Input, output: Output, signal: AbortSignal): Promise<void>;
  /** Opens both files again, by another lane. */
  reopen(
    laneRequest: LaneRequest,
    use: (input: Input, output: Output) => Promise<void>,
  ): Promise<void>;
}

/**
 * Copies a file's chunks over the caller's lane and over helper lanes, until all have arrived. A
 * helper's failure is ignored, because its chunks are handed out again.
 */
export async function copyOverLanes(job: Job, work: LaneWork): Promise<void> {
  const { chunks, input, output } = work;
  const scope = new AbortScope(job.signal);
  const { signal } = scope;
  const byOtherLane = (laneRequest: LaneRequest): Promise<void> =>
    work.reopen(laneRequest, (from, to) => work.pump(from, to, signal));
  const own = [input, output].flatMap((end): Lane[] => ('lane' in end ? [end.lane] : []));
  const addHelper = (): Promise<void> => byOtherLane({ ...work.laneRequest, signal }).catch(ignore);

  const helpers = Array.from({ length: Math.min(work.lanes, chunks.waiting) - 1 }, addHelper);
  try {
    let isLost = false;
    while (!chunks.isComplete) {
      if (chunks.waiting === 0) await chunks.whenChanged(signal);
      else if (isLost) await byOtherLane({ weight: 0, signal });
      else {
        await work.pump(input, output, signal).catch((error: unknown) => {
          const isLoss =
            hasCode(error, 'CONNECTION_LOST') || own.some(({ client }) => client.isClosed);
          // With one lane, the caller's own retry opens the files again.
          if (error instanceof SftpError || !isLoss || work.lanes === 1) throw error;
          isLost = true;
          helpers.push(addHelper());
        });
      }
    }
    job.throwIfAborted();
  } finally {
    scope.fail(new Error('the file needs no more help'));
    scope.dispose();
    await Promise.all(helpers);
  }
}
