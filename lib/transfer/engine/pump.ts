// Starts the addon's pumps, which move bytes between two open files.
import { addon } from '../../addon/binding';
import { toError } from '../../addon/failures';
import type {
  LocalEnd,
  NativeAttributes,
  NativeFailure,
  PumpOptions,
  PumpResult,
  SocketHandle,
} from '../../addon/operations';
import type { CallContext, SessionThread } from '../../addon/session-thread';
import type { OpenFile } from '../../protocol/sftp/open-file';
import { Stats } from '../../protocol/sftp/stats';
import { AbortScope } from '../../util/abort';
import type { ByteRange, ChunkFeed } from './chunks';
import type { Job } from './job';
import type { Input, Output, RemoteOutput } from './sides';

export interface PumpTask {
  from: Buffer;
  to: Buffer;
  size: number;
  /** Pages of zeros are to stay holes. */
  sparse: boolean;
  signal: AbortSignal;
  /** The byte ranges to transfer or, for a whole file, a progress callback. */
  portion: ChunkFeed | ((bytes: number) => void);
  /**
   * Called with a remote source's attributes, as its open handle reports them, before any of its
   * bytes is stored.
   */
  onOpened(stats: Stats): void;
}

function openSocketPair(context: CallContext): [SocketHandle, SocketHandle] {
  try {
    return addon.openSocketPair();
  } catch (failure) {
    throw toError(failure as NativeFailure, context);
  }
}

function prepare(
  job: Job,
  thread: SessionThread,
  { local, sequential, rate, hasOldBytes }: LocalEnd & Pick<Output, 'hasOldBytes'>,
  task: PumpTask,
  path: Buffer,
): [PumpOptions, CallContext] {
  const { size, sparse, signal, portion } = task;
  const { concurrency, requestSize } = job.options;
  const feed = typeof portion === 'function' ? undefined : thread.newId();
  let asked = 0;
  const onEvent = (kind: string, value: unknown): void => {
    if (kind === 'opened')
      return value ? task.onOpened(new Stats(value as NativeAttributes)) : undefined;
    if (typeof portion === 'function')
      return kind === 'progress' ? portion(value as number) : undefined;
    if (kind === 'arrived') portion.arrived(value as ByteRange[]);
    if (kind !== 'wantsChunk') return;
    const [start, end] = portion.chunk(asked++) ?? [];
    thread.post('transfer.feed', { feed: feed!, start, end });
  };
  return [
    {
      local,
      sequential,
      queue: job.id,
      rate,
      size,
      feed,
      concurrency,
      requestSize,
      sparse,
      hasOldBytes,
    },
    { ...job.context(path, signal), cancellable: true, onEvent },
  ];
}

function download(job: Job, file: OpenFile, sink: LocalEnd, task: PumpTask): Promise<PumpResult> {
  const { thread, profile } = file.client;
  const [args, context] = prepare(job, thread, sink, task, task.from);
  return file.call('transfer.download', { ...args, statsAfterReads: profile.isKnown }, context);
}

async function upload(
  job: Job,
  source: LocalEnd,
  output: RemoteOutput & Output,
  task: PumpTask,
): Promise<PumpResult> {
  const { file, path } = output;
  const stripes = path && !source.sequential ? output.stripes : undefined;
  const id = file.client.thread.newId();
  const [args, context] = prepare(job, file.client.thread, source, task, task.to);
  const onEvent = (kind: string, value: unknown): void =>
    kind === 'windowBound' ? stripes?.join(id, path!) : context.onEvent!(kind, value);
  const pumping = file.call('transfer.upload', { ...args, upload: id }, { ...context, onEvent });
  if (stripes?.isEager) stripes.join(id, path!);
  const result = await pumping;
  if (stripes) output.alsoAwait(stripes.release());
  return result;
}

/**
 * Copies from server to server: a download pump writes to a socket pair, and an upload pump reads
 * from it.
 */
async function relay(
  job: Job,
  file: OpenFile,
  output: RemoteOutput & Output,
  task: PumpTask,
): Promise<PumpResult> {
  const { portion } = task;
  const [near, far] = openSocketPair(job.context(task.from));
  const scope = new AbortScope(task.signal);
  const { signal } = scope;
  const withoutArrivals =
    typeof portion === 'function' ? () => {} : { ...portion, arrived: () => {} };
  const pumps = [
    download(
      job,
      file,
      { local: near, sequential: true },
      { ...task, sparse: false, signal, portion: withoutArrivals },
    ),
    upload(job, { local: far, sequential: true, rate: job.rate }, output, {
      ...task,
      signal,
    }),
  ];
  const outcomes = await Promise.allSettled(
    pumps.map((pump) =>
      pump.catch((error: unknown) => {
        scope.fail(error);
        throw error;
      }),
    ),
  );
  scope.dispose();
  const failures = outcomes.flatMap((outcome) =>
    outcome.status === 'rejected' ? [outcome.reason as { code?: string }] : [],
  );
  // When one pump fails, the other sees a broken socket. The first error is the one to report.
  if (failures.length > 0)
    throw (failures.find(({ code }) => !['EPIPE', 'ECONNRESET', 'FILE_CHANGED'].includes(code!)) ??
      failures[0]) as Error;
  return { ...(await pumps[0]!), bytes: (await pumps[1]!).bytes };
}

export function runPumps(
  job: Job,
  input: Input,
  output: Output,
  task: PumpTask,
): Promise<PumpResult> {
  if ('local' in input)
    return upload(job, { ...input, rate: job.rate }, output as RemoteOutput & Output, task);
  if ('local' in output) return download(job, input.file, { ...output, rate: job.rate }, task);
  return relay(job, input.file, output, task);
}
