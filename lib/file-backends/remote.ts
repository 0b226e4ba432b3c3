import type { SessionOptions } from '../client/options';
import { connect, Session } from '../client/session';
import type { Abortable } from '../util/abort';
import { FileTransfer } from './file-transfer';

/** A back end that runs over a session: its own, or one that stays the caller's. */
export abstract class RemoteFileTransfer extends FileTransfer {
  readonly #open: (signal?: AbortSignal) => Promise<Session>;
  readonly #owns: boolean;
  #session?: Session;

  /** Takes what connect() takes, or a Session, which disconnect() leaves open. */
  constructor(target: string | SessionOptions | Session, options?: SessionOptions) {
    super();
    this.#owns = !(target instanceof Session);
    this.#open = async (signal) => {
      if (!(target instanceof Session))
        return connect(target, { ...options, ...(signal && { signal }) });
      await target.authenticate({ signal });
      return target;
    };
  }

  protected get session(): Session {
    return this.#session!;
  }

  /** Gives the absolute path to start in. */
  protected abstract onSession(options: Abortable): Promise<string>;

  protected async onConnect(options: Abortable): Promise<string> {
    await this.onDisconnect();
    this.#session = await this.#open(options.signal);
    try {
      return await this.onSession(options);
    } catch (error) {
      await this.onDisconnect();
      throw error;
    }
  }

  protected override async onDisconnect(): Promise<void> {
    if (this.#owns) await this.#session?.close();
  }

  protected override isAlive(): boolean {
    return this.#session?.state === 'authenticated';
  }
}
