// Stripes are additional SFTP channels for uploads. OpenSSH's window lets each channel carry only 2
// MiB a round trip.
import { constants } from 'node:fs';
import type { Connection } from '../../protocol/channel/connection';
import type { ChannelCore } from '../../protocol/channel/core';
import type { ServerProfile } from '../../protocol/channel/server-profile';
import { FAR, SftpClient } from '../../protocol/sftp/client';
import type { OpenFile } from '../../protocol/sftp/open-file';
import { ignore, waitBriefly } from '../../util/abort';
import { SftpError } from '../../util/errors';
import type { LaneRequest } from './sides';

const MAX_STRIPES = 8;
/**
 * A file gets one stripe for each this many bytes. The first channel moves about that much in the
 * three round trips that a stripe takes to start.
 */
const BYTES_PER_STRIPE = 6 << 20;
/**
 * A tree's files use stripes only once this many of their bytes are waiting on the first channel.
 */
const ONE_CHANNEL = 4 << 20;
const CONTEXT = { operation: 'upload' };

/** One more SFTP channel, and with it one more of the server's receive windows. */
class Stripe {
  readonly #client: Promise<SftpClient>;
  #started?: SftpClient;
  /** The uploads of whole files that are running on this stripe. */
  readonly #work = new Set<Promise<void>>();
  #retired = false;
  /** The total size of those uploads. */
  load = 0;

  constructor(
    readonly channel: ChannelCore,
    server: ServerProfile,
  ) {
    this.#client = SftpClient.start(channel, server);
    this.#client.then((client) => (this.#started = client), ignore);
  }

  /**
   * Writes a part of a large upload. Blocks that this stripe fails to deliver are written by the
   * other channels.
   */
  async help(upload: Striping): Promise<void> {
    const client = await this.#client;
    if (this.#retired || upload.ended) return;
    const file = await client.open(upload.path, constants.O_WRONLY, 0, CONTEXT);
    upload.files.add(file);
    try {
      if (!this.#retired) await file.call('transfer.stripe', { upload: upload.id }, CONTEXT);
    } finally {
      await file.close(CONTEXT).catch(ignore);
    }
  }

  get isUsable(): boolean {
    return !this.#retired && !this.channel.ended;
  }

  /**
   * Runs the upload of whole files on this stripe. Returns false if the stripe was closed before
   * `work` had finished.
   */
  async carry(
    laneRequest: LaneRequest,
    bytes: number,
    work: (client: SftpClient) => Promise<void>,
  ): Promise<boolean> {
    this.load += bytes;
    const working = this.#client.then((client) => work(client));
    this.#work.add(working);
    try {
      await working;
      return true;
    } catch (error) {
      if (this.isUsable || laneRequest.isUnrepeatable) throw error;
      return false;
    } finally {
      this.load -= bytes;
      this.#work.delete(working);
    }
  }

  /** Waits for the writes in flight, and closes the channel. */
  async retire(): Promise<void> {
    if (this.#retired) return;
    this.#retired = true;
    await this.#started?.closeFiles(CONTEXT);
    if (this.#work.size > 0) await waitBriefly(Promise.allSettled(this.#work));
    this.channel.close();
    await this.#client.then((client) => client.close(), ignore);
  }
}

/** The upload that stripes are helping, and the handles that they have opened on its file. */
interface Striping {
  id: number;
  path: Buffer;
  files: Set<OpenFile>;
  ended: boolean;
}

/**
 * One upload's use of a StripePool. For a distant server the stripes are opened at once, and
 * otherwise only by join().
 */
export class UploadStripes {
  #stripes?: Promise<Stripe[]>;
  #upload?: Striping;
  readonly isEager: boolean;

  constructor(
    private readonly pool: StripePool,
    private readonly count: number,
    roundTrip: number,
  ) {
    this.isEager = roundTrip >= FAR;
    if (this.isEager) this.#prepare();
  }

  #prepare(): void {
    this.#stripes ??= this.pool.acquire(this.count);
  }

  /**
   * Lets the stripes help a running upload. They start to write once the server's window is what
   * limits it.
   */
  join(id: number, path: Buffer): void {
    if (this.#upload) return;
    const upload: Striping = (this.#upload = { id, path, files: new Set(), ended: false });
    this.#prepare();
    void this.#stripes?.then((all) =>
      all.forEach((stripe) => void stripe.help(upload).catch(ignore)),
    );
  }

  /** Closes the stripes' handles. It rejects if the server reports an error on that. */
  async release(): Promise<void> {
    if (this.#upload) this.#upload.ended = true;
    // A stripe that was retired has closed its handle already, and the result of that close counts
    // too.
    const closing = [...(this.#upload?.files ?? [])].map((file) =>
      file.close({ ...CONTEXT, path: this.#upload?.path }).catch((error: unknown) => {
        if (error instanceof SftpError) throw error;
      }),
    );
    if (this.#stripes) this.pool.release();
    this.#stripes = this.#upload = undefined;
    await Promise.all(closing);
  }
}

/**
 * The stripes of one Sftp. Its uploads share them, and they are closed when the last upload ends.
 */
export class StripePool {
  #stripes?: Promise<Stripe[]>;
  #asked = 0;
  #users = 0;
  /** The total size of the runOnIdlest() uploads that are running on the first channel. */
  #mainLoad = 0;

  constructor(
    private readonly connection: Connection,
    readonly server = connection.profile,
  ) {}

  /**
   * Returns the stripes for an upload of this size, or undefined if it is too small to need any.
   */
  forUpload(size: number, roundTrip: number): UploadStripes | undefined {
    const count = Math.min(MAX_STRIPES, Math.floor(size / BYTES_PER_STRIPE) - 1);
    return count > 0 ? new UploadStripes(this, count, roundTrip) : undefined;
  }

  /**
   * Runs an upload of whole files on the least busy channel. If that stripe is closed meanwhile, it
   * is repeated on `main`.
   */
  async runOnIdlest(
    main: SftpClient,
    laneRequest: LaneRequest,
    bytes: number,
    work: (client: SftpClient) => Promise<void>,
  ): Promise<void> {
    const isCrowded = main.roundTrip >= FAR && (this.#mainLoad >= ONE_CHANNEL || this.#users > 0);
    const opening = isCrowded ? this.acquire(MAX_STRIPES) : undefined;
    try {
      const [idlest] = (opening ? await opening : [])
        .filter(({ isUsable, load }) => isUsable && load < this.#mainLoad)
        .sort((a, b) => a.load - b.load);
      if (idlest && (await idlest.carry(laneRequest, bytes, work))) return;
      this.#mainLoad += bytes;
      await work(main).finally(() => (this.#mainLoad -= bytes));
    } finally {
      if (opening) this.release();
    }
  }

  acquire(count: number): Promise<Stripe[]> {
    this.#users++;
    if (count > this.#asked) {
      const both = [this.#stripes ?? Promise.resolve([]), this.#open(count - this.#asked)];
      this.#stripes = Promise.all(both).then((stripes) => stripes.flat());
      this.#asked = count;
    }
    return this.#stripes!;
  }

  release(): void {
    if (--this.#users > 0) return;
    void this.#stripes?.then((all) => all.forEach((stripe) => void stripe.retire()));
    [this.#stripes, this.#asked] = [undefined, 0];
  }

  async #open(count: number): Promise<Stripe[]> {
    const stripes = new Map<ChannelCore, Stripe>();
    const giveBack = (channel: ChannelCore): void => {
      if (stripes.has(channel)) void stripes.get(channel)!.retire();
      else channel.close();
    };
    for (const channel of await this.connection.slots.borrow(count, giveBack)) {
      if (!channel.ended) stripes.set(channel, new Stripe(channel, this.server));
    }
    return [...stripes.values()];
  }
}
