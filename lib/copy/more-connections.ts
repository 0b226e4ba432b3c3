// download() and upload() with `connections`: a copy's lanes and chunks, with the caller's own session as the first lane.
import { randomBytes } from 'node:crypto';
import { SftpClient } from '../sftp/client';
import type { Lifecycle } from '../session/lifecycle';
import type { Job } from '../transfer/job';
import type { Lane } from '../transfer/sides';
import { StripePool } from '../transfer/stripes';
import type { Engine } from '../transfer/transfer';
import { abortError, ignore, onAbort } from '../util/abort';
import { Pool } from '../util/pool';
import type { OpenLane } from './dialer';
import { DEFAULT_RETRIES, LANE_LOAD, LanePool } from './lanes';
import { Ledger } from './ledger';
import { LocalPlace, RemotePlace } from './places';
import { type CopyRun, TrackedFile } from './tracked-file';

/** sshd refuses some connections once more than ten are logging in. */
const MAX_STARTUPS = 8;

async function openTwin(session: Lifecycle, first: Lane, signal: AbortSignal): Promise<OpenLane> {
  try {
    await session.login({ signal });
    const connection = session.ready('transfer');
    // While others start, a connection would take the load for distance.
    connection.link.post('session.roundTrip', {
      microseconds: Math.round(first.client.roundTrip * 1000),
    });
    const client = await SftpClient.open(connection, signal);
    return {
      connection,
      client,
      stripes: new StripePool(connection),
      close: () => session.close(),
    };
  } catch (error) {
    await session.close();
    throw error;
  }
}

/** A connection that cannot be opened costs only its share of the speed. */
export async function withMoreConnections(
  job: Job,
  first: Lane,
  twin: () => Lifecycle,
  transfer: (engine: Engine) => Promise<void>,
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
      return own ?? startups.run(() => openTwin(twin(), first, signal));
    },
    headway: () => run.headway,
    onLoss: ignore,
    onFailure: (error) => job.fail(error),
  });
  onAbort(job.signal, () => lanes.stopOpening(abortError(job.signal)));
  const [here, server] = [new LocalPlace(job), new RemotePlace(job, lanes.run)];
  const [source, target] = job.operation === 'upload' ? [here, server] : [server, here];
  const id = randomBytes(6).toString('hex');
  const unsaved = { id, sources: [], target: { path: '' }, options: {}, needs: [], files: [] };
  const run: CopyRun = {
    job,
    ledger: new Ledger(unsaved, undefined, false, ignore),
    options: { ...job.options, connections },
    target,
    isThrifty: false,
    headway: 0,
  };
  try {
    await transfer({
      here,
      server,
      pool: new Pool(first.client.handles.places, LANE_LOAD * connections),
      copyFile: (file) => new TrackedFile(run, source, file).copy(),
      onHeadway: () => void run.headway++,
    });
  } finally {
    await lanes.close();
  }
}
