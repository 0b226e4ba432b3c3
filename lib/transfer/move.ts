// Runs the addon's pumps between two open files.
import { closeSync } from 'node:fs';
import { addon, type LocalEnd, type NativeFailure, type PumpOptions } from '../engine/addon';
import { toError } from '../engine/failures';
import type { CallContext, Link } from '../engine/link';
import { Scope } from '../util/abort';
import type { Range, Share } from './chunks';
import type { Job } from './job';
import type { Input, Output, RemoteOutput } from './sides';
import type { OpenFile } from '../sftp/open-file';

export interface Move {
  from: Buffer;
  to: Buffer;
  size: number;
  signal: AbortSignal;
  /** The chunks to move, or for the whole file what hears of the bytes so far. */
  portion: Share | ((bytes: number) => void);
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
  { local, sequential, rate }: LocalEnd,
  { size, signal, portion }: Move,
  path: Buffer,
): [PumpOptions, CallContext] {
  const { concurrency, requestSize } = job.options;
  const feed = typeof portion === 'function' ? undefined : link.newId();
  let asked = 0;
  const onEvent = (kind: string, value: unknown): void => {
    if (typeof portion === 'function')
      return kind === 'progress' ? portion(value as number) : undefined;
    if (kind === 'arrived') portion.arrived(value as Range[]);
    if (kind !== 'wantsChunk') return;
    const [start, end] = portion.chunk(asked++) ?? [];
    link.post('transfer.feed', { feed: feed!, start, end });
  };
  return [
    { local, sequential, rate, size, feed, concurrency, requestSize },
    { ...job.at(path, signal), cancellable: true, onEvent },
  ];
}

function download(job: Job, file: OpenFile, sink: LocalEnd, move: Move): Promise<number> {
  return file.call('transfer.download', ...prepare(job, file.client.link, sink, move, move.from));
}

async function upload(
  job: Job,
  source: LocalEnd,
  output: RemoteOutput & Output,
  move: Move,
): Promise<number> {
  const { file, path } = output;
  const stripes = path && !source.sequential ? output.stripes : undefined;
  const id = file.client.link.newId();
  const [args, context] = prepare(job, file.client.link, source, move, move.to);
  const onEvent = (kind: string, value: unknown): void =>
    kind === 'windowBound' ? stripes?.join(id, path!) : context.onEvent!(kind, value);
  const pumping = file.call('transfer.upload', { ...args, upload: id }, { ...context, onEvent });
  if (stripes?.isEager) stripes.join(id, path!);
  const bytes = await pumping;
  if (stripes) output.alsoAwait(stripes.release());
  return bytes;
}

/** From server to server: one pump fills a socket that the other empties. */
async function relay(job: Job, file: OpenFile, output: RemoteOutput, move: Move): Promise<number> {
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
      { ...move, signal, portion: unheard },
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
  return pumps[1]!;
}

/** Gives how many bytes it moved. */
export function move(job: Job, input: Input, output: Output, what: Move): Promise<number> {
  if ('local' in input)
    return upload(job, { ...input, rate: job.rate }, output as RemoteOutput, what);
  if ('local' in output) return download(job, input.file, { ...output, rate: job.rate }, what);
  return relay(job, input.file, output, what);
}
