// FileTransfer.send(): a stream whose bytes replace a file only when they are all there.
import { createReadStream, createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { type Readable, Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { settle } from '../protocol/channel/streams';
import { MAX_LINKS } from '../protocol/sftp/path-errors';
import { IN_PLACE_ADVICE, isForbidden } from '../transfer/engine/remote-target';
import { type Abortable, abortable, abortError, ignore, onAbort, waitBriefly } from '../util/abort';
import { hasCode, SftpError, SshError, withAdvice } from '../util/errors';
import { nameFromBytes, nameToBytes } from '../util/name-encoding';
import { dirname, type PathSyntax, resolve } from '../util/paths';
import { temporaryName } from '../util/temporary-names';
import type { FileEntry } from './entry';

/** The options of a FileTransfer's `send()`. */
export interface SendOptions extends Abortable {
  /** The number of bytes that will be written. If it is given, any other number is `EINVAL`. */
  size?: number | undefined;
  /** The file's permission bits. Default: those of the file that is replaced, or else 0o644. */
  mode?: number | undefined;
  /**
   * Writes the target itself, for servers that refuse temporary files or process them as uploads.
   */
  inPlace?: boolean | undefined;
}

/**
 * What a back end's `onSend()` is told. With `inPlace`, its path is the target itself, which may
 * exist.
 */
export interface BackEndSendOptions extends SendOptions {
  /** The permission bits to give the file. */
  mode: number;
  /**
   * The path of the file that the new one will replace. That file must be writable, and its owner
   * is passed on.
   */
  replaces?: string | undefined;
}

/** The methods of a back end that sending needs. */
export interface SendSteps {
  paths: PathSyntax;
  stat(path: string, follow: boolean): Promise<FileEntry>;
  readlink(path: string): Promise<string>;
  send(path: string, options: BackEndSendOptions): Promise<Writable>;
  receive(path: string): Promise<Readable>;
  rename(from: string, to: string): Promise<void>;
  remove(path: string): Promise<void>;
}

/**
 * The stream that the bytes are written to first, and the steps that make them the target or
 * discard them.
 */
interface SendTarget {
  sink: Writable;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

const temporaryFor = (path: string): string => nameFromBytes(temporaryName(nameToBytes(path)));

export class FileSender {
  #existing?: FileEntry;
  /** The target is known not to exist, so no old file can be lost. */
  #isAbsent = false;

  constructor(
    private readonly steps: SendSteps,
    private path: string,
    private readonly options: SendOptions,
  ) {}

  async start(): Promise<Writable> {
    await this.#followLinks();
    const type = this.#existing?.type;
    if (type === 'directory') throw this.#error('EISDIR', 'is a directory');
    if (type === 'other' || this.options.inPlace) return this.#streamTo(await this.#inPlace());
    const sendTarget = await this.#temporary().catch((error: unknown) => {
      if (isForbidden(error) || (this.#isAbsent && error instanceof SftpError))
        return this.#inPlace();
      throw error instanceof SftpError ? withAdvice(error, IN_PLACE_ADVICE) : error;
    });
    return this.#streamTo(sendTarget);
  }

  #error(code: string, reason: string): Error {
    return new SshError(code, reason, { operation: 'send', path: this.path });
  }

  async #followLinks(): Promise<void> {
    const { steps } = this;
    const look = (follow: boolean): Promise<FileEntry | undefined> =>
      steps.stat(this.path, follow).catch((error: unknown) => {
        this.#isAbsent = hasCode(error, 'ENOENT');
        if (this.#isAbsent || hasCode(error, 'UNSUPPORTED') || error instanceof SftpError)
          return undefined;
        throw error;
      });
    for (let links = 0; (this.#existing = await look(false))?.type === 'symlink'; links++) {
      if (links === MAX_LINKS) throw this.#error('ELOOP', 'too many symbolic links');
      const next = await steps.readlink(this.path).catch((error: unknown) => {
        if (!hasCode(error, 'UNSUPPORTED')) throw error;
      });
      if (next === undefined) return void (this.#existing = await look(true));
      // `..` stays: after a link only the file system knows where it leads.
      const folder = dirname(nameToBytes(this.path));
      this.path = nameFromBytes(resolve(folder, nameToBytes(next), steps.paths));
    }
  }

  #send(path: string, more: Partial<BackEndSendOptions>): Promise<Writable> {
    const { signal, size, mode = this.#existing?.mode ?? 0o644 } = this.options;
    return this.steps.send(path, { signal, size, mode, ...more });
  }

  async #temporary(): Promise<SendTarget> {
    const { steps, path } = this;
    const temporary = temporaryFor(path);
    const discard = (): Promise<void> => steps.remove(temporary);
    const sink = await this.#send(temporary, { replaces: this.#existing && path }).catch(
      async (error: unknown) => {
        await waitBriefly(discard());
        throw error;
      },
    );
    const commit = async (): Promise<void> => {
      try {
        await steps.rename(temporary, path);
      } catch (error) {
        if (!(error instanceof SftpError)) throw error;
        const spool = this.#spool();
        try {
          await pipeline(await steps.receive(temporary), spool.sink).catch(() => {
            throw withAdvice(error, `the temporary file could not be renamed; ${IN_PLACE_ADVICE}`);
          });
          await discard().catch(ignore);
          await spool.commit();
        } finally {
          await spool.discard();
        }
      }
    };
    return { sink, commit, discard };
  }

  async #inPlace(): Promise<SendTarget> {
    if (this.#existing?.type === 'file') return this.#spool();
    const removes = this.#isAbsent && !this.options.inPlace;
    return {
      sink: await this.#send(this.path, { inPlace: true }),
      commit: () => Promise.resolve(),
      discard: () => (removes ? this.steps.remove(this.path) : Promise.resolve()),
    };
  }

  /**
   * Collects the bytes in a local temporary file before they overwrite the target, which might be
   * their own source.
   */
  #spool(): SendTarget {
    const spool = temporaryFor(`${tmpdir()}/libssh-ts`);
    const discard = (): Promise<void> => rm(spool, { force: true });
    const commit = async (): Promise<void> => {
      const sink = await this.#send(this.path, { inPlace: true, signal: undefined });
      await pipeline(createReadStream(spool), sink);
      await discard();
    };
    return { sink: createWriteStream(spool, { flags: 'wx', mode: 0o600 }), commit, discard };
  }

  #streamTo(sendTarget: SendTarget): Writable {
    const { sink } = sendTarget;
    const { signal, size } = this.options;
    const sinkEnded = finished(sink);
    let sent = 0;
    let committing: Promise<void> | undefined;
    const wrongSize = (): Error =>
      this.#error('EINVAL', `${sent} bytes were sent, but size is ${size}`);
    const complete = async (): Promise<void> => {
      if (sent !== (size ?? sent)) throw wrongSize();
      sink.end();
      await abortable(sinkEnded, signal);
      // An abort is ignored from here on, because a rejection promises that the old file is still
      // there.
      stopListening();
      if (!stream.destroyed) await (committing = sendTarget.commit());
    };
    const cleanUp = async (): Promise<void> => {
      stopListening();
      if (await committing?.then(() => true, ignore)) return;
      sink.destroy();
      await waitBriefly(sinkEnded.catch(ignore).then(() => sendTarget.discard()));
    };
    const stream = new Writable({
      write(chunk: Buffer, _, next) {
        sent += chunk.length;
        if (sent > (size ?? Infinity)) next(wrongSize());
        else sink.write(chunk, next);
      },
      final: (next) => settle(complete(), next),
      destroy: (error, next) => settle(cleanUp(), () => next(error)),
    });
    const abort = (): void => void stream.destroy(abortError(signal!) as Error);
    const stopListening = onAbort(signal, abort);
    if (signal?.aborted) abort();
    sinkEnded.catch((error: Error) => stream.destroy(error));
    return stream;
  }
}
