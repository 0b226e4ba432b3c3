import { inspect } from 'node:util';
import type { CallContext } from '../../addon/session-thread';
import { type Time, toSeconds } from '../../protocol/sftp/attributes';
import { isSafeName } from '../../protocol/sftp/listing';
import { type Abortable, ignore } from '../../util/abort';
import { addCallerStacks } from '../../util/caller-stack';
import { type RemotePath, remotePath } from '../../util/paths';
import * as check from '../../util/validate';
import type { ScpClient } from './client';

/** What the sender announces next. A file or a directory must be accepted or denied. */
export type ScpRequest =
  | {
      type: 'file' | 'directory';
      name: string;
      /** The name's bytes, for one that is not UTF-8. */
      rawName: Buffer;
      size: number;
      mode: number;
      /** With `preserveTimes`. */
      mtime?: Date;
      atime?: Date;
    }
  | { type: 'warning'; message: string }
  | { type: 'end-directory' }
  | { type: 'end' };

export interface ScpTimes extends Abortable {
  mtime?: Time | undefined;
  /** Default: `mtime`. */
  atime?: Time | undefined;
}

/** 0o644 as `'0644'`, like ssh_scp_string_mode. */
export function formatScpMode(mode: number): string {
  check.mode(mode, 'mode');
  return (mode & 0o7777).toString(8).padStart(4, '0');
}

/** `'0644'` as 0o644, like ssh_scp_integer_mode. */
export function parseScpMode(mode: string): number {
  check.text(mode, 'mode');
  if (!/^0?[0-7]{1,4}$/.test(mode))
    throw check.invalidValue('mode', 'must be up to four octal digits');
  return parseInt(mode, 8);
}

/** libssh would silently cut a name at a slash, and rewrite a line break. */
export const isScpName = (name: Buffer): boolean =>
  isSafeName(name) && !name.includes('\n') && name.length <= 1024;

const checkTime: check.Check = (value, name) => void toSeconds(value as Time, name);

const WRITE_PIECE = 512 << 10;

/** The SCP protocol step by step, as libssh's ssh_scp_* has it. Calls run in the order in which they are made. */
export class ScpHandle implements AsyncDisposable {
  static {
    addCallerStacks(this);
  }

  readonly #client: ScpClient;
  readonly #path: Buffer;
  #state: 'writable' | 'writing' | 'readable' | 'requested' | 'reading' | 'ended';
  #offered?: 'file' | 'directory';
  #remaining = 0;
  #pending = 0;
  #turn: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(client: ScpClient, path: Buffer, writing: boolean) {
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

  /** ssh_scp_push_file64. Then write() exactly `size` bytes. */
  async pushFile(name: RemotePath, size: number, mode = 0o644, options?: ScpTimes): Promise<void> {
    check.offset(size, 'size');
    await this.#push(name, size, mode, options);
  }

  /** ssh_scp_push_directory: makes it, and enters it. */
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

  /** ssh_scp_leave_directory. */
  async leaveDirectory(options?: Abortable): Promise<void> {
    await this.#step('leaveDirectory', ['writable'], options, (context) =>
      this.#client.call('scp.leave', {}, context),
    );
  }

  /** ssh_scp_write. The write that completes a file resolves when the server has acknowledged it. */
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

  /** ssh_scp_pull_request. Names are safe to use as one part of a path, but are not checked against the request. */
  async pullRequest(options?: Abortable): Promise<ScpRequest> {
    return this.#step('pullRequest', ['readable', 'ended'], options, async (context) => {
      if (this.#state === 'ended' && !this.#client.isClosed) return { type: 'end' };
      const record = await this.#client.call('scp.pull', {}, context);
      if (record.type === 'end') this.#state = 'ended';
      if (record.type === 'warning') this.#client.hadRefusal = true;
      if (!('name' in record)) return record;
      const { type, name, size, mode, mtime, atime = 0 } = record;
      [this.#state, this.#offered, this.#remaining] = ['requested', type, size];
      const times =
        mtime === undefined ? {} : { mtime: new Date(mtime * 1000), atime: new Date(atime * 1000) };
      return { type, name: name.toString(), rawName: name, size, mode, ...times };
    });
  }

  /** ssh_scp_accept_request. */
  async accept(options?: Abortable): Promise<void> {
    await this.#step('accept', ['requested'], options, async (context) => {
      await this.#client.call('scp.accept', {}, context);
      this.#state = this.#remaining > 0 ? 'reading' : 'readable';
      if (this.#offered === 'file' && this.#remaining === 0)
        await this.#client.call('scp.read', { length: 0 }, context);
    });
  }

  /** ssh_scp_deny_request. The sender goes on with what comes after this file or directory. */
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

  /** ssh_scp_read: the next bytes of the accepted file, and none when it is complete. */
  async read(length = 65536, options?: Abortable): Promise<Buffer> {
    check.count(length, 'length');
    return this.#step('read', ['reading', 'readable'], options, async (context) => {
      if (this.#state === 'readable' && !this.#client.isClosed) return Buffer.alloc(0);
      // After a failure, too, the sender goes on with its next file.
      this.#state = 'readable';
      const bytes = await this.#client.call('scp.read', { length }, context);
      this.#remaining -= bytes.length;
      if (this.#remaining > 0) this.#state = 'reading';
      return bytes;
    });
  }

  /** Rejects when a pushed file is incomplete, or scp on the server failed without saying so. */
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

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#client.isClosed ? 'closed' : this.#state;
    return `ScpHandle { ${this.#client.channel.thread.label}, ${inspect(this.#path.toString())}, ${state} }`;
  }
}
