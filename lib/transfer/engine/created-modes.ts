import type { CallContext } from '../../addon/session-thread';
import type { OpenFile } from '../../protocol/sftp/open-file';
import { asBinary, dirname } from '../../util/paths';

const MAX_KNOWN = 4096;

/**
 * Learns whether a server's umask, or a folder's ACL, alters the mode that a file is created with.
 * Where it does not, each further file there needs one request less.
 */
export class CreatedModes {
  readonly #known = new Map<string, Promise<boolean>>();

  /**
   * Tells whether a file that was just created with `mode` really has it. The answer is reused for
   * the folder.
   */
  isKept(file: OpenFile, path: Buffer, mode: number, context: CallContext): Promise<boolean> {
    const key = `${mode} ${asBinary(dirname(path))}`;
    if (this.#known.size >= MAX_KNOWN) this.#known.clear();
    if (!this.#known.has(key)) {
      const look = file.stat(context).then(
        (stats) => (stats.mode & 0o7777) === mode,
        () => false,
      );
      this.#known.set(key, look);
    }
    return this.#known.get(key)!;
  }
}
