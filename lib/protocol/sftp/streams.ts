import { Readable, Writable } from 'node:stream';
import type { CallContext } from '../../addon/session-thread';
import { type Abortable, ignore } from '../../util/abort';
import * as check from '../../util/validate';
import { joined, settle } from '../channel/streams';
import { type OpenFlags, openFlags } from './flags';
import type { OpenFile } from './open-file';
import { type PipelineOptions, readAhead, WriteBehind } from './pipeline';

export interface StreamOptions extends Abortable, PipelineOptions {
  flags?: OpenFlags | undefined;
  encoding?: BufferEncoding | undefined;
  /** The offset of the first byte. */
  start?: number | undefined;
  highWaterMark?: number | undefined;
}

export interface ReadStreamOptions extends StreamOptions {
  /** The offset of the last byte, which is included. */
  end?: number | undefined;
}

export interface WriteStreamOptions extends StreamOptions {
  mode?: number | undefined;
}

export const STREAM_CHECKS = {
  flags: (value: unknown) => void openFlags(value as OpenFlags),
  encoding: check.encoding,
  start: check.offset,
  end: check.limit,
  mode: check.mode,
  highWaterMark: check.offset,
  concurrency: check.count,
};

const HIGH_WATER_MARK = 256 << 10;

// As with the streams of node:fs, `ready` says that the file is open, and a failure is an `error`
// event; pipeline() takes care of it.

export class SftpReadStream extends Readable {
  bytesRead = 0;
  #file?: OpenFile;
  #chunks?: AsyncGenerator<Buffer, void>;
  readonly #open: () => Promise<void>;
  readonly #context: CallContext;

  /** @internal */
  constructor(open: () => Promise<OpenFile>, options: ReadStreamOptions, context: CallContext) {
    const {
      signal,
      encoding,
      highWaterMark = HIGH_WATER_MARK,
      start = 0,
      end = Infinity,
    } = options;
    if (start > end) throw check.invalidValue('options.start', 'must not be after options.end');
    super({ signal, encoding, highWaterMark });
    this.#context = context;
    this.#open = async () => {
      this.#file = await open();
      this.#chunks = readAhead(this.#file, start, end + 1, options, context);
    };
  }

  override _construct(done: (error?: Error) => void): void {
    settle(this.#open(), (error) => {
      done(error);
      if (!error) this.emit('ready');
    });
  }

  override _read(): void {
    let chunk: Buffer | undefined;
    const reading = this.#chunks!.next().then(({ value }) => (chunk = value ?? undefined));
    settle(reading, (error) => {
      if (error) return void this.destroy(error);
      this.bytesRead += chunk?.length ?? 0;
      this.push(chunk ?? null);
    });
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#file?.close(this.#context).catch(ignore);
    done(error);
  }
}

/** `finish` means that the server has acknowledged every byte, and has closed the file. */
export class SftpWriteStream extends Writable {
  #file?: OpenFile;
  #writer?: WriteBehind;
  readonly #open: () => Promise<void>;
  readonly #context: CallContext;

  /** @internal */
  constructor(open: () => Promise<OpenFile>, options: WriteStreamOptions, context: CallContext) {
    const { signal, encoding, highWaterMark = HIGH_WATER_MARK, start = 0 } = options;
    super({ signal, defaultEncoding: encoding, highWaterMark });
    this.#context = context;
    this.#open = async () => {
      this.#file = await open();
      this.#writer = new WriteBehind(
        this.#file,
        await this.#file.firstWriteAt(start, context),
        options,
        context,
      );
    };
  }

  /** Bytes that the server has acknowledged. */
  get bytesWritten(): number {
    return this.#writer?.written ?? 0;
  }

  override _construct(done: (error?: Error) => void): void {
    settle(this.#open(), (error) => {
      done(error);
      if (!error) this.emit('ready');
    });
  }

  override _writev(chunks: { chunk: Buffer }[], done: (error?: Error) => void): void {
    settle(this.#writer!.write(joined(chunks)), done);
  }

  override _final(done: (error?: Error) => void): void {
    settle(
      this.#writer!.flush().then(() => this.#file!.close(this.#context)),
      done,
    );
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#file?.close(this.#context).catch(ignore);
    done(error);
  }
}
