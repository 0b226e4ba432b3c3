/** A queue whose front is cheap to take from, however long it is. */
class Deque<Item> {
  #front: Item[] = [];
  #back: Item[] = [];

  add(item: Item, atFront: boolean): void {
    (atFront ? this.#front : this.#back).push(item);
  }

  peek(): Item | undefined {
    if (this.#front.length === 0) [this.#front, this.#back] = [this.#back.reverse(), []];
    return this.#front.at(-1);
  }

  take(): Item | undefined {
    this.peek();
    return this.#front.pop();
  }
}

/**
 * How much of a pool a job takes: its weight, and how many jobs it counts as. An urgent job starts
 * before those that are waiting.
 */
export interface Need {
  weight?: number;
  countsAs?: number;
  urgent?: boolean;
}

/** Starts jobs in order, as far as a limit on their number and one on their total weight allow. */
export class Pool {
  readonly #waiting = new Deque<{
    job: () => Promise<unknown>;
    weight: number;
    countsAs: number;
  }>();
  #running = 0;
  #weight = 0;

  constructor(
    readonly maxJobs: number,
    readonly maxWeight = Infinity,
  ) {}

  /** `job` must not reject, and must not wait for another job of this pool. */
  add(job: () => Promise<unknown>, { weight = 0, countsAs = 1, urgent = false }: Need = {}): void {
    this.#waiting.add({ job, weight, countsAs }, urgent);
    this.#startMore();
  }

  run<Result>(job: () => Promise<Result>, weight = 0): Promise<Result> {
    return new Promise((resolve, reject) =>
      this.add(() => job().then(resolve, reject), { weight }),
    );
  }

  #startMore(): void {
    for (let next; (next = this.#waiting.peek());) {
      const { job, weight, countsAs } = next;
      const fits =
        this.#running + countsAs <= this.maxJobs && this.#weight + weight <= this.maxWeight;
      if (this.#running > 0 && !fits) return;
      this.#waiting.take();
      this.#running += countsAs;
      this.#weight += weight;
      void job().finally(() => {
        this.#running -= countsAs;
        this.#weight -= weight;
        this.#startMore();
      });
    }
  }
}

/** As Promise.all(), but it rejects only when all have settled, so that nothing runs on unseen. */
export async function allFinished<Result>(work: Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
