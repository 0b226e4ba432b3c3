import { hasCode, SftpError } from '../errors';
import type { Stats } from '../sftp/stats';
import { ignore, pause, Scope } from '../util/abort';
import type { Chunks } from './chunks';
import type { Job } from './job';
import { move } from './move';
import { FAR } from './stripes';
import type { Claim, Input, Lane, Output, Source, Staging, Target } from './sides';

/** Files in /sys claim the size of a page, whatever they hold. */
const SYSFS_SIZE = 4096;

/** What a file counts for, among those in flight. */
export const weightOf = (size: number): number => Math.min(Math.max(size, 16 << 10), 8 << 20);

/** A new connection is up to speed after about this many round trips, and disturbs the others until then. */
const ROUND_TRIPS_TO_START = 24;

/** Resolves once the rest would take longer than that. */
async function whenSlow(chunks: Chunks, roundTrip: number, signal: AbortSignal): Promise<void> {
  const span = Math.max(300, (roundTrip * ROUND_TRIPS_TO_START) / 4);
  await pause(span, signal);
  for (;;) {
    const before = chunks.bytesLeft;
    await pause(span, signal);
    if (chunks.bytesLeft > (before - chunks.bytesLeft) * 4) return;
  }
}

export interface FileTask {
  from: Buffer;
  to: Buffer;
  /** Missing where the server refuses stat. */
  stats?: Stats;
  inTree?: boolean;
  fresh?: boolean;
}

/** What copy() adds to the transfer of a file. */
export interface Tracking extends Staging {
  /** The most lanes to spread it over. */
  lanes: number;
  /** On a long link, more lanes are taken only when one proves too slow. */
  isThrifty: boolean;

  /** What is still to be written at this path. Undefined to send the file in one piece. */
  chunks(path: Buffer): Chunks | undefined;
  onProgress(bytes: number): void;
  /** Before the file takes its place. */
  check(path: Buffer | undefined): Promise<void>;
}

/** Copies one file, between any two sides. */
export class FileCopy {
  readonly #claim: Claim;
  #size = 0;

  constructor(
    private readonly job: Job,
    private readonly source: Source,
    private readonly target: Target,
    private readonly file: FileTask,
    private readonly tracking?: Tracking,
  ) {
    this.#claim = {
      weight: weightOf(file.stats?.size ?? 0),
      signal: job.signal,
      taken: tracking && new Set(),
    };
  }

  get #bytesPerLane(): number {
    return this.tracking?.isThrifty ? this.#size : this.#size / (this.tracking?.lanes ?? 1);
  }

  /** The source is opened first, so that one that cannot be read costs the target nothing. */
  async run(): Promise<void> {
    const { job, file, tracking } = this;
    await this.source.read(file.from, file.stats, this.#claim, async (input) => {
      const stats = file.stats ?? (await input.stat());
      this.#size = stats?.size ?? 0;
      if (!file.stats) job.expect(this.#size);
      const isPipe = 'local' in input && input.sequential;
      const plan = {
        mode: stats?.mode && !isPipe ? stats.mode & 0o777 : 0o644,
        times: job.timesOf(stats),
        inTree: file.inTree,
        fresh: file.fresh,
        staging: tracking,
        stripeBytes: 'local' in input && !isPipe ? this.#bytesPerLane : 0,
        canRepeat: !isPipe,
      };
      await this.target.write(file.to, plan, this.#claim, async (output) => {
        this.#claim.once ||= isPipe || !output.path;
        const chunks = this.#claim.once ? undefined : tracking?.chunks(output.path!);
        await (chunks ? this.#spread(chunks, input, output) : this.#whole(input, output));
        await tracking?.check(this.#claim.once ? undefined : output.path);
      });
    });
    job.fileDone();
  }

  async #whole(input: Input, output: Output): Promise<void> {
    const { job, file, tracking } = this;
    const size = this.#size;
    const advance = tracking ? (bytes: number) => tracking.onProgress(bytes) : job.track(size);
    const bytes = await move(job, input, output, {
      ...file,
      size,
      signal: job.signal,
      portion: advance,
    });
    if (
      bytes < size &&
      ('local' in input ? (await input.stat())?.size !== size : size !== SYSFS_SIZE)
    ) {
      throw job.error(
        'FILE_CHANGED',
        `the file ended after ${bytes} of its ${size} bytes`,
        file.from,
      );
    }
    advance(bytes);
  }

  /** Lanes take chunks until all have arrived. Helpers may fail as they like: what they drop comes back here. */
  async #spread(chunks: Chunks, input: Input, output: Output): Promise<void> {
    const { job, file, source, target } = this;
    const scope = new Scope(job.signal);
    const { signal } = scope;
    const pump = (from: Input, to: Output): Promise<void> =>
      chunks.share((portion) =>
        move(job, from, to, { ...file, size: this.#size, signal, portion }),
      );
    const byOtherLane = (claim: Claim): Promise<void> =>
      source.read(file.from, file.stats, claim, (again) => {
        const same = this.#expectUnchanged(again).catch((error: unknown) => {
          if (hasCode(error, 'FILE_CHANGED')) scope.fail(error);
        });
        return target
          .join(output, this.#bytesPerLane, claim, (to) => pump(again, to))
          .finally(() => same);
      });
    const own = [input, output].flatMap((end): Lane[] => ('lane' in end ? [end.lane] : []));
    const roundTrip = Math.max(...own.map(({ client }) => client.roundTrip));
    const worthHelping =
      this.tracking!.isThrifty && roundTrip >= FAR
        ? whenSlow(chunks, roundTrip, signal)
        : Promise.resolve();
    worthHelping.catch(ignore);
    const addHelper = (): Promise<void> =>
      worthHelping.then(() => byOtherLane({ ...this.#claim, signal })).catch(ignore);

    const helpers = Array.from(
      { length: Math.min(this.tracking!.lanes, chunks.waiting) - 1 },
      addHelper,
    );
    try {
      let isLost = false;
      while (!chunks.isComplete) {
        if (chunks.waiting === 0) await chunks.whenChanged(signal);
        else if (isLost) await byOtherLane({ weight: 0, signal });
        else {
          await pump(input, output).catch((error: unknown) => {
            if (
              error instanceof SftpError ||
              (!hasCode(error, 'CONNECTION_LOST') && !own.some(({ client }) => client.isClosed))
            )
              throw error;
            isLost = true;
            helpers.push(addHelper());
          });
        }
      }
      job.throwIfAborted();
      if (hasCode(signal.reason, 'FILE_CHANGED')) throw signal.reason;
    } finally {
      scope.fail(new Error('the file needs no more help'));
      scope.dispose();
      await Promise.all(helpers);
    }
  }

  /** Another open of the same name may find another file. One that only grew is taken for the same. */
  async #expectUnchanged(input: Input): Promise<void> {
    const [now, before] = [await input.stat(), this.file.stats!];
    if (
      !now ||
      now.size > before.size ||
      (now.size === before.size && now.mtimeMs === before.mtimeMs)
    )
      return;
    throw this.job.error(
      'FILE_CHANGED',
      'the file changed while it was being copied',
      this.file.from,
    );
  }
}
