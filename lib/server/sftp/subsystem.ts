import type { Readable } from 'node:stream';
import { getSystemErrorMap } from 'node:util';
import type { ChannelCore } from '../../protocol/channel/core';
import { FX, FXP } from '../../protocol/sftp/packet-types';
import { ignore } from '../../util/abort';
import { uint32, WireReader } from '../../util/wire';
import { type Reply, status } from './encoding';
import { BadMessage, MAX_PACKET, type SftpRequests } from './requests';

/**
 * The most replies that may be unsent. Beyond that no more requests are read, which stalls a client
 * that does not read.
 */
const MAX_UNSENT = 16;
const STATUS_OF_CODE: Record<string, number | undefined> = {
  ENOENT: FX.NO_SUCH_FILE,
  ENOTDIR: FX.NO_SUCH_FILE,
  ELOOP: FX.NO_SUCH_FILE,
  EACCES: FX.PERMISSION_DENIED,
  EPERM: FX.PERMISSION_DENIED,
  EROFS: FX.PERMISSION_DENIED,
  ENOTSUP: FX.OP_UNSUPPORTED,
  ENOSYS: FX.OP_UNSUPPORTED,
};

/** Splits a stream into SFTP packets. It throws BadMessage at a length that no packet can have. */
async function* packetsOf(input: Readable): AsyncGenerator<Buffer> {
  let pieces: Buffer[] = [];
  let [held, needed] = [0, 4];
  for await (const chunk of input as AsyncIterable<Buffer>) {
    pieces.push(chunk);
    if ((held += chunk.length) < needed) continue;
    let bytes = pieces.length === 1 ? chunk : Buffer.concat(pieces);
    for (needed = 4; bytes.length >= needed; needed = 4) {
      const length = bytes.readUInt32BE();
      if (length < 5 || length > MAX_PACKET) throw new BadMessage();
      if (bytes.length < (needed += length)) break;
      yield bytes.subarray(4, needed);
      bytes = bytes.subarray(needed);
    }
    [pieces, held] = [[bytes], bytes.length];
  }
}

/**
 * Converts an error to a status reply. Only the code's standard text is sent, because the error's
 * own message may reveal a real path.
 */
function statusOf(error: unknown, report: (error: unknown) => void): Reply {
  if (error instanceof BadMessage) return status(FX.BAD_MESSAGE, 'Bad message');
  const code = (error as { code?: unknown } | undefined)?.code;
  const meaning = [...getSystemErrorMap().values()].find(([name]) => name === code)?.[1];
  if (!meaning) report(error);
  return status(STATUS_OF_CODE[String(code)] ?? FX.FAILURE, meaning ?? 'Failure');
}

/** Serves SFTP version 3 until the client's EOF, and returns the exit code. Requests run in order, except that reads overlap. */
export async function serveSftp(
  input: Readable,
  core: ChannelCore,
  requests: SftpRequests,
  report: (error: unknown) => void,
): Promise<number> {
  const unsent: Promise<unknown>[] = [];
  let made: Promise<unknown> = Promise.resolve();
  const send = (id: Buffer, [type, ...fields]: Reply): Promise<void> => {
    const length = fields.reduce((sum, field) => sum + field.length, 1 + id.length);
    return core.writeAll([uint32(length), Buffer.of(type), id, ...fields]).catch(ignore);
  };
  try {
    for await (const packet of packetsOf(input)) {
      if (core.ended) break;
      const [type, id] = [packet[0]!, packet.subarray(1, 5)];
      if (type !== FXP.READ) await made;
      const reply =
        type === FXP.INIT
          ? undefined
          : requests
              .run(type, new WireReader(packet.subarray(5)))
              .catch((error: unknown) => statusOf(error, report));
      // The promise is wrapped in an object, so that the next reply waits only until this one is
      // queued, not until it is sent.
      const posted = made.then(async () => ({
        sending: reply
          ? send(id, await reply)
          : send(uint32(3), [FXP.VERSION, requests.extensions]),
      }));
      made = posted;
      unsent.push(posted.then(({ sending }) => sending));
      if (type !== FXP.READ) await made;
      if (unsent.length >= MAX_UNSENT) await unsent.shift();
    }
    return 0;
  } catch (error) {
    if (error instanceof BadMessage) return 1;
    throw error;
  } finally {
    await made;
    await Promise.all(requests.closeAll().map((closing) => closing.catch(report)));
  }
}
