import { constants } from 'node:fs';
import type { ChannelCore } from '../channel/core';
import type { ChannelSlots } from '../channel/slots';
import { type OpenFile, SftpClient } from '../sftp/client';
import { ignore } from '../util/abort';

const MAX_STRIPES = 7;
/** A stripe takes five round trips to start, in which the first channel moves about this much. */
const BYTES_PER_STRIPE = 8 << 20;
const CONTEXT = { operation: 'upload' };

/** One more SFTP channel, and with it one more of the server's receive windows. */
class Stripe {
  readonly #client: Promise<SftpClient>;
  readonly #files = new Set<OpenFile>();
  #retired = false;

  constructor(readonly channel: ChannelCore) {
    this.#client = SftpClient.start(channel);
    this.#client.catch(ignore);
  }

  /** Writes a share of an upload. Whatever it fails to deliver goes back to the other lanes. */
  async help(upload: Striping): Promise<void> {
    const client = await this.#client;
    if (this.#retired || upload.ended) return;
    const file = await client.open(upload.path, constants.O_WRONLY, 0, CONTEXT);
    this.#files.add(file);
    upload.files.add(file);
    try {
      if (!this.#retired) await file.call('transfer.stripe', { upload: upload.id }, CONTEXT);
    } finally {
      await file.close(CONTEXT).catch(ignore);
      this.#files.delete(file);
    }
  }

  /** Lets the writes in flight finish, and gives the channel up. */
  async retire(): Promise<void> {
    if (this.#retired) return;
    this.#retired = true;
    await Promise.allSettled([...this.#files].map((file) => file.close(CONTEXT)));
    this.channel.close();
    await this.#client.then((client) => client.close(), ignore);
  }
}

/** The stripes of one upload. */
export interface Striping {
  id: number;
  path: Buffer;
  files: Set<OpenFile>;
  ended: boolean;
}

/** The extra channels of an Sftp. Its uploads share them, and the last one to end closes them. */
export class StripePool {
  #stripes?: Promise<Stripe[]>;
  #users = 0;

  constructor(private readonly slots: ChannelSlots) {}

  /**
   * Adds lanes to a running upload. Call the result when the upload has ended: it closes the lanes'
   * handles, and rejects if the server reports an error on that.
   */
  join(id: number, path: Buffer, size: number): () => Promise<void> {
    const count = Math.min(MAX_STRIPES, Math.floor(size / BYTES_PER_STRIPE) - 1);
    if (count < 1) return async () => {};
    const upload: Striping = { id, path, files: new Set(), ended: false };
    this.#users++;
    const stripes = (this.#stripes ??= this.#open(count));
    void stripes.then((all) => all.forEach((stripe) => void stripe.help(upload).catch(ignore)));
    return async () => {
      upload.ended = true;
      const live = [...upload.files].filter((file) => !file.client.isClosed);
      const closing = live.map((file) => file.close({ ...CONTEXT, path }));
      if (--this.#users === 0) {
        this.#stripes = undefined;
        void stripes.then((all) => all.forEach((stripe) => void stripe.retire()));
      }
      await Promise.all(closing);
    };
  }

  async #open(count: number): Promise<Stripe[]> {
    const stripes = new Map<ChannelCore, Stripe>();
    const giveBack = (channel: ChannelCore): void => {
      if (stripes.has(channel)) void stripes.get(channel)!.retire();
      else channel.close();
    };
    for (const channel of await this.slots.borrow(count, giveBack)) {
      if (!channel.ended) stripes.set(channel, new Stripe(channel));
    }
    return [...stripes.values()];
  }
}
