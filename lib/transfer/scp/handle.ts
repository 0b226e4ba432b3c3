import { inspect } from 'node:util';
import type { CallContext } from '../../addon/session-thread';
import { type Time, toSeconds } from '../../protocol/sftp/attributes';
import { isSafeName } from '../../protocol/sftp/listing';
import { system } from '../../system/system';
import { type Abortable, ignore } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { type RemotePath, remotePath } from '../../util/paths';
import { printable } from '../../util/text';
import * as check from '../../util/validate';
import { ScpClient } from './client';

/** What the sending side announces next. A file or a directory must then be accepted or denied. */
export type ScpRequest =
  | {
      /** A file follows, or the entries of a directory. */
      type: 'file' | 'directory';
      /** The entry's name, without its directory. */
      name: string;
      /** The name's bytes, for one that is not UTF-8. */
      rawName: Buffer;
      /** The file's size in bytes. */
      size: number;
      /** The entry's permission bits. */
      mode: number;
      /** The modification time, with `preserveTimes`. */
      mtime?: Date;
      /** The access time, with `preserveTimes`. */
      atime?: Date;
    }
  | {
      /** The sender could not read something, and goes on. */
      type: 'warning';
      /** The sender's text. */
      message: string;
    }
  | {
      /** The current directory has no more entries. */
      type: 'end-directory';
    }
  | {
      /** The sender has finished. */
      type: 'end';
    };

/** The times to give a file or a directory that is pushed. */
export interface ScpTimes extends Abortable {
  /** The modification time. Default: the time of writing. */
  mtime?: Time | undefined;
  /** The access time. Default: `mtime`. */
  atime?: Time | undefined;
}

/** Writes permission bits as SCP does, 0o644 as `'0644'`, like libssh's `ssh_scp_string_mode`. */
export function formatScpMode(mode: number): string {
  check.mode(mode, 'mode');
  return (mode & 0o7777).toString(8).padStart(4, '0');
}

/**
 * Reads permission bits as SCP writes them, `'0644'` as 0o644, like libssh's
 * `ssh_scp_integer_mode`.
 */
export function parseScpMode(mode: string): number {
  check.text(mode, 'mode');
  if (!/^0?[0-7]{1,4}$/.test(mode))
    throw check.invalidValue('mode', 'must be up to four octal digits');
  return parseInt(mode, 8);
}

/**
 * Whether SCP can send a name. libssh would silently cut one at a slash, and rewrite a line break.
 */
export const isScpName = (name: Buffer): boolean =>
  isSafeName(name) && !name.includes('\n') && name.length <= 1024;

const checkTime: check.Check = (value, name) => void toSeconds(value as Time, name);

const WRITE_PIECE = 512 << 10;

/**
 * The SCP protocol step by step, as libssh's `ssh_scp_*` functions have it. Get one from
 * `session.scp.open()`. Calls run in the order in which they are made.
 */
export class ScpHandle implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  readonly #client: ScpClient;
  readonly #path: Buffer;
  #state: 'writable' | 'writing' | 'readable' | 'requested' | 'reading' | 'ended';
  #offered?: 'file' | 'directory';
  #remaining = 0;
  /** What readString() has received beyond its line. */
  #unread: Buffer = Buffer.alloc(0);
  #pending = 0;
  #turn: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(client: ScpClient, path: Buffer, writing: boolean) {
    check.ownConstruction(client instanceof ScpClient, new.target.name, 'session.scp.open()');
    this.#client = client;
    this.#path = path;
    this.#state = writing ? 'writable' : 'readable';
  }

  #step<Result>(
    operation: string,
    states: string[],
    options: Abortable | undefined,
    work: (context: CallContext) => Promise<Result>,
  ): Promise<Result> {
    const context = { operation, path: this.#path, signal: check.options(options, {}).signal };
    const run = async (): Promise<Result> => {
      if (this.#client.isClosed || states.includes(this.#state)) return work(context);
      throw this.#client.channel.thread.fail(
        'INVALID_STATE',
        `not possible while the handle is ${this.#state}`,
        context,
      );
    };
    this.#pending++;
    return (this.#turn = this.#turn.then(run, run).finally(() => this.#pending--));
  }

  /**
   * Announces a file, as libssh's `ssh_scp_push_file64` does. Then `write()` exactly `size` bytes.
   */
  async pushFile(name: RemotePath, size: number, mode = 0o644, options?: ScpTimes): Promise<void> {
    check.offset(size, 'size');
    await this.#push(name, size, mode, options);
  }

  /** Makes a directory and enters it, as libssh's `ssh_scp_push_directory` does. */
  async pushDirectory(name: RemotePath, mode = 0o755, options?: ScpTimes): Promise<void> {
    await this.#push(name, undefined, mode, options);
  }

  #push(
    given: RemotePath,
    size: number | undefined,
    mode: number,
    options?: ScpTimes,
  ): Promise<void> {
    const name = remotePath(given, 'name');
    if (!isScpName(name))
      throw check.invalidValue('name', 'must be one name, without a slash or a line break');
    check.mode(mode, 'mode');
    const {
      mtime,
      atime = mtime,
      signal,
    } = check.options(options, { mtime: checkTime, atime: checkTime });
    const times =
      mtime === undefined
        ? {}
        : { mtime: toSeconds(mtime, 'mtime'), atime: toSeconds(atime!, 'atime') };
    return this.#step('push', ['writable'], { signal }, async (context) => {
      await this.#client.call('scp.push', { name, size, mode: mode & 0o7777, ...times }, context);
      this.#remaining = size ?? 0;
      if (this.#remaining > 0) this.#state = 'writing';
    });
  }

  /**
   * Leaves the directory that `pushDirectory()` entered, as libssh's `ssh_scp_leave_directory`
   * does.
   */
  async leaveDirectory(options?: Abortable): Promise<void> {
    await this.#step('leaveDirectory', ['writable'], options, (context) =>
      this.#client.call('scp.leave', {}, context),
    );
  }

  /**
   * Sends the next bytes of the announced file, as libssh's `ssh_scp_write` does. The write that
   * completes the file resolves when the server has acknowledged it.
   */
  async write(data: string | Uint8Array, options?: Abortable): Promise<void> {
    const bytes = check.toBytes(data, 'data');
    await this.#step(
      'write',
      bytes.length > 0 ? ['writing'] : ['writing', 'writable'],
      options,
      async (context) => {
        if (bytes.length > this.#remaining && !this.#client.isClosed) {
          throw check.invalidValue(
            'data',
            `is longer than the ${this.#remaining} bytes that the file still lacks`,
          );
        }
        for (let at = 0; at < bytes.length; at += WRITE_PIECE) {
          const piece = bytes.subarray(at, at + WRITE_PIECE);
          this.#remaining -= piece.length;
          if (this.#remaining === 0) this.#state = 'writable';
          await this.#client.call('scp.write', { data: piece }, context);
        }
      },
    );
  }

  /**
   * Resolves with what the server announces next, as libssh's `ssh_scp_pull_request` does. A name
   * is safe to use as one part of a path, but it is not compared with what was asked for. One that this
   * system could not take is denied, and comes as a warning.
   */
  async pullRequest(options?: Abortable): Promise<ScpRequest> {
    return this.#step('pullRequest', ['readable', 'ended'], options, async (context) => {
      if (this.#state === 'ended' && !this.#client.isClosed) return { type: 'end' };
      this.#unread = Buffer.alloc(0);
      const record = await this.#client.call('scp.pull', {}, context);
      if (record.type === 'end') this.#state = 'ended';
      if (record.type === 'warning') this.#client.hadRefusal = true;
      if (!('name' in record)) return record;
      const { type, name, size, mode, mtime, atime = 0 } = record;
      const problem = system.paths.nameProblem?.(name);
      if (problem) {
        this.#client.hadRefusal = true;
        await this.#client.call('scp.deny', { reason: 'unfit name' }, context);
        return { type: 'warning', message: `${printable(name.toString())}: ${problem}` };
      }
      [this.#state, this.#offered, this.#remaining] = ['requested', type, size];
      const times =
        mtime === undefined ? {} : { mtime: new Date(mtime * 1000), atime: new Date(atime * 1000) };
      return { type, name: name.toString(), rawName: name, size, mode, ...times };
    });
  }

  /** Accepts the announced file or directory, as libssh's `ssh_scp_accept_request` does. */
  async accept(options?: Abortable): Promise<void> {
    await this.#step('accept', ['requested'], options, async (context) => {
      await this.#client.call('scp.accept', {}, context);
      this.#state = this.#remaining > 0 ? 'reading' : 'readable';
      if (this.#offered === 'file' && this.#remaining === 0)
        await this.#client.call('scp.read', { length: 0 }, context);
    });
  }

  /**
   * Refuses the announced file or directory, as libssh's `ssh_scp_deny_request` does. The server
   * goes on with the next one.
   */
  async deny(reason = 'refused', options?: Abortable): Promise<void> {
    check.text(reason, 'reason');
    await this.#step('deny', ['requested'], options, async (context) => {
      this.#client.hadRefusal = true;
      await this.#client.call(
        'scp.deny',
        { reason: reason.replaceAll('\n', ' ').slice(0, 500) },
        context,
      );
      this.#state = 'readable';
    });
  }

  /**
   * Resolves with the next bytes of the accepted file, as libssh's `ssh_scp_read` does. They are
   * empty once the file is complete.
   */
  async read(length = 65536, options?: Abortable): Promise<Buffer> {
    check.count(length, 'length');
    return this.#step('read', ['reading', 'readable'], options, (context) =>
      this.#next(length, context),
    );
  }

  /**
   * Resolves with the next line of the accepted file, with its line feed, as libssh's
   * `ssh_scp_read_string` does. It stops early at `length` bytes, and is empty once the file is
   * complete.
   */
  async readString(length = 65536, options?: Abortable): Promise<string> {
    check.integer(1, 256 << 20)(length, 'length');
    return this.#step('read', ['reading', 'readable'], options, async (context) => {
      const pieces: Buffer[] = [];
      for (let left = length; left > 0;) {
        const bytes = await this.#next(left, context);
        const end = bytes.indexOf('\n') + 1;
        pieces.push(end ? bytes.subarray(0, end) : bytes);
        if (end) this.#unread = Buffer.concat([bytes.subarray(end), this.#unread]);
        left = end || bytes.length === 0 ? 0 : left - bytes.length;
      }
      return Buffer.concat(pieces).toString();
    });
  }

  async #next(length: number, context: CallContext): Promise<Buffer> {
    if (this.#unread.length > 0) {
      const bytes = this.#unread.subarray(0, length);
      this.#unread = this.#unread.subarray(length);
      return bytes;
    }
    if (this.#state === 'readable' && !this.#client.isClosed) return Buffer.alloc(0);
    // After a failure, too, the sender goes on with its next file.
    this.#state = 'readable';
    const bytes = await this.#client.call('scp.read', { length }, context);
    this.#remaining -= bytes.length;
    if (this.#remaining > 0) this.#state = 'reading';
    return bytes;
  }

  /**
   * Ends the SCP session. It rejects with `SCP_FAILED` if a pushed file is incomplete, or if the
   * server's scp exited with an error.
   */
  async close(options?: Abortable): Promise<void> {
    const context = {
      operation: 'close',
      path: this.#path,
      signal: check.options(options, {}).signal,
    };
    const client = this.#client;
    if (client.isClosed) return;
    const settled = this.#pending === 0;
    if (settled && (this.#state === 'writable' || this.#state === 'ended'))
      return client.finish(context);
    client.abandon();
    await this.#turn.catch(ignore);
    if (!settled || this.#state !== 'writing') return;
    throw client.channel.thread.fail(
      'SCP_FAILED',
      `the file still lacked ${this.#remaining} bytes`,
      context,
    );
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#client.isClosed ? 'closed' : this.#state;
    return `ScpHandle { ${this.#client.channel.thread.label}, ${inspect(this.#path.toString())}, ${state} }`;
  }
}
