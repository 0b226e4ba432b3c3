import { Readable, Writable } from 'node:stream';
import type { CallContext } from '../../addon/session-thread';
import { type Abortable, ignore } from '../../util/abort';
import { nextTick } from '../../util/timers';
import * as check from '../../util/validate';
import { joined, settle } from '../channel/streams';
import { type Mode, toMode } from './attributes';
import { ifLeadsToDirectory, withExactCode } from './exact-codes';
import { type OpenFlags, openFlags } from './flags';
import type { OpenFile } from './open-file';
import { type PipelineOptions, readAhead, WriteBehind } from './pipeline';

/** The options that SFTP read streams and write streams share. */
export interface StreamOptions extends Abortable, PipelineOptions {
  /** How to open the file. Default `'r'` for reading, and `'w'` for writing. */
  flags?: OpenFlags | undefined;
  /** The encoding of the text that is read or written. */
  encoding?: BufferEncoding | undefined;
  /** The offset in the file of the first byte. Default 0. */
  start?: number | undefined;
  /** The size of the stream's buffer, in bytes. Default 256 KiB. */
  highWaterMark?: number | undefined;
}

/** The options of `sftp.createReadStream()`. */
export interface ReadStreamOptions extends StreamOptions {
  /** The offset of the last byte to read, which is included. Default: the end of the file. */
  end?: number | undefined;
}

/** The options of `sftp.createWriteStream()`. */
export interface WriteStreamOptions extends StreamOptions {
  /** The permission bits of a file that is created, less the server's umask. Default 0o666. */
  mode?: Mode | undefined;
}

export const STREAM_CHECKS = {
  flags: (value: unknown) => void openFlags(value as OpenFlags),
  encoding: check.encoding,
  start: check.offset,
  end: check.limit,
  mode: toMode,
  highWaterMark: check.offset,
  concurrency: check.count,
};

const HIGH_WATER_MARK = 256 << 10;

function whenClosed(stream: Readable | Writable, callback?: (error?: Error | null) => void): void {
  if (callback === undefined) return;
  check.callback(callback, 'callback');
  if (stream.closed) nextTick(callback, stream.errored);
  else stream.once('close', () => callback(stream.errored));
}

/**
 * A stream of a remote file's bytes. As with `fs.ReadStream`, `ready` is emitted when the file is
 * open, and a failure is an `error` event.
 */
export class SftpReadStream extends Readable {
  /** The number of bytes that have been read so far. */
  bytesRead = 0;
  #file?: OpenFile;
  #chunks?: AsyncGenerator<Buffer, void>;
  readonly #open: () => Promise<void>;
  readonly #context: CallContext;

  /** @internal */
  constructor(open: () => Promise<OpenFile>, options: ReadStreamOptions, context: CallContext) {
    check.ownConstruction(Boolean(context?.operation), new.target.name, 'sftp.createReadStream()');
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

  /** @internal */
  override _construct(done: (error?: Error) => void): void {
    settle(this.#open(), (error) => {
      done(error);
      if (!error) this.emit('ready');
    });
  }

  /** Stops reading and closes the file. `callback` is called once the stream has closed. */
  close(callback?: (error?: Error | null) => void): void {
    whenClosed(this, callback);
    this.destroy();
  }

  /** @internal */
  override _read(): void {
    let chunk: Buffer | undefined;
    const { client } = this.#file!;
    const reading = withExactCode(
      this.#chunks!.next(),
      client,
      this.#context.path as Buffer,
      this.#context,
      ifLeadsToDirectory,
    ).then(({ value }) => (chunk = value ?? undefined));
    settle(reading, (error) => {
      if (error) return void this.destroy(error);
      this.bytesRead += chunk?.length ?? 0;
      this.push(chunk ?? null);
    });
  }

  /** @internal */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#file?.close(this.#context).catch(ignore);
    done(error);
  }
}

/**
 * A stream into a remote file. `ready` is emitted when the file is open, and `finish` when the
 * server has acknowledged every byte and closed the file.
 */
export class SftpWriteStream extends Writable {
  #file?: OpenFile;
  #writer?: WriteBehind;
  readonly #open: () => Promise<void>;
  readonly #context: CallContext;

  /** @internal */
  constructor(open: () => Promise<OpenFile>, options: WriteStreamOptions, context: CallContext) {
    check.ownConstruction(Boolean(context?.operation), new.target.name, 'sftp.createWriteStream()');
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

  /** Writes what is buffered and closes the file. `callback` is called once the stream has closed. */
  close(callback?: (error?: Error | null) => void): void {
    whenClosed(this, callback);
    if (!this.writableEnded) this.end();
  }

  /** The number of bytes that the server has acknowledged so far. */
  get bytesWritten(): number {
    return this.#writer?.written ?? 0;
  }

  /** @internal */
  override _construct(done: (error?: Error) => void): void {
    settle(this.#open(), (error) => {
      done(error);
      if (!error) this.emit('ready');
    });
  }

  /** @internal */
  override _writev(chunks: { chunk: Buffer }[], done: (error?: Error) => void): void {
    settle(this.#writer!.write(joined(chunks)), done);
  }

  /** @internal */
  override _final(done: (error?: Error) => void): void {
    settle(
      this.#writer!.flush().then(() => this.#file!.close(this.#context)),
      done,
    );
  }

  /** @internal */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#file?.close(this.#context).catch(ignore);
    done(error);
  }
}
