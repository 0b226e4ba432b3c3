// Copies that run scp on a server: by the legacy protocol, and directly from one server to another.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import * as fs from '../local/fs';
import { localPath } from '../local/paths';
import { type Destination, formatDestination } from '../login/config/destination';
import type { Connection, OwnedConnection } from '../protocol/channel/connection';
import { exec } from '../protocol/command/exec';
import type { Job } from '../transfer/engine/job';
import { readTargetOperand } from '../transfer/engine/shell-syntax';
import { TargetGuard } from '../transfer/engine/target-guard';
import { refuseUnfitName } from '../transfer/engine/target-names';
import { LocalCopySide, statIfVisible } from '../transfer/parallel/copy-sides';
import { ScpDownload } from '../transfer/scp/download';
import { exists, isFolder } from '../transfer/scp/probes';
import { HarmfulLinks } from '../transfer/scp/target-links';
import { ScpUpload } from '../transfer/scp/upload';
import { ignore } from '../util/abort';
import { expandBraces } from '../util/glob';
import {
  asBinary,
  basename,
  dirname,
  endsWithSlash,
  fromBinary,
  isNameless,
  join,
  POSIX_PATHS,
} from '../util/paths';
import { commandLine, quote, quotePath, quotePattern, withoutEscapes } from '../util/shell-quoting';
import type { Dialer } from './dialer';
import { formatOperand, type Operand } from './operands';
import type { CopyOptions } from './options';
import { findSources } from './source-wildcards';

/**
 * Reads a remote source as the copy by SFTP does: with braces, wildcards and backslashes. A name that
 * exists is taken literally, if the server can be probed for it.
 */
async function choicesOf(
  job: Job,
  connection: Connection,
  path: Buffer,
): Promise<{ path: Buffer; glob: boolean }[]> {
  const text = asBinary(path);
  const choices = expandBraces(text).map((choice) => {
    const glob = /[*?[]/.test(choice.replace(/\\\W/g, ''));
    return { path: fromBinary(glob ? choice : withoutEscapes(choice)), glob };
  });
  const isPlain = choices.length === 1 && !choices[0]!.glob && choices[0]!.path.equals(path);
  return isPlain || (await exists(job, connection, path)) ? [{ path, glob: false }] : choices;
}

export class ScpCopy {
  readonly #sessions = new Map<string, Promise<OwnedConnection>>();
  readonly #local: LocalCopySide;
  #links?: HarmfulLinks;

  constructor(
    private readonly job: Job,
    private readonly dialer: Dialer,
    private readonly options: CopyOptions,
    private target: Operand,
  ) {
    this.#local = new LocalCopySide(job);
    job.setsModes = true;
  }

  async close(): Promise<void> {
    await Promise.all(
      [...this.#sessions.values()].map((opening) =>
        opening.then((session) => session.close(), ignore),
      ),
    );
  }

  async copy(operands: Operand[]): Promise<void> {
    const { job } = this;
    const found = (await Promise.all(operands.map((source) => this.#expand(source)))).flat();
    const sources = [
      ...new Map(
        found.map((source) => [formatOperand(source) + asBinary(source.path), source]),
      ).values(),
    ];
    const isMany = sources.length > 1;
    if (!this.options.direct) await this.#prepareTarget(sources);
    for (const source of sources) {
      const copying = this.#copyOne(source, isMany);
      if (!isMany) return copying;
      await copying.catch((error: unknown) => job.noteFailure(error));
      job.throwIfAborted();
    }
  }

  /**
   * Expands the wildcards of a local source. A pattern without a match is kept as a name, and fails
   * when it is copied.
   */
  async #expand(source: Operand): Promise<Operand[]> {
    if (source.server) return [source];
    const names = await findSources(this.job, this.#local, source.path);
    return names
      .flat()
      .map((path) => ({ path: Buffer.isBuffer(path) ? path : Buffer.from(path.path!) }));
  }

  async #prepareTarget(sources: Operand[]): Promise<void> {
    const { job } = this;
    const connection = this.target.server && (await this.#connect(this.target.server));
    const { path, check } = await readTargetOperand(job, this.target.path, (start) =>
      connection ? isFolder(job, connection, start) : statIfVisible(this.#local, start, 'lstat'),
    );
    this.target = { ...this.target, path };
    const [first] = sources as [Operand];
    const isFolderForSure = sources.length > 1 || endsWithSlash(path);
    // Whether a remote source is a folder shows only when it arrives, so the download does this
    // check itself.
    const isTree = !first.server && (await statIfVisible(this.#local, first.path))?.isDirectory();
    check(isFolderForSure || Boolean(isTree), isFolderForSure ? undefined : first.path);
    if (sources.length === 1) return;

    const roots = sources.map(({ path: from }) => ({ from, to: join(path, basename(from)) }));
    if (connection)
      this.#links = await HarmfulLinks.find(
        job,
        connection,
        roots.filter((_, index) => !sources[index]!.server),
      );
    // SCP cannot look at a remote source, so a link into any of them counts as harmful.
    else
      job.guard = new TargetGuard(
        job,
        this.#local,
        roots.map((root) => ({ ...root, source: { lstat: () => Promise.resolve() } })),
      );
  }

  async #connect(server: Destination): Promise<Connection> {
    const key = formatDestination(server);
    if (!this.#sessions.has(key))
      this.#sessions.set(
        key,
        this.dialer.openForCommands(server, this.job.signal, (error) => this.job.fail(error)),
      );
    return (await this.#sessions.get(key)!).connection;
  }

  async #copyOne(source: Operand, isMany: boolean): Promise<void> {
    if (!source.server) return this.#upload(source.path, isMany);
    if (!this.target.server) return this.#download(source, this.target.path, isMany);
    if (this.options.direct) return this.#direct(source);
    // Between two servers the files go through a local temporary folder, because two SCP sessions
    // cannot easily be coupled.
    const folder = await mkdtemp(`${tmpdir()}/sshcp-`);
    try {
      const rest = localPath(`${folder}/files`);
      await fs.mkdir(rest);
      await this.#download(source, rest, true);
      const names = isNameless(source.path) ? [Buffer.from('.')] : await fs.readdir(rest);
      for (const name of names) await this.#upload(join(rest, name), isMany || names.length > 1);
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }

  async #upload(from: Buffer, isMany: boolean): Promise<void> {
    const { job } = this;
    const { server, path } = this.target;
    const connection = await this.#connect(server!);
    const isTree = (await this.#local.stat(from)).isDirectory();
    if (isMany && !isNameless(from)) job.reserveTarget(join(path, basename(from)), POSIX_PATHS);
    // If the account may run only scp, this fails, and scp reports the missing folder.
    if ((isMany || (endsWithSlash(path) && !isTree)) && connection.profile.scpStyle === 'probes')
      await exec(connection, commandLine('mkdir -p', quotePath(path)).toString(), {
        signal: job.signal,
      }).catch(ignore);
    await new ScpUpload(job, connection, this.#links).runAsScp(from, path, isMany);
  }

  async #download({ server, path }: Operand, target: Buffer, isMany: boolean): Promise<void> {
    const { job } = this;
    const connection = await this.#connect(server!);
    const choices = await choicesOf(job, connection, path);
    for (const { path: choice, glob } of choices) {
      const receiving = this.#receive(connection, choice, target, {
        isMany: isMany || choices.length > 1,
        glob,
      });
      if (choices.length === 1) return receiving;
      await receiving.catch((error: unknown) => job.noteFailure(error));
      job.throwIfAborted();
    }
  }

  async #receive(
    connection: Connection,
    from: Buffer,
    target: Buffer,
    { isMany, glob }: { isMany: boolean; glob?: boolean },
  ): Promise<void> {
    if (isMany || endsWithSlash(target)) await this.#local.makeFolders(target);
    const into =
      !glob && !isNameless(from) && (await statIfVisible(this.#local, target))?.isDirectory();
    const to = into ? join(target, basename(from)) : target;
    if (into) {
      refuseUnfitName(this.job, this.#local.paths, basename(from), dirname(from));
      this.job.reserveTarget(to, this.#local.paths);
    }
    await new ScpDownload(this.job, connection, from, to, {
      glob,
      checkNames: this.options.checkNames,
    }).run();
  }

  async #direct({ server, path }: Operand): Promise<void> {
    const { preserveTimes, protocol, bitsPerSecond, ...options } = this.options;
    const { host, user = options.user, port = options.port } = this.target.server!;
    // The legacy protocol would hand the target's path to a second shell.
    const isPlain = /^[\w/.,:+@~=-]*$/.test(this.target.path.toString());
    const flags = [
      '-r',
      '-B',
      preserveTimes && '-p',
      port && `-P${port}`,
      bitsPerSecond && `-l${Math.ceil(bitsPerSecond / 1024)}`,
      isPlain ? protocol === 'scp' && '-O' : '-s',
    ];
    const to = formatOperand({ server: { host, user }, path: this.target.path });
    const connection = await this.#connect(server!);
    const sources = await choicesOf(this.job, connection, path);
    const line = commandLine(
      'scp',
      ...flags.filter((flag) => typeof flag === 'string'),
      '--',
      ...sources.map((source) => (source.glob ? quotePattern : quotePath)(source.path)),
      quote(to),
    );
    await exec(connection, line.toString(), { signal: this.job.signal });
  }
}
