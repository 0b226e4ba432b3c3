import * as fs from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { fromLocal } from '../engine/failures';
import { ignore } from '../util/abort';
import { type FileEntry, FileTransfer, type SendOptions, toEntry } from './file-transfer';
import { unless } from '../errors';

function locally<Result>(operation: string, path: string, work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => {
    throw fromLocal(error, { operation, path });
  });
}

/** This machine's disk. */
export class LocalFileTransfer extends FileTransfer {
  readonly #start: string;

  /** `start` is the first working directory. */
  constructor(start = '.') {
    super();
    this.#start = resolve(start);
  }

  protected onConnect(): Promise<string> {
    return locally('connect', this.#start, fs.realpath(this.#start));
  }

  protected override async onStat(
    path: string,
    { follow }: { follow: boolean },
  ): Promise<FileEntry> {
    return toEntry(path, await locally('stat', path, follow ? fs.stat(path) : fs.lstat(path)));
  }

  protected override async onList(path: string): Promise<FileEntry[]> {
    const names = await locally('list', path, fs.readdir(path));
    const entries = names.map((name) =>
      this.onStat(join(path, name), { follow: false }).catch(unless('ENOENT')),
    );
    return (await Promise.all(entries)).filter((entry) => entry !== undefined);
  }

  protected override onMkdir(path: string): Promise<void> {
    return locally('mkdir', path, fs.mkdir(path));
  }

  protected override onRemove(path: string): Promise<void> {
    return locally('remove', path, fs.rm(path, { recursive: true }));
  }

  protected override onRename(from: string, to: string): Promise<void> {
    return locally('rename', from, fs.rename(from, to));
  }

  protected override async onReceive(path: string): Promise<Readable> {
    return (await locally('receive', path, fs.open(path))).createReadStream();
  }

  protected override async onSend(
    path: string,
    { mode }: SendOptions & { mode: number },
  ): Promise<Writable> {
    const file = await locally('send', path, fs.open(path, 'wx', mode));
    await file.chmod(mode).catch(ignore);
    return file.createWriteStream();
  }
}
