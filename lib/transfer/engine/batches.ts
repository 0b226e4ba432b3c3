// Small files of a tree, which the addon moves many at a time.
import type { BatchOptions, BatchResult } from '../../addon/operations';
import type { SftpClient } from '../../protocol/sftp/client';
import { ignore, onAbort, waitBriefly } from '../../util/abort';
import { join } from '../../util/paths';
import { newTag } from '../../util/temporary-names';
import type { Job } from './job';
import { RemoteSide } from './remote-side';
import type { Lane, SourceSide, TargetSide } from './sides';

const MAX_FILES = 64;
const MAX_BYTES = 2 << 20;
/**
 * A batch holds its data in memory, so its bytes weigh more in the pool than those of other files.
 */
const WEIGHT_PER_BYTE = 4;
/** The options that need a decision for each file, and so turn batches off. */
const PER_FILE_OPTIONS = [
  'verify',
  'inPlace',
  'sparse',
  'dryRun',
  'concurrency',
  'requestSize',
] as const;

export interface SmallFile {
  name: Buffer;
  stats: { size: number };
  parent: { from: Buffer; to: Buffer; isNew?: boolean };
}

export class Batch<File extends SmallFile> {
  readonly files: File[] = [];
  bytes = 0;

  constructor(private readonly maxFiles: number) {}

  add(file: File): void {
    this.files.push(file);
    this.bytes += file.stats.size;
  }

  get isFull(): boolean {
    return this.files.length >= this.maxFiles || this.bytes >= MAX_BYTES;
  }

  get weight(): number {
    return Math.max(1, this.bytes * WEIGHT_PER_BYTE);
  }
}

/**
 * Groups consecutive files of the same folder, so that each folder's paths cross to the addon once.
 */
function byFolder(files: SmallFile[]): BatchOptions['folders'] {
  const folders: BatchOptions['folders'] = [];
  for (const { name, stats, parent } of files) {
    if (folders.at(-1)?.to !== parent.to)
      folders.push({ from: parent.from, to: parent.to, names: [], sizes: [] });
    folders.at(-1)!.names.push(name);
    folders.at(-1)!.sizes.push(stats.size);
  }
  return folders;
}

/**
 * Copies batches of files that fit in one request and whose targets do not exist, each through a
 * temporary file. It reports no errors: a file that fails in any way is returned, and copied alone.
 */
export class BatchMover {
  /**
   * A whole batch has failed, as on a server that forbids renaming. Further batches would only send
   * each file twice.
   */
  #isFutile = false;

  private constructor(
    private readonly job: Job,
    private readonly server: RemoteSide,
    private readonly direction: 'download' | 'upload',
    /** Only a file smaller than this may join a batch. */
    readonly sizeLimit: number,
    private readonly maxFiles: number,
  ) {}

  /**
   * Returns undefined unless one side is this machine, the other is a known server, and the options
   * allow batches.
   */
  static async between(
    job: Job,
    source: SourceSide,
    target: TargetSide,
  ): Promise<BatchMover | undefined> {
    const [server, another] = [source, target].filter((side) => side instanceof RemoteSide);
    if (!server || another || job.rate || PER_FILE_OPTIONS.some((name) => job.options[name]))
      return undefined;
    const { profile, handleLimit, handles, limits } = await server.onLane(
      async ({ client }) => client,
    );
    if (!profile.isKnown || handleLimit) return undefined;
    return new BatchMover(
      job,
      server,
      server === source ? 'download' : 'upload',
      Math.min(limits.maxReadLength, limits.maxWriteLength),
      Math.min(MAX_FILES, Math.ceil(handles.maxJobs / 2)),
    );
  }

  newBatch<File extends SmallFile>(): Batch<File> {
    return new Batch(this.maxFiles);
  }

  /**
   * Copies a batch, and returns the files that were not copied. After a lost connection those are
   * all of them.
   */
  async move<File extends SmallFile>(batch: Batch<File>): Promise<File[]> {
    const { job, server } = this;
    const { files } = batch;
    if (this.#isFutile) return files;
    const suffix = `.${newTag()}.part`;
    const laneRequest = { weight: batch.weight, signal: job.signal };
    let isBegun = false;
    let result: BatchResult | undefined;
    const attempt = async (client: SftpClient): Promise<void> => {
      if (isBegun) return this.#removeTemporaries(files, suffix);
      isBegun = true;
      result = await this.#run(client, files, suffix);
    };
    const onLane = (lane: Lane): Promise<void> =>
      this.direction === 'upload'
        ? server.onAnyChannel(lane, laneRequest, batch.bytes, attempt)
        : attempt(lane.client);
    await server.onLane(onLane, laneRequest);
    if (!result) return files;
    this.#isFutile ||= files.length > 1 && result.failed.length === files.length;
    job.filesDone(files.length - result.failed.length, result.bytes);
    return result.failed.map((index) => files[index]!);
  }

  #run(client: SftpClient, files: SmallFile[], suffix: string): Promise<BatchResult> {
    const { job } = this;
    const { thread } = client;
    const context = job.uncancellableContext(
      files[0]!.parent[this.direction === 'upload' ? 'to' : 'from'],
    );
    job.throwIfAborted();
    client.throwIfClosed(context);
    const batch = thread.newId();
    const moving = thread.call(
      `batch.${this.direction}`,
      {
        sftp: client.id,
        batch,
        queue: job.id,
        folders: byFolder(files),
        suffix,
        preserveTimes: Boolean(job.options.preserveTimes),
        mayReplace:
          !job.mayKeepTargets &&
          files.every(({ parent }) => parent.isNew) &&
          client.supports('posix-rename@openssh.com'),
      },
      context,
    );
    const stopListening = onAbort(job.signal, () => thread.post('batch.stop', { batch }));
    return job.despiteAbort(moving).finally(stopListening);
  }

  /**
   * Removes what a batch upload left on the server when its connection was lost. The addon cleans
   * up after a download itself.
   */
  async #removeTemporaries(files: SmallFile[], suffix: string): Promise<void> {
    if (this.direction === 'download') return;
    const remove = ({ parent }: SmallFile, index: number): Promise<void> =>
      this.server.remove(join(parent.to, Buffer.from(`.${index}${suffix}`))).catch(ignore);
    await waitBriefly(Promise.all(files.map(remove)));
  }
}
