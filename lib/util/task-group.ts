import { AbortScope, waitBriefly } from './abort';

/**
 * The running transfers of a session or an Sftp. Closing the group aborts them, and gives them a
 * moment to remove their temporary files.
 */
export class TaskGroup {
  readonly #running = new Map<AbortScope, Promise<unknown>>();
  #closed?: Error;

  constructor(private readonly parent?: TaskGroup) {}

  async run<T>(scope: AbortScope, work: () => Promise<T>): Promise<T> {
    if (this.#closed) scope.fail(this.#closed);
    const result = this.parent ? this.parent.run(scope, work) : scope.run(work);
    this.#running.set(scope, result);
    try {
      return await result;
    } finally {
      this.#running.delete(scope);
    }
  }

  get isBusy(): boolean {
    return this.#running.size > 0;
  }

  /** Fails all work, now and later, and waits a little for it to end. */
  async close(reason: Error): Promise<void> {
    this.#closed ??= reason;
    for (const scope of this.#running.keys()) scope.fail(reason);
    if (this.isBusy) await waitBriefly(Promise.allSettled(this.#running.values()));
  }
}
