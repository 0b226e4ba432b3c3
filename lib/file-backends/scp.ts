import { posix } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { fromRemoteMessage } from '../addon/failures';
import { formatDestination } from '../login/config/destination';
import { settle } from '../protocol/channel/streams';
import type { ScpHandle } from '../transfer/scp/handle';
import { type Abortable, ignore } from '../util/abort';
import { SshError } from '../util/errors';
import { nameFromBytes, nameToBytes } from '../util/name-encoding';
import { asBinary, fromBinary } from '../util/paths';
import { type FileEntry, toEntry } from './entry';
import type { MkdirOptions } from './file-transfer';
import { RemoteFileTransfer } from './remote';
import type { BackEndSendOptions } from './sending';

/**
 * The format for stat: the mode in hex, the size and the time. GNU's and BusyBox's stat both take
 * it.
 */
const FORMAT = '%f %s %Y';
/**
 * Matches one entry of a listing. A slash marks the end of the name, because no name can contain
 * one.
 */
const LISTED = /([0-9a-f]+ \d+ -?\d+) \.\/([^/]+)\/\n/g;

const MAX_MESSAGE = 8192;

const CREATE = 'umask 077 && touch "$1"';
/**
 * Creates `$1` with the owner of `$2`, as far as that is permitted. It fails if `$2` is
 * write-protected, because renaming over it would bypass that.
 */
const CREATE_AS_OWNER = [
  '[ -w "$2" ] || { echo "$2: Permission denied" >&2; exit 1; };',
  `${CREATE} || exit;`,
  'chown "$(stat -c %u:%g "$2")" "$1" || chgrp "$(stat -c %g "$2")" "$1"; true',
].join(' ');

function parseEntry(path: string, fields: string): FileEntry {
  const [mode = '', size, seconds] = fields.trim().split(' ');
  return toEntry(path, {
    mode: parseInt(mode, 16),
    size: Number(size),
    mtime: new Date(Number(seconds) * 1000),
  });
}

/**
 * The FileTransfer for a server without SFTP. File contents go by SCP. All else needs a POSIX shell
 * there, with GNU's or BusyBox's tools.
 */
export class ScpFileTransfer extends RemoteFileTransfer {
  /**
   * Builds a command that passes paths to a script as arguments, with messages in English, so that
   * they can be mapped to codes.
   */
  #command(script: string, paths: string[]): (string | Buffer)[] {
    return ['env', 'LC_ALL=C', 'sh', '-c', script, 'sh', ...paths.map(nameToBytes)];
  }

  async #run(
    operation: string,
    script: string,
    paths: string[],
    { signal }: Abortable,
  ): Promise<Buffer> {
    const {
      stdout,
      stderr: said,
      exitCode,
    } = await this.session.exec(this.#command(script, paths), {
      signal,
      check: false,
      encoding: 'buffer',
    });
    if (exitCode === 0) return stdout;
    const stderr = said.toString();
    const lacksTool = exitCode === 127 || /(illegal|invalid|unrecognized) option/.test(stderr);
    const context = { host: formatDestination(this.session), operation, path: paths[0] };
    throw fromRemoteMessage(
      stderr || `exit code ${exitCode}`,
      lacksTool ? 'UNSUPPORTED' : 'COMMAND_FAILED',
      context,
    );
  }

  protected async onSession(options: Abortable): Promise<string> {
    const printed = nameFromBytes(await this.#run('connect', 'pwd -P', [], options));
    if (/^\/.*\n$/.test(printed)) return printed.slice(0, -1);
    const reason = `a shell start-up file on the server prints text: ${JSON.stringify(printed)}`;
    throw new SshError('SHELL_NOISE', reason, {
      host: formatDestination(this.session),
      operation: 'connect',
    });
  }

  protected override async onStat(
    path: string,
    options: Abortable & { follow: boolean },
  ): Promise<FileEntry> {
    return parseEntry(
      path,
      String(
        await this.#run(
          'stat',
          `stat ${options.follow ? '-L' : ''} -c '${FORMAT}' "$1"`,
          [path],
          options,
        ),
      ),
    );
  }

  protected override async onList(path: string, options: Abortable): Promise<FileEntry[]> {
    // The shell's own cd does not say why it failed.
    const script = `stat "$1/." >/dev/null && cd "$1" && find . -mindepth 1 -maxdepth 1 -exec stat -c '${FORMAT} %n/' {} +`;
    const listed = await this.#run('list', script, [path], options);
    return [...asBinary(listed).matchAll(LISTED)].map(([, fields, name]) =>
      parseEntry(posix.join(path, nameFromBytes(fromBinary(name!))), fields!),
    );
  }

  protected override async onMkdir(path: string, options: MkdirOptions): Promise<void> {
    const mode = options.mode === undefined ? '' : `-m ${(options.mode & 0o7777).toString(8)} `;
    await this.#run('mkdir', `mkdir ${mode}"$1"`, [path], options);
  }

  protected override async onRemove(path: string, options: Abortable): Promise<void> {
    await this.#run('remove', 'stat "$1" >/dev/null && rm -rf "$1"', [path], options);
  }

  protected override async onRename(from: string, to: string, options: Abortable): Promise<void> {
    await this.#run('rename', 'mv -fT "$1" "$2"', [from, to], options);
  }

  protected override async onReceive(path: string, options: Abortable): Promise<Readable> {
    const handle = await this.session.scp.open(nameToBytes(path), 'read', {
      signal: options.signal,
    });
    try {
      const request = await handle.pullRequest(options);
      if (request.type !== 'file') {
        const said = request.type === 'warning' ? request.message : 'the server sent no file';
        throw fromRemoteMessage(said, 'SCP_FAILED', {
          host: formatDestination(this.session),
          operation: 'receive',
          path,
        });
      }
      await handle.accept(options);
    } catch (error) {
      await handle.close().catch(ignore);
      throw error;
    }
    async function* chunks(): AsyncGenerator<Buffer> {
      for (let chunk; (chunk = await handle.read()).length > 0;) yield chunk;
    }
    return Readable.from(chunks(), { objectMode: false }).once(
      'close',
      () => void handle.close().catch(ignore),
    );
  }

  protected override async onReadlink(path: string, options: Abortable): Promise<string> {
    return nameFromBytes(
      (await this.#run('readlink', 'readlink "$1"', [path], options)).subarray(0, -1),
    );
  }

  protected override async onSend(
    path: string,
    { size, mode, signal, inPlace, replaces }: BackEndSendOptions,
  ): Promise<Writable> {
    const chmod = `chmod ${mode.toString(8)} "$1"`;
    if (inPlace) {
      await this.#run('send', `[ -e "$1" ] || { ${CREATE} && ${chmod}; }`, [path], { signal });
      return this.#sendByCat('cat >"$1"', path);
    }
    if (replaces !== undefined)
      await this.#run('send', CREATE_AS_OWNER, [path, replaces], { signal });
    // SCP announces a file's size first, so a stream of unknown length goes to cat.
    if (size === undefined) {
      if (replaces === undefined) await this.#run('send', CREATE, [path], { signal });
      return this.#sendByCat(`cat >>"$1" && ${chmod}`, path);
    }
    const handle = await this.session.scp.open(nameToBytes(path), 'write', {
      signal,
      preserveTimes: true,
    });
    try {
      await handle.pushFile('file', size, mode, { signal });
    } catch (error) {
      await handle.close().catch(ignore);
      throw error;
    }
    return writerOf(handle);
  }

  async #sendByCat(script: string, path: string): Promise<Writable> {
    const cat = await this.session.spawn(this.#command(script, [path]));
    let said = '';
    cat.stdout.resume();
    // A shell prints one message in several writes.
    cat.stderr.setEncoding('utf8').on('data', (text: string) => {
      said = (said + text).slice(-MAX_MESSAGE);
    });
    const complete = async (): Promise<void> => {
      cat.stdin.end();
      if ((await cat.wait()).exitCode === 0) return;
      await finished(cat.stderr).catch(ignore);
      throw fromRemoteMessage(said, 'COMMAND_FAILED', {
        host: formatDestination(this.session),
        operation: 'send',
        path,
      });
    };
    return new Writable({
      write: (chunk: Buffer, _, done) =>
        void cat.stdin.write(chunk, (error) =>
          error ? settle(complete(), (why) => done(why ?? error)) : done(),
        ),
      final: (done) => settle(complete(), done),
      destroy: (error, done) => settle(cat.close(), () => done(error)),
    });
  }
}

function writerOf(handle: ScpHandle): Writable {
  return new Writable({
    write: (chunk: Buffer, _, done) => settle(handle.write(chunk), done),
    final: (done) => settle(handle.close(), done),
    destroy: (error, done) => settle(handle.close(), () => done(error)),
  });
}
