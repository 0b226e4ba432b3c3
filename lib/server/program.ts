import { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { ChannelCore } from '../protocol/channel/core';
import { signalName } from '../protocol/channel/requests';
import { readableOf, writingTo } from '../protocol/channel/streams';
import { abortable, ignore, startTimer } from '../util/abort';
import * as check from '../util/validate';
import { strings, uint32 } from '../util/wire';
import type { Program, ProgramRequest } from './options';
import type { Peer } from './peer';

/**
 * How long EOF waits for the exit status, in milliseconds. The status should go first, because
 * Dropbear's client does not wait for it after EOF.
 */
const EOF_DELAY = 1000;

type Exit = [request: string, fields: Buffer];

function encodeExit(result: Awaited<ReturnType<Program>>): Exit {
  if (typeof result === 'object' && result !== null && 'signal' in result) {
    return [
      'exit-signal',
      Buffer.concat([strings(signalName(result.signal)), Buffer.of(0), strings('', '')]),
    ];
  }
  // Any other result counts as success, such as the stream that a one-line handler returns by
  // accident.
  if (typeof result !== 'number') return ['exit-status', uint32(0)];
  check.integer(0, 2 ** 32 - 1)(result, 'an exit code');
  return ['exit-status', uint32(result)];
}

/** Runs an exec, shell or subsystem handler on a channel, and ends that with its exit status. */
export async function runProgram(
  peer: Peer,
  core: ChannelCore,
  program: Program,
  about: Omit<ProgramRequest, 'stdin' | 'stdout' | 'stderr'>,
): Promise<void> {
  const { signal } = about;
  let open = 2;
  let stopTimer: () => void = ignore;
  const [stdout, stderr] = [false, true].map((isStderr) =>
    new Writable({
      ...writingTo(core, isStderr),
      highWaterMark: 256 * 1024,
      final(done) {
        // SSH has a single EOF for stdout and stderr, so it is sent when both have ended.
        if (--open === 0)
          stopTimer = startTimer(EOF_DELAY, () => void core.sendEof().catch(ignore));
        done();
      },
    }).on('error', ignore),
  ) as [Writable, Writable];
  const sources = new Set<NodeJS.ReadableStream>();
  for (const stream of [stdout, stderr])
    stream
      .on('pipe', (source) => sources.add(source))
      .on('unpipe', (source) => sources.delete(source));
  const stdin = readableOf(core.stdout);
  core.stderr.drainTo(ignore);

  const exit = await peer.ask(async () => {
    try {
      return encodeExit(await program({ ...about, stdin, stdout, stderr }));
    } catch (error) {
      // The handler's streams fail when the client goes away, which is not reported as the
      // handler's error.
      if (signal.aborted) return undefined;
      throw error;
    }
  }, undefined);
  // Streams that the handler has piped to the client are part of its output, so they are awaited.
  if (exit)
    await abortable(
      Promise.allSettled([...sources].map((source) => finished(source, { writable: false }))),
      signal,
    ).catch(ignore);
  await Promise.allSettled(
    [stdout, stderr].map((stream) => finished(stream.writableEnded ? stream : stream.end())),
  );
  stopTimer();
  if (!core.ended) core.notice(...(exit ?? encodeExit(1)));
  await core.sendEof().catch(ignore);
  core.close();
  stdin.destroy();
}
