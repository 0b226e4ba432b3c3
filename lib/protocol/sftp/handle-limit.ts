import { abortError, onAbort, throwIfAborted } from '../../util/abort';
import { hasCode, SftpError } from '../../util/errors';

/** A server may limit each of these by itself, or all together. */
export type HandleKind = 'read' | 'write' | 'folder';

/** Called with the promise of a handle's close, as soon as the close is requested. */
export type OnClose = (closing: Promise<unknown>) => void;

class Counts {
  read = 0;
  write = 0;
  folder = 0;
  all = 0;

  add(kind: HandleKind, change: number): void {
    this[kind] += change;
    this.all += change;
  }
}

/**
 * Keeps within a server's limit of open handles where the server does not name it. SFTP has no
 * status for "too many", so an open that is refused while more are open than ever before is tried
 * again among fewer. If it then succeeds, that number is the limit.
 *
 * Whoever holds one of these handles must not wait for another, nor for the user's code.
 */
export class HandleLimit {
  /** Counts each handle from the request that opens it to the reply that closes it. */
  readonly #inUse = new Counts();
  /** Counts each handle from the reply that opens it to the request that closes it. */
  readonly #open = new Counts();
  /** The most that the server has had open at once. */
  readonly #mostOpen = new Counts();
  readonly #waiting = new Set<{ kind: HandleKind; admit(): void }>();
  #retrying = 0;
  #hasFoundLimit = false;

  constructor(private most: number) {}

  /** Allows only one handle at a time, for a server that has given one handle to two files. */
  allowOnlyOne(): void {
    this.most = 1;
  }

  /** Runs `open` when there is room. The room is free again when the handle has closed. */
  async run<Handle>(
    kind: HandleKind,
    signal: AbortSignal | undefined,
    open: (onClose: OnClose) => Promise<Handle>,
  ): Promise<Handle> {
    const free = (): void => {
      this.#inUse.add(kind, -1);
      this.#admitWaiting();
    };
    const onClose: OnClose = (closing) => {
      this.#open.add(kind, -1);
      closing.then(free, free);
    };
    let isRetry = false;
    try {
      for (;;) {
        await this.#waitForRoom(kind, signal);
        const wasCrowded = this.#isCrowded(kind, 1);
        try {
          const handle = await open(onClose);
          this.#open.add(kind, 1);
          for (const key of [kind, 'all'] as const)
            this.#mostOpen[key] = Math.max(this.#mostOpen[key], this.#open[key]);
          this.#hasFoundLimit ||= isRetry;
          return handle;
        } catch (error) {
          const mayBeTheLimit: boolean =
            error instanceof SftpError &&
            !hasCode(error, 'ENOENT', 'EEXIST', 'ENOTDIR', 'EISDIR') &&
            (wasCrowded || (!isRetry && this.#isCrowded(kind, 1)));
          if (mayBeTheLimit && !isRetry) this.#retrying++;
          isRetry ||= mayBeTheLimit;
          free();
          if (!mayBeTheLimit) throw error;
        }
      }
    } finally {
      if (isRetry) this.#retrying--;
      this.#admitWaiting();
    }
  }

  /**
   * Whether one more handle would exceed the most that the server has allowed so far. `own` is how
   * many of those in use are the caller's.
   */
  #isCrowded(kind: HandleKind, own: number): boolean {
    const [inUse, most] = [this.#inUse, this.#mostOpen];
    return inUse.all > own && (inUse[kind] - own >= most[kind] || inUse.all - own >= most.all);
  }

  #hasRoom(kind: HandleKind): boolean {
    const isLimited = this.#hasFoundLimit || this.#retrying > 0;
    return this.#inUse.all < this.most && !(isLimited && this.#isCrowded(kind, 0));
  }

  #waitForRoom(kind: HandleKind, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      throwIfAborted(signal);
      const admit = (): void => {
        stopListening();
        resolve();
      };
      const waiter = { kind, admit };
      const stopListening = onAbort(signal, () => {
        this.#waiting.delete(waiter);
        reject(abortError(signal!));
      });
      this.#waiting.add(waiter);
      this.#admitWaiting();
    });
  }

  #admitWaiting(): void {
    for (const waiter of this.#waiting) {
      if (!this.#hasRoom(waiter.kind)) continue;
      this.#waiting.delete(waiter);
      this.#inUse.add(waiter.kind, 1);
      waiter.admit();
    }
  }
}
