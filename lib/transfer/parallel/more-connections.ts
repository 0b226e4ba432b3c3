// download() and upload() with `connections`. They use copy()'s lanes and chunks, and the caller's
// own session is the first lane.
import { withSftpCommand } from '../../protocol/channel/server-profile';
import { abortError, ignore, onAbort } from '../../util/abort';
import { Pool } from '../../util/pool';
import type { Job } from '../engine/job';
import type { Lane } from '../engine/sides';
import { StripePool } from '../engine/stripes';
import type { TransferSetup } from '../engine/transfer';
import { newStoredCopy } from './checkpoint-file';
import { LocalCopySide, RemoteCopySide } from './copy-sides';
import { CopyState } from './copy-state';
import {
  DEFAULT_RETRIES,
  LANE_LOAD,
  LanePool,
  MAX_STARTUPS,
  type OpenLane,
  startLane,
} from './lanes';
import { type CopyRun, TrackedFile } from './tracked-file';

async function openAnotherLane(first: Lane, signal: AbortSignal): Promise<OpenLane> {
  const { connection, close } = await first.connection!.connectAgain!(signal);
  try {
    const microseconds = Math.round(first.client.roundTrip * 1000);
    const server = withSftpCommand(connection.profile, first.client.server.sftpCommand);
    return {
      ...(await startLane(connection, signal, microseconds, new StripePool(connection, server))),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

/**
 * Runs a transfer over a pool of lanes. A connection that cannot be opened only makes it slower.
 */
export async function withMoreConnections(
  job: Job,
  first: Lane,
  transfer: (setup: TransferSetup) => Promise<void>,
): Promise<void> {
  const connections = job.options.connections!;
  const startups = new Pool(MAX_STARTUPS);
  let unused: OpenLane | undefined = { ...first, close: async () => {} };
  const lanes = new LanePool({
    connections,
    retries: DEFAULT_RETRIES,
    async open(signal) {
      const own = unused;
      unused = undefined;
      return own ?? startups.run(() => openAnotherLane(first, signal));
    },
    progressCount: () => run.progressCount,
    onLoss: ignore,
    onFailure: (error) => job.fail(error),
  });
  onAbort(job.signal, () => lanes.stopOpening(abortError(job.signal)));
  const [local, server] = [new LocalCopySide(job), new RemoteCopySide(job, lanes.run)];
  const [source, target] = job.operation === 'upload' ? [local, server] : [server, local];
  const run: CopyRun = {
    job,
    state: new CopyState(newStoredCopy([], { path: '' })),
    options: { ...job.options, connections },
    target,
    hasAutoConnections: false,
    progressCount: 0,
  };
  try {
    await transfer({
      local,
      server,
      pool: new Pool(first.client.handles.maxJobs, LANE_LOAD * connections),
      copyFile: (file) => new TrackedFile(run, source, file).copy(),
      countProgress: () => void run.progressCount++,
    });
  } finally {
    await lanes.close();
  }
}
