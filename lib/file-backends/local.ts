import { constants } from 'node:fs';
import { posix, resolve } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { fromLocal } from '../addon/failures';
import * as fs from '../local/fs';
import { localPath } from '../local/paths';
import { system } from '../system/system';
import { inheritFrom } from '../transfer/engine/local-target';
import { ignore } from '../util/abort';
import { unless } from '../util/errors';
import { nameToBytes as bytes, nameFromBytes } from '../util/name-encoding';
import type { PathSyntax } from '../util/paths';
import { type FileEntry, toEntry } from './entry';
import { FileTransfer, type MkdirOptions, RESOLVE } from './file-transfer';
import type { BackEndSendOptions } from './sending';

function locally<Result>(operation: string, path: string, work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => {
    throw fromLocal(error, { operation, path });
  });
}

/** The FileTransfer for this machine's files. */
export class LocalFileTransfer extends FileTransfer {
  readonly #start: string;

  /** Makes a back end whose first working directory is `start`. */
  constructor(start = '.') {
    super();
    this.#start = resolve(start);
  }

  /** @internal */
  protected override get shortcutEnd(): 'local' {
    return 'local';
  }

  /** @internal */
  protected override get paths(): PathSyntax {
    return system.paths;
  }

  /** @internal */
  protected override [RESOLVE](folder: string, path: string): string {
    const absolute = system.absolutePath(bytes(path), folder);
    const root = system.paths.rootOf(absolute);
    const rest = posix.resolve('/', nameFromBytes(absolute.subarray(root.length)));
    return root.toString() + rest.slice(1);
  }

  protected async onConnect(): Promise<string> {
    return nameFromBytes(
      await locally('connect', this.#start, fs.realpath(localPath(bytes(this.#start)))),
    );
  }

  protected override async onStat(
    path: string,
    { follow }: { follow: boolean },
  ): Promise<FileEntry> {
    return toEntry(path, await locally('stat', path, (follow ? fs.stat : fs.lstat)(bytes(path))));
  }

  protected override async onList(path: string): Promise<FileEntry[]> {
    const names = await locally('list', path, fs.readdir(bytes(path)));
    const entries = names.map((name) =>
      this.onStat(posix.join(path, nameFromBytes(name)), { follow: false }).catch(unless('ENOENT')),
    );
    return (await Promise.all(entries)).filter((entry) => entry !== undefined);
  }

  protected override onMkdir(path: string, { mode }: MkdirOptions = {}): Promise<void> {
    return locally('mkdir', path, fs.mkdir(bytes(path), mode));
  }

  protected override onRemove(path: string): Promise<void> {
    return locally('remove', path, fs.removeTree(bytes(path)));
  }

  protected override onRename(from: string, to: string): Promise<void> {
    return locally('rename', from, fs.rename(bytes(from), bytes(to)));
  }

  protected override async onReceive(path: string): Promise<Readable> {
    return (await locally('receive', path, fs.open(bytes(path)))).createReadStream();
  }

  protected override async onReadlink(path: string): Promise<string> {
    return nameFromBytes(await locally('readlink', path, fs.readlink(bytes(path))));
  }

  protected override async onSend(
    path: string,
    { mode, inPlace, replaces }: BackEndSendOptions,
  ): Promise<Writable> {
    const open = async (): Promise<fs.FileHandle> => {
      if (inPlace) return fs.open(bytes(path), 'w', mode);
      const old = replaces === undefined ? undefined : bytes(replaces);
      // A rename would get around a file's write protection.
      if (old) await fs.access(old, constants.W_OK);
      const file = await fs.open(bytes(path), 'wx', 0o600);
      try {
        if (old) await inheritFrom(file, old, await fs.stat(old));
      } catch (error) {
        await file.close();
        throw error;
      }
      await file.chmod(mode).catch(ignore);
      return file;
    };
    return (await locally('send', path, open())).createWriteStream();
  }
}
