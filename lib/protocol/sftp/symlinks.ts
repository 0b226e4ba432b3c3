import { posix } from 'node:path';
import type { NativeAttributes } from '../../addon/operations';
import type { CallContext } from '../../addon/session-thread';
import { ignore } from '../../util/abort';
import { SftpError, unlessRefused } from '../../util/errors';
import { S_IFLNK } from '../../util/file-types';
import { asBinary, basename, dirname, fromBinary, join } from '../../util/paths';
import { strings } from '../../util/wire';
import type { SymlinkOrder } from '../channel/server-profile';
import type { SftpClient } from './client';
import { FX, FXP } from './packet-types';

const isAbsolute = (path: Buffer): boolean => path[0] === 0x2f;

/** Makes and reads symbolic links, on servers that swap their two paths or rewrite their text. */
export class Symlinks {
  #order?: SymlinkOrder;
  #findingOrder: Promise<unknown> = Promise.resolve();

  constructor(private readonly client: SftpClient) {}

  async make(target: Buffer, path: Buffer, context: CallContext): Promise<void> {
    const { client } = this;
    const order = client.profile.symlinkOrder ?? (await this.#findOrder(path, context));
    await this.#send(order, target, path, context);
    if (client.profile.isKnown) return;

    const made = await this.read(path, context).catch((error: unknown) => {
      if (!(error instanceof SftpError)) throw error;
      if (error.code !== 'ENOENT') return target;
      throw client.thread.fail('UNSUPPORTED', 'the server answered OK, and made no link', context);
    });
    if (isAbsolute(target) || !isAbsolute(made)) return;
    // Erlang and Twisted store an absolute path, and start a relative one at the login folder.
    const folder = await this.#realpath(dirname(path), context);
    const meant = fromBinary(posix.resolve(asBinary(folder), asBinary(target)));
    if (made.equals(meant)) return;
    await client.call('sftp.unlink', { path }, context);
    await this.#send(order, meant, path, context);
  }

  async read(path: Buffer, context: CallContext): Promise<Buffer> {
    const ask = async (link: string): Promise<string> =>
      asBinary(await this.client.call('sftp.readlink', { path: fromBinary(link) }, context));
    if (!this.client.profile.resolvesLinks) return fromBinary(await ask(asBinary(path)));
    // ProFTPD prefixes a relative link's text with the folder as we spelt it. Two spellings
    // therefore give equal answers only for an absolute link.
    const [home, folder] = await Promise.all(
      [Buffer.from('.'), dirname(path)].map(async (at) =>
        asBinary(await this.#realpath(at, context)),
      ),
    );
    const absolute = posix.join(folder!, asBinary(basename(path)));
    const [first, second] = await Promise.all([
      ask(absolute),
      ask(posix.relative(home!, absolute)),
    ]);
    return fromBinary(first === second ? first : posix.relative(folder!, first) || '.');
  }

  /**
   * Corrects the result of an LSTAT that follows links, by asking READLINK too. Otherwise a
   * recursive removal would empty the folder behind a link.
   */
  async correct(
    lstat: Promise<NativeAttributes>,
    path: Buffer,
    context: CallContext,
  ): Promise<NativeAttributes> {
    const reading = this.client.call('sftp.readlink', { path }, context).catch(unlessRefused);
    const [attributes, text] = await Promise.all([lstat, reading]);
    const [, , ...rest] = attributes;
    return text ? [text.length, S_IFLNK | 0o777, ...rest] : attributes;
  }

  #realpath(path: Buffer, context: CallContext): Promise<Buffer> {
    return this.client.call('sftp.realpath', { path }, context);
  }

  #send(order: SymlinkOrder, target: Buffer, path: Buffer, context: CallContext): Promise<unknown> {
    const fields = order === 'targetpath-linkpath' ? strings(target, path) : strings(path, target);
    return this.client.call('sftp.request', { type: FXP.SYMLINK, fields }, context);
  }

  #findOrder(path: Buffer, context: CallContext): Promise<SymlinkOrder> {
    const finding = this.#findingOrder.then(
      // The abort signal is left out, because the trial link must be removed again.
      async () => (this.#order ??= await this.#tryOrders(path, { ...context, signal: undefined })),
    );
    this.#findingOrder = finding.catch(ignore);
    return finding;
  }

  /**
   * Makes `path` a link to `path/trial/x` for a moment. In the wrong order that asks for a link in a
   * folder that does not exist, so no file is ever made under a name that the user did not give.
   */
  async #tryOrders(path: Buffer, context: CallContext): Promise<SymlinkOrder> {
    const { client } = this;
    if (await client.lstat(path, context).catch(ignore))
      throw client.thread.error({ code: 'SFTP_STATUS', message: '', status: FX.FAILURE }, context);
    const refusals: SftpError[] = [];
    for (const order of ['targetpath-linkpath', 'linkpath-targetpath'] as const) {
      try {
        await this.#send(order, join(path, Buffer.from('trial/x')), path, context);
        await client.call('sftp.readlink', { path }, context);
      } catch (error) {
        if (!(error instanceof SftpError)) throw error;
        refusals.push(error);
        continue;
      }
      await client.call('sftp.unlink', { path }, context);
      return order;
    }
    // The wrong order fails with ENOENT, so the other error is the real reason.
    throw refusals.find(({ code }) => code !== 'ENOENT') ?? refusals[0]!;
  }
}
