// Runs the addon's pumps between two open files.
import { closeSync } from 'node:fs';
import {
  addon,
  type LocalEnd,
  type NativeAttributes,
  type NativeFailure,
  type PumpOptions,
  type PumpResult,
} from '../engine/addon';
import { toError } from '../engine/failures';
import type { CallContext, Link } from '../engine/link';
import { Stats } from '../sftp/stats';
import { Scope } from '../util/abort';
import type { Range, Share } from './chunks';
import type { Job } from './job';
import type { Input, Output, RemoteOutput } from './sides';
import type { OpenFile } from '../sftp/open-file';

export interface Move {
  from: Buffer;
  to: Buffer;
  size: number;
  /** Pages of zeros are to stay holes. */
  sparse: boolean;
  signal: AbortSignal;
  /** The byte ranges to transfer or, for a whole file, a progress callback. */
  portion: Share | ((bytes: number) => void);
  /** Gets a remote source's attributes, as the open file has them, before any of its bytes count. */
  onOpened(stats: Stats): void;
}

export function openSocketPair(context: CallContext): [number, number] {
  try {
    return addon.openSocketPair();
  } catch (failure) {
    throw toError(failure as NativeFailure, context);
  }
}

function prepare(
  job: Job,
  link: Link,
  { local, sequential, rate, hasOldBytes }: LocalEnd & Pick<Output, 'hasOldBytes'>,
  move: Move,
  path: Buffer,
): [PumpOptions, CallContext] {
  const { size, sparse, signal, portion } = move;
  const { concurrency, requestSize } = job.options;
  const feed = typeof portion === 'function' ? undefined : link.newId();
  let asked = 0;
  const onEvent = (kind: string, value: unknown): void => {
    if (kind === 'opened')
      return value ? move.onOpened(new Stats(value as NativeAttributes)) : undefined;
    if (typeof portion === 'function')
      return kind === 'progress' ? portion(value as number) : undefined;
    if (kind === 'arrived') portion.arrived(value as Range[]);
    if (kind !== 'wantsChunk') return;
    const [start, end] = portion.chunk(asked++) ?? [];
    link.post('transfer.feed', { feed: feed!, start, end });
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
    { ...job.at(path, signal), cancellable: true, onEvent },
  ];
}

function download(job: Job, file: OpenFile, sink: LocalEnd, move: Move): Promise<PumpResult> {
  const { link, profile } = file.client;
  const [args, context] = prepare(job, link, sink, move, move.from);
  return file.call('transfer.download', { ...args, statsAfterReads: profile.isKnown }, context);
}

async function upload(
  job: Job,
  source: LocalEnd,
  output: RemoteOutput & Output,
  move: Move,
): Promise<PumpResult> {
  const { file, path } = output;
  const stripes = path && !source.sequential ? output.stripes : undefined;
  const id = file.client.link.newId();
  const [args, context] = prepare(job, file.client.link, source, move, move.to);
  const onEvent = (kind: string, value: unknown): void =>
    kind === 'windowBound' ? stripes?.join(id, path!) : context.onEvent!(kind, value);
  const pumping = file.call('transfer.upload', { ...args, upload: id }, { ...context, onEvent });
  if (stripes?.isEager) stripes.join(id, path!);
  const result = await pumping;
  if (stripes) output.alsoAwait(stripes.release());
  return result;
}

/** From server to server: one pump fills a socket that the other empties. */
async function relay(
  job: Job,
  file: OpenFile,
  output: RemoteOutput & Output,
  move: Move,
): Promise<PumpResult> {
  const { portion } = move;
  const [near, far] = openSocketPair(job.at(move.from));
  const scope = new Scope(move.signal);
  const { signal } = scope;
  const unheard = typeof portion === 'function' ? () => {} : { ...portion, arrived: () => {} };
  const pumps = [
    download(
      job,
      file,
      { local: { descriptor: near }, sequential: true },
      { ...move, sparse: false, signal, portion: unheard },
    ),
    upload(job, { local: { descriptor: far }, sequential: true, rate: job.rate }, output, {
      ...move,
      signal,
    }),
  ];
  // The pumps have duplicates, so the second sees the end when the first is done.
  [near, far].forEach(closeSync);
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
  // One pump's end of the socket breaks when the other has failed.
  if (failures.length > 0)
    throw (failures.find(({ code }) => !['EPIPE', 'ECONNRESET', 'FILE_CHANGED'].includes(code!)) ??
      failures[0]) as Error;
  return { ...(await pumps[0]!), bytes: (await pumps[1]!).bytes };
}

export function move(job: Job, input: Input, output: Output, what: Move): Promise<PumpResult> {
  if ('local' in input)
    return upload(job, { ...input, rate: job.rate }, output as RemoteOutput & Output, what);
  if ('local' in output) return download(job, input.file, { ...output, rate: job.rate }, what);
  return relay(job, input.file, output, what);
}
