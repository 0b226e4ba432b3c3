// FileTransfer.copyTo(): files and trees from one back end into a folder of another.
import { posix } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { isSafeName, whyUnsafe } from '../protocol/sftp/listing';
import { Job } from '../transfer/engine/job';
import type { TransferOptions, TransferResult } from '../transfer/engine/options';
import { TargetNames } from '../transfer/engine/target-names';
import { ignore } from '../util/abort';
import { TransferError, unless } from '../util/errors';
import { nameToBytes } from '../util/name-encoding';
import type { PathSyntax } from '../util/paths';
import { allFinished, Pool } from '../util/pool';
import { TaskGroup } from '../util/task-group';
import type { FileEntry } from './entry';
import type { FileTransfer } from './file-transfer';

/** The options of a FileTransfer's `copyTo()`. */
export type CopyToOptions = Pick<TransferOptions, 'onProgress' | 'skipExisting' | 'signal'>;

/** Copies one file or tree in a faster way than by streams. */
export type Shortcut = (
  from: Buffer,
  to: Buffer,
  options: TransferOptions,
) => Promise<TransferResult>;

export interface CopyEnds {
  source: FileTransfer;
  target: FileTransfer;
  /** The rules of the target's names. */
  paths: PathSyntax;
  shortcut?: Shortcut;
}

const SHORTCUTS_AT_ONCE = 32;
/** A server may list a link as the folder that it leads to, which could go on for ever. */
const MAX_DEPTH = 128;

interface Item {
  entry: FileEntry;
  to: string;
  /** The path from the target folder. */
  relative: string;
  inside: Item[];
}

class Copy {
  constructor(
    private readonly job: Job,
    private readonly ends: CopyEnds,
  ) {}

  /** Records a failure and goes on, unless a connection is lost. */
  async #attempt<Result>(path: string, step: () => Promise<Result>): Promise<Result | undefined> {
    const { job } = this;
    job.throwIfAborted();
    try {
      return await job.runLocally(nameToBytes(path), step);
    } catch (error) {
      for (const each of error instanceof TransferError ? error.errors : [error])
        job.noteFailure(each);
      job.throwIfAborted();
      return undefined;
    }
  }

  async run(paths: string[], folder: string): Promise<void> {
    const { job, ends } = this;
    const names = new TargetNames(job, ends.paths, Buffer.alloc(0));
    const pool = new Pool(ends.shortcut ? SHORTCUTS_AT_ONCE : 1);
    const describe = async (path: string): Promise<Item | undefined> => {
      const name = posix.basename(path);
      if (!name)
        throw job.error('EINVAL', 'the root has no name to give its copy', nameToBytes(path));
      names.add(nameToBytes(name));
      job.reserveTarget(nameToBytes(name), ends.paths);
      const entry = await ends.source.stat(path, { follow: true, signal: job.signal });
      return this.#plan(entry, posix.join(folder, name), name);
    };
    const items = await allFinished(
      paths.map((path) => pool.run(() => this.#attempt(path, () => describe(path)))),
    );
    await allFinished(items.map(async (item) => item && pool.run(() => this.#copy(item))));
  }

  /** A tree is listed whole before anything is written, so that a copy into itself ends. */
  async #plan(entry: FileEntry, to: string, relative: string): Promise<Item | undefined> {
    const { job, ends } = this;
    const { signal } = job;
    const item: Item = { entry, to, relative, inside: [] };
    if (entry.type === 'file') return (job.addToTotal(entry.size), item);
    if (entry.type !== 'directory') return void job.skip(nameToBytes(relative));
    if (ends.shortcut) return item;
    const from = nameToBytes(entry.path);
    if (relative.split('/').length > MAX_DEPTH)
      throw job.error('ELOOP', `the tree is over ${MAX_DEPTH} folders deep`, from);
    const names = new TargetNames(job, ends.paths, from);
    for (const listed of await ends.source.list(entry.path, { signal })) {
      const child = await this.#attempt(listed.path, async () => {
        const name = nameToBytes(listed.name);
        if (!isSafeName(name)) throw job.error('UNSAFE_NAME', whyUnsafe(name), from);
        names.add(name);
        const behind =
          listed.type === 'symlink' &&
          (await ends.source
            .stat(listed.path, { follow: true, signal })
            .catch(unless('ENOENT', 'ENOTDIR', 'ELOOP')));
        return this.#plan(
          behind && behind.type === 'file' ? behind : listed,
          posix.join(to, listed.name),
          `${relative}/${listed.name}`,
        );
      });
      if (child) item.inside.push(child);
    }
    return item;
  }

  async #copy(item: Item, isFolderNew = false): Promise<void> {
    const { job, ends } = this;
    const { entry, to, relative } = item;
    const { signal } = job;
    await this.#attempt(entry.path, async () => {
      if (ends.shortcut) return this.#byShortcut(item, ends.shortcut);
      const isNamedByUser = !relative.includes('/');
      let there = isFolderNew
        ? undefined
        : await ends.target.stat(to, { signal }).catch(unless('ENOENT'));
      if (entry.type === 'file' && there && there.type !== 'directory' && job.options.skipExisting)
        return job.fileUnchanged(entry.size);
      // A server chooses the names in a tree, and must not reach what a link or a device there leads to.
      if (!isNamedByUser && (there?.type === 'symlink' || there?.type === 'other'))
        throw job.error(
          'UNSAFE_NAME',
          'a link or a device is in the way, and is not followed',
          nameToBytes(to),
        );
      if (entry.type === 'file')
        return this.#byStreams(item, there ? undefined : entry.mode & 0o777);
      if (there?.type === 'symlink') there = await ends.target.stat(to, { follow: true, signal });
      if (there?.type !== 'directory')
        await ends.target.mkdir(to, { mode: (entry.mode & 0o777) | 0o700, signal });
      for (const child of item.inside) await this.#copy(child, !there);
    });
  }

  async #byStreams({ entry, to }: Item, mode?: number): Promise<void> {
    const { job, ends } = this;
    const { signal } = job;
    const report = job.trackFile(entry.size);
    const input = (await ends.source.receive(entry.path, { signal })).on('error', ignore);
    const output = await ends.target.send(to, { mode, signal }).catch((error: unknown) => {
      input.destroy();
      throw error;
    });
    const cleanedUp = new Promise((resolve) => output.once('close', resolve));
    let bytes = 0;
    const copying = pipeline(input, output).finally(() => cleanedUp);
    input.on('data', (chunk: Buffer) => report((bytes += chunk.length)));
    await copying;
    job.fileDone();
  }

  async #byShortcut({ entry, to, relative }: Item, shortcut: Shortcut): Promise<void> {
    const { job } = this;
    const isFile = entry.type === 'file';
    let before = {
      bytes: 0,
      files: 0,
      totalBytes: isFile ? entry.size : 0,
      totalFiles: Number(isFile),
    };
    const { skipped, unchanged = 0 } = await shortcut(nameToBytes(entry.path), nameToBytes(to), {
      signal: job.signal,
      skipExisting: job.options.skipExisting,
      onProgress: (now) => (job.addProgress(before, now), (before = now)),
    });
    for (const path of skipped) job.skip(nameToBytes(`${relative}/${path}`));
    job.addUnchanged(unchanged);
  }
}

/** `paths` and `folder` are absolute. */
export function copyBetween(
  ends: CopyEnds,
  paths: string[],
  folder: string,
  options: CopyToOptions,
): Promise<TransferResult> {
  const origin = { label: '', throwIfEnded: ignore };
  return Job.run(new TaskGroup(), origin, 'copy', options, (job) =>
    new Copy(job, ends).run(paths, folder),
  );
}
