import type { SessionOptions } from '../client/options';
import { connect, Session } from '../client/session';
import type { Abortable } from '../util/abort';
import { FileTransfer } from './file-transfer';

/** The base class of the FileTransfer back ends that run over an SSH session. */
export abstract class RemoteFileTransfer extends FileTransfer {
  readonly #open: (signal?: AbortSignal) => Promise<Session>;
  readonly #owns: boolean;
  #session?: Session;

  /**
   * Takes the arguments of `connect()`, or a Session of yours, which `disconnect()` leaves open.
   */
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

  /** For back ends: the session, once connected. */
  protected get session(): Session {
    return this.#session!;
  }

  /**
   * For back ends: sets up on a session that has logged in, and resolves with the absolute path of
   * the first working directory.
   */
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
