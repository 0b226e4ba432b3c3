// Copies that run scp on a server: by the legacy protocol, and directly from one server to another.
import * as fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { exec } from '../command/exec';
import { ScpDownload } from '../scp/download';
import { ScpUpload } from '../scp/upload';
import type { Connection } from '../session/connection';
import { formatTarget, type Target } from '../session/target';
import type { Job } from '../transfer/job';
import { ignore } from '../util/abort';
import { hasWildcard } from '../util/glob';
import { basename, endsWithSlash, isNameless, join } from '../util/paths';
import { commandLine, quote, quotePath, quotePattern } from '../util/shell';
import type { Dialer } from './dialer';
import { formatOperand, type Operand } from './operands';
import type { CopyOptions } from './options';
import { LocalPlace } from './places';
import { lookAt } from './tracked-file';

const isPattern = (path: Buffer): boolean => /[*?[]/.test(path.toString());

export class ScpCopy {
  readonly #sessions = new Map<
    string,
    Promise<{ connection: Connection; close(): Promise<void> }>
  >();
  readonly #here: LocalPlace;

  constructor(
    private readonly job: Job,
    private readonly dialer: Dialer,
    private readonly options: CopyOptions,
    private readonly target: Operand,
  ) {
    this.#here = new LocalPlace(job);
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
    const sources = (await Promise.all(operands.map((source) => this.#expand(source)))).flat();
    const isMany = sources.length > 1;
    for (const source of sources) {
      const copying = this.#copyOne(source, isMany);
      await (isMany ? copying.catch((error: unknown) => this.job.noteFailure(error)) : copying);
      this.job.throwIfAborted();
    }
  }

  async #expand(source: Operand): Promise<Operand[]> {
    if (
      source.server ||
      !hasWildcard(source.path.toString()) ||
      (await lookAt(this.#here, source.path))
    )
      return [source];
    const matches = await this.#here.glob(source.path);
    return matches.length > 0 ? matches.map((path) => ({ path })) : [source];
  }

  async #connect(server: Target): Promise<Connection> {
    const key = formatTarget(server);
    if (!this.#sessions.has(key))
      this.#sessions.set(
        key,
        this.dialer.connect(server, this.job.signal, (connection) => ({ connection })),
      );
    return (await this.#sessions.get(key)!).connection;
  }

  async #copyOne(source: Operand, isMany: boolean): Promise<void> {
    if (!source.server) return this.#upload(source.path, isMany);
    if (!this.target.server) return this.#download(source, this.target.path, isMany);
    if (this.options.direct) return this.#direct(source);
    // Both protocols' ends would have to wait for each other, so the files rest here in between.
    const folder = await fs.mkdtemp(`${tmpdir()}/sshcp-`);
    try {
      const rest = Buffer.from(`${folder}/files`);
      await fs.mkdir(rest);
      await this.#download(source, rest, true);
      const names = isNameless(source.path) ? [Buffer.from('.')] : await fs.readdir(rest, 'buffer');
      for (const name of names) await this.#upload(join(rest, name), isMany || names.length > 1);
    } finally {
      await fs.rm(folder, { recursive: true, force: true });
    }
  }

  async #upload(from: Buffer, isMany: boolean): Promise<void> {
    const { job } = this;
    const { server, path } = this.target;
    const connection = await this.#connect(server!);
    const needsFolder =
      isMany || (endsWithSlash(path) && !(await this.#here.stat(from)).isDirectory());
    // Where only scp may run, its own refusal follows.
    if (needsFolder)
      await exec(connection, commandLine('mkdir -p', quotePath(path)).toString(), {
        signal: job.signal,
      }).catch(ignore);
    await new ScpUpload(job).runAsScp(connection, from, path, needsFolder);
  }

  async #download({ server, path: from }: Operand, target: Buffer, isMany: boolean): Promise<void> {
    const connection = await this.#connect(server!);
    const glob = isPattern(from);
    if (isMany || endsWithSlash(target)) await this.#here.makeFolders(target);
    const into = !glob && !isNameless(from) && (await lookAt(this.#here, target))?.isDirectory();
    await new ScpDownload(this.job, from, into ? join(target, basename(from)) : target, {
      glob,
      checkNames: this.options.checkNames,
    }).run(connection);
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
    const line = commandLine(
      'scp',
      ...flags.filter((flag) => typeof flag === 'string'),
      '--',
      quotePattern(path),
      quote(to),
    );
    await exec(await this.#connect(server!), line.toString(), { signal: this.job.signal });
  }
}
