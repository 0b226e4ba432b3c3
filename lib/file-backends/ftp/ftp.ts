import type { Client } from 'basic-ftp';
import { posix } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { isSafeName, whyUnsafe } from '../../protocol/sftp/listing';
import { type Abortable, ignore } from '../../util/abort';
import { hasCode, SshError } from '../../util/errors';
import { nameFromBytes, nameToBytes } from '../../util/name-encoding';
import { asBinary, fromBinary } from '../../util/paths';
import { printable } from '../../util/text';
import type { FileEntry } from '../entry';
import { FileTransfer, type MkdirOptions } from '../file-transfer';
import type { BackEndSendOptions } from '../sending';
import { type FtpAddress, type FtpOptions, readFtpAddress } from './address';
import {
  FtpConnections,
  type FtpContext,
  isRefusal,
  loadLibrary,
  unlessFtpRefuses,
} from './connections';
import { type Listed, parseFacts, parseListing, parseTimestamp } from './listing';
import { download, upload } from './streams';

const fromWire = (text: string): string => nameFromBytes(fromBinary(text));

const BY_LIST = ['LIST -a', 'LIST'];
const MEANINGS = {
  ENOENT: 'no such file or directory',
  ENOTDIR: 'not a directory',
  EEXIST: 'file already exists',
};

/**
 * The FileTransfer for FTP and FTPS. It needs the optional package basic-ftp.
 *
 * @example
 * ```ts
 * const files = new FtpFileTransfer('ftps://me@example.org', { password: process.env.FTP_PASSWORD });
 * await files.connect();
 * console.log(await files.list());
 * ```
 */
export class FtpFileTransfer extends FileTransfer {
  readonly #address: FtpAddress;
  #connections!: FtpConnections;
  #hasFacts = false;

  /**
   * Checks its arguments. Nothing is sent until `connect()`.
   *
   * @param target - `ftp://[user[:password]@]host[:port][/path]`, or the same with `ftps://`.
   * @param options - Credentials and TLS.
   */
  constructor(target: string, options?: FtpOptions) {
    super();
    this.#address = readFtpAddress(target, options);
  }

  protected async onConnect({ signal }: Abortable): Promise<string> {
    loadLibrary();
    await this.onDisconnect();
    this.#connections = new FtpConnections(this.#address);
    const { path } = this.#address;
    const connecting = this.#connections.run({ operation: 'connect', signal }, async (client) => {
      this.#hasFacts = client.availableListCommands.includes('MLSD');
      if (path) await client.cd(this.#toWire(path, 'connect'));
      return posix.resolve('/', fromWire((await client.pwd()).replaceAll('""', '"')));
    });
    return connecting.catch((error: unknown) => {
      this.#connections.close();
      throw error;
    });
  }

  protected override async onDisconnect(): Promise<void> {
    this.#connections?.close();
  }

  protected override isAlive(): boolean {
    return this.#connections.isAlive;
  }

  #error(code: string, reason: string, { operation, path }: FtpContext): SshError {
    return new SshError(code, reason, { host: this.#connections.label, operation, path });
  }

  /** A line break would end the command, and the byte 255 starts one of Telnet. */
  #toWire(path: string, operation: string): string {
    const wire = asBinary(nameToBytes(path));
    if (!/[\r\n\xff]/.test(wire)) return wire;
    throw this.#error('EINVAL', 'FTP cannot send a name with a line break or the byte 255', {
      operation,
      path,
    });
  }

  async #run<Result>(
    operation: string,
    path: string,
    { signal }: Abortable,
    work: (client: Client, wire: string) => Promise<Result>,
  ): Promise<Result> {
    const wire = this.#toWire(path, operation);
    const context = { operation, path, signal };
    return this.#explained(
      this.#connections.run(context, (client) => work(client, wire)),
      wire,
      context,
    );
  }

  /** Many servers give no reason for a refusal, so the path is looked at afterwards. */
  async #explained<Result>(
    work: Promise<Result>,
    wire: string,
    context: FtpContext,
  ): Promise<Result> {
    try {
      return await work;
    } catch (error) {
      const { operation } = context;
      if (!hasCode(error, 'FTP_FAILED', 'ENOENT') || operation === 'stat') throw error;
      const code = await this.#connections
        .run(context, async (client) => {
          const found = await this.#look(client, wire);
          if (found)
            return operation === 'mkdir'
              ? 'EEXIST'
              : operation === 'list' && found.type === 'file' && 'ENOTDIR';
          const makesIt = operation === 'mkdir' || operation === 'send';
          return !(makesIt && (await this.#look(client, posix.dirname(wire)))) && 'ENOENT';
        })
        .catch(ignore);
      throw code ? this.#error(code, MEANINGS[code], context) : error;
    }
  }

  /** It enters the folder first, because LIST would read a path as wildcards and options. */
  async #listIn(client: Client, wire: string, commands?: string[]): Promise<Listed[]> {
    const usual = client.availableListCommands;
    let text = '';
    client.parseList = (raw) => ((text = raw), []);
    await client.cd(wire);
    client.availableListCommands = commands ?? usual;
    await client.list().finally(() => commands && (client.availableListCommands = usual));
    const context = { operation: 'list', path: fromWire(wire) };
    const { entries, unknown } = parseListing(text);
    // Leaving the line out would make a copy of the folder incomplete without a word.
    if (unknown.length > 0)
      throw this.#error(
        'FTP_FAILED',
        `the listing has a line that cannot be read: ${printable(fromWire(unknown[0]!.slice(0, 200)))}`,
        context,
      );
    const unsafe = entries.find(({ name }) => !isSafeName(fromBinary(name)) || name.includes('\0'));
    if (unsafe) throw this.#error('UNSAFE_NAME', whyUnsafe(fromBinary(unsafe.name)), context);
    return entries;
  }

  async #findInFolder(
    client: Client,
    wire: string,
    commands?: string[],
  ): Promise<Listed | undefined> {
    const entries = await this.#listIn(client, posix.dirname(wire), commands).catch(
      unlessFtpRefuses,
    );
    return entries?.find(({ name }) => name === posix.basename(wire));
  }

  /** Describes a path itself. Undefined if the server shows nothing there. */
  async #look(client: Client, wire: string): Promise<Listed | undefined> {
    if (!this.#hasFacts)
      return (
        (wire === '/' ? undefined : await this.#findInFolder(client, wire)) ??
        this.#follow(client, wire)
      );
    const reply = await client.send(`MLST ${wire}`).catch(unlessFtpRefuses);
    if (!reply) return undefined;
    const found = parseFacts(reply.message.split('\n')[1]?.replace(/^(250-)? */, '') ?? '');
    // ProFTPD gives a link its own mode, and the type of what it leads to.
    if (found && found.mode !== 0o777) return found;
    return (await this.#findInFolder(client, wire)) ?? found ?? this.#follow(client, wire);
  }

  /** Describes what a path leads to, by the commands that follow a link. */
  async #follow(client: Client, wire: string): Promise<Listed | undefined> {
    if (await client.cd(wire).catch(unlessFtpRefuses))
      return { name: '', type: 'directory', size: 0, mode: 0o755, mtime: new Date(0) };
    const size = await client.size(wire).catch(unlessFtpRefuses);
    if (size === undefined) return undefined;
    const mtime = (await modifiedTime(client, wire)) ?? new Date(0);
    return { name: '', type: 'file', size, mode: 0o644, mtime };
  }

  protected override onStat(
    path: string,
    options: Abortable & { follow: boolean },
  ): Promise<FileEntry> {
    return this.#run('stat', path, options, async (client, wire) => {
      let found = await this.#look(client, wire);
      if (found?.type === 'symlink' && options.follow) found = await this.#follow(client, wire);
      // LIST has only minutes, and for an old file only the day.
      else if (found?.type === 'file' && !this.#hasFacts) {
        found.mtime = (await modifiedTime(client, wire)) ?? found.mtime;
      }
      if (!found) throw this.#error('ENOENT', MEANINGS.ENOENT, { operation: 'stat', path });
      return entryOf(path, found);
    });
  }

  protected override async onList(path: string, options: Abortable): Promise<FileEntry[]> {
    const entries = await this.#run('list', path, options, (client, wire) =>
      this.#listIn(client, wire),
    );
    return entries.map((entry) => entryOf(posix.join(path, fromWire(entry.name)), entry));
  }

  protected override onReadlink(path: string, options: Abortable): Promise<string> {
    return this.#run('readlink', path, options, async (client, wire) => {
      const found = await this.#findInFolder(client, wire, BY_LIST);
      if (found?.linkText !== undefined) return fromWire(found.linkText);
      const context = { operation: 'readlink', path };
      if (!found) throw this.#error('ENOENT', MEANINGS.ENOENT, context);
      throw found.type === 'symlink'
        ? this.#error('UNSUPPORTED', "the server does not tell a link's text", context)
        : this.#error('EINVAL', 'not a symbolic link', context);
    });
  }

  protected override onMkdir(path: string, { mode, ...options }: MkdirOptions): Promise<void> {
    return this.#run('mkdir', path, options, async (client, wire) => {
      await client.send(`MKD ${wire}`);
      if (mode !== undefined) await chmod(client, wire, mode);
    });
  }

  protected override onRemove(path: string, options: Abortable): Promise<void> {
    // DELE comes first and removes a link itself, so a link that is listed as a folder is not entered.
    const remove = async (client: Client, at: string, known?: Listed): Promise<void> => {
      const wire = this.#toWire(at, 'remove');
      try {
        await client.remove(wire);
      } catch (error) {
        if (!isRefusal(error) || (known ?? (await this.#look(client, wire)))?.type !== 'directory')
          throw error;
        const empty = async (commands?: string[]): Promise<unknown> => {
          for (const entry of await this.#listIn(client, wire, commands))
            await remove(client, posix.join(at, fromWire(entry.name)), entry);
          await client.cd(posix.dirname(wire));
          return client.send(`RMD ${wire}`);
        };
        // ProFTPD leaves dangling links out of MLSD.
        if (!(await empty().catch(unlessFtpRefuses))) await empty(BY_LIST);
      }
    };
    return this.#run('remove', path, options, (client) => remove(client, path));
  }

  protected override async onRename(from: string, to: string, options: Abortable): Promise<void> {
    const target = this.#toWire(to, 'rename');
    await this.#run('rename', from, options, (client, wire) => client.rename(wire, target));
  }

  protected override async onReceive(path: string, { signal }: Abortable): Promise<Readable> {
    return download(this.#connections, this.#toWire(path, 'receive'), {
      operation: 'receive',
      path,
      signal,
    });
  }

  protected override async onSend(
    path: string,
    { mode, signal, inPlace, replaces }: BackEndSendOptions,
  ): Promise<Writable> {
    const [wire, context] = [this.#toWire(path, 'send'), { operation: 'send', path, signal }];
    const create = (wanted: number): Promise<Writable> => {
      const setMode = async (): Promise<void> => {
        if (!inPlace)
          await this.#run('send', path, { signal }, (client) => chmod(client, wire, wanted));
      };
      return this.#explained(upload(this.#connections, wire, context, setMode), wire, context);
    };
    if (replaces !== undefined) {
      const old = await this.onStat(replaces, { signal, follow: false });
      // A rename would get around a file's write protection.
      if (!(old.mode & 0o222))
        throw this.#error('EACCES', 'the file is write-protected', { ...context, path: replaces });
      // The new bytes of a private file must not be readable while they arrive.
      if (!(mode & 0o004)) await finished((await create(0o600)).end());
    }
    return create(mode);
  }
}

const entryOf = (path: string, { type, size, mode, mtime }: Listed): FileEntry => ({
  name: posix.basename(path),
  path,
  type,
  size,
  mode,
  mtime,
});

/** Undefined if the server does not tell it. */
async function modifiedTime(client: Client, wire: string): Promise<Date | undefined> {
  const reply = await client.send(`MDTM ${wire}`).catch(unlessFtpRefuses);
  return reply && parseTimestamp(reply.message.slice(4));
}

/** Many servers have no modes, so a refusal is no error. */
async function chmod(client: Client, wire: string, mode: number): Promise<void> {
  await client
    .send(`SITE CHMOD ${(mode & 0o777).toString(8).padStart(3, '0')} ${wire}`)
    .catch(unlessFtpRefuses);
}
