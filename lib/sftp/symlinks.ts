import type { CallContext } from '../engine/link';
import { SftpError } from '../errors';
import type { SymlinkOrder } from '../server-profile';
import { ignore } from '../util/abort';
import { strings } from '../util/wire';
import type { SftpClient } from './client';
import { FXP } from './packet-types';

const THIS_FOLDER = Buffer.from('.');

/** Makes symbolic links the right way round, whichever order a server wants their two paths in. */
export class SymlinkMaker {
  #order?: SymlinkOrder;
  #findingOrder: Promise<unknown> = Promise.resolve();

  constructor(private readonly client: SftpClient) {}

  async make(target: Buffer, path: Buffer, context: CallContext): Promise<void> {
    const { client } = this;
    const order = client.profile.symlinkOrder ?? (await this.#findOrder(path, context));
    await this.#send(order, target, path, context);
    if (client.profile.isKnown) return;
    // Some servers answer OK and make no link.
    await client.call('sftp.readlink', { path }, context).catch((error: unknown) => {
      if (!(error instanceof SftpError) || error.code === 'EACCES') throw error;
      throw client.link.fail('UNSUPPORTED', 'the server did not make the link', context);
    });
  }

  #send(order: SymlinkOrder, target: Buffer, path: Buffer, context: CallContext): Promise<unknown> {
    const fields = order === 'targetpath-linkpath' ? strings(target, path) : strings(path, target);
    return this.client.call('sftp.request', { type: FXP.SYMLINK, fields }, context);
  }

  #findOrder(path: Buffer, context: CallContext): Promise<SymlinkOrder> {
    const finding = this.#findingOrder.then(
      // No signal stops it: the trial link must be removed again.
      async () => (this.#order ??= await this.#tryOrders(path, { ...context, signal: undefined })),
    );
    this.#findingOrder = finding.catch(ignore);
    return finding;
  }

  /**
   * Makes `path` a link to `.` for a moment. In the wrong order that asks for a link named `.`,
   * which always exists, so no file is ever made under a name that the user did not give.
   */
  async #tryOrders(path: Buffer, context: CallContext): Promise<SymlinkOrder> {
    const { client } = this;
    const readLink = (): Promise<Buffer> => client.call('sftp.readlink', { path }, context);
    if (await client.lstat(path, context).catch(ignore))
      throw client.link.error({ code: 'SFTP_STATUS', message: '', status: 4 }, context);
    const refusals: SftpError[] = [];
    for (const order of ['targetpath-linkpath', 'linkpath-targetpath'] as const) {
      try {
        await this.#send(order, THIS_FOLDER, path, context);
        await readLink();
      } catch (error) {
        if (!(error instanceof SftpError)) throw error;
        refusals.push(error);
        continue;
      }
      await client.call('sftp.unlink', { path }, context);
      return order;
    }
    // One of the two only says that `.` exists.
    throw refusals.find(({ code }) => code !== 'SFTP_FAILURE' && code !== 'EEXIST') ?? refusals[0]!;
  }
}
