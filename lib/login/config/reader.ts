import { isAbsolute, join, resolve } from 'node:path';
import { globLocally } from '../../local/glob';
import { expandHome, homeFolder } from '../../local/paths';
import { system } from '../../system/system';
import { throwIfAborted } from '../../util/abort';
import { hasCode, SshError } from '../../util/errors';
import { matchesList } from '../../util/ssh-patterns';
import type { Directives } from './directives';
import { configError, type ConfigLine, readConfigFile } from './file';
import { applyDirective, findKeyword } from './keywords';
import { matches, readCriteria } from './match';
import { misspelt } from './misspelling';
import { expandText, isInMissingHome, localUser, type TokenSource } from './tokens';
import { isUnhonoured } from './unhonoured';
import { splitArguments } from './values';

const MAX_INCLUDE_DEPTH = 16;
const MAX_INCLUDES = 4096;

/**
 * A line of ssh_config that applies to the host, but whose keyword this library does not honour.
 */
export type IgnoredLine = {
  /** The keyword, spelt as it is in the file. */
  keyword: string;
  /** The path of the config file. */
  file: string;
  /** The line's number, from 1. */
  line: number;
};

interface IncludeContext {
  /** Where relative Include paths start. Undefined for the user's, without a home folder. */
  folder?: string;
  depth: number;
  /** False inside an Include whose own block does not apply. */
  mayApply: boolean;
}

/** Goes through the config files as ssh does, and adds what applies to one host to `config`. */
export class ConfigReader {
  readonly ignored = new Map<ConfigLine, IgnoredLine>();
  /** The line that set AddKeysToAgent, which has no effect without an agent. */
  addKeysLine?: IgnoredLine;
  wantsFinalPass = false;
  /** The names on the Host lines that are no patterns, and are UTF-8. */
  readonly hosts = new Set<string>();
  /** The unknown keywords that have been found to be no typos. That search is slow. */
  readonly #unlikeOurs = new Set<string>();
  readonly #files = new Map<string, ConfigLine[]>();
  #includes = 0;
  #finalHost?: string;

  constructor(
    /** Empty to read only the names of the hosts. No Match is then tried, because one may run a command. */
    private readonly alias: string,
    private readonly config: Directives,
    private readonly signal: AbortSignal,
  ) {}

  /** What the `%` tokens stand for, given the lines that have been read so far. */
  get source(): TokenSource {
    const { alias, config } = this;
    const name = config.HostName?.replace(/%(.?)/g, (whole, letter) => {
      if (letter === 'h' || letter === '%') return letter === 'h' ? alias : '%';
      throw new SshError(
        'CONFIG_INVALID',
        `HostName has the unknown token ${whole}; write % as %%`,
        { operation: 'read ssh_config' },
      );
    });
    return {
      alias,
      config,
      host: this.#finalHost ?? name ?? alias,
      port: config.Port ?? 22,
      get user() {
        return config.User ?? localUser();
      },
    };
  }

  /**
   * Makes one pass over the `named` file, or else over the user's and the system's. `finalHost` is
   * set for the second pass, which matches against the resolved host name.
   */
  async read(named: string | undefined, finalHost?: string): Promise<void> {
    this.#finalHost = finalHost;
    const home = homeFolder();
    const user = { folder: home && join(home, '.ssh'), depth: 0, mayApply: true };
    if (named !== undefined) return this.#walk(await this.#load(expandHome(named), [], true), user);
    for (const [context, name] of [
      [user, 'config'],
      [{ ...user, folder: system.sshFolder }, 'ssh_config'],
    ] as const) {
      if (!context.folder) continue;
      await this.#walk(
        await this.#load(join(context.folder, name), ['ENOENT', 'ENOTDIR', 'EACCES']),
        context,
      );
    }
  }

  async #load(file: string, tolerated: string[], named = false): Promise<ConfigLine[]> {
    const lines =
      this.#files.get(file) ??
      (await readConfigFile(file, { named }).catch((error: unknown) => {
        if (hasCode(error, ...tolerated)) return [];
        throw error;
      }));
    this.#files.set(file, lines);
    return lines;
  }

  async #walk(lines: ConfigLine[], context: IncludeContext): Promise<void> {
    let applies = context.mayApply;
    for (const line of lines) {
      try {
        const keyword = line.keyword.toLowerCase();
        if (keyword === 'host') {
          const names = splitArguments(line.value);
          applies = matchesList(this.#finalHost ?? this.alias, names) && context.mayApply;
          for (const name of names) if (!/[*?!\ufffd]/.test(name)) this.hosts.add(name);
        } else if (keyword === 'match') {
          const criteria = readCriteria(splitArguments(line.value));
          this.wantsFinalPass ||= criteria.some(({ name }) => name === 'final');
          applies =
            context.mayApply &&
            this.alias !== '' &&
            (await matches(criteria, this.source, this.#finalHost !== undefined, this.signal));
        } else if (keyword === 'include') {
          await this.#include(line, { ...context, depth: context.depth + 1, mayApply: applies });
        } else {
          this.#directive(line, applies);
        }
      } catch (error) {
        throwIfAborted(this.signal);
        throw error instanceof SshError
          ? error
          : configError(line, `${line.keyword} ${(error as Error).message}`);
      }
    }
  }

  async #include(line: ConfigLine, context: IncludeContext): Promise<void> {
    for (const given of splitArguments(line.value)) {
      if (isInMissingHome(given)) continue;
      const path = expandHome(expandText('', given, this.source, true));
      if (!context.folder && !isAbsolute(path)) continue;
      const pattern = system.fromSystemPath(Buffer.from(resolve(context.folder ?? '/', path)));
      const root = system.paths.rootOf(pattern);
      for (const file of (await globLocally(root, String(pattern.subarray(root.length)))).map(
        String,
      )) {
        const lines = await this.#load(file, ['ENOENT', 'ENOTDIR', 'EISDIR']);
        if (context.depth > MAX_INCLUDE_DEPTH && lines.length > 0)
          throw new Error(
            `nests deeper than the limit of ${MAX_INCLUDE_DEPTH}; does a file include itself?`,
          );
        if (++this.#includes > MAX_INCLUDES)
          throw new Error(`goes over the limit of ${MAX_INCLUDES} files`);
        await this.#walk(lines, context);
      }
    }
  }

  #directive(entry: ConfigLine, applies: boolean): void {
    const { config } = this;
    const { value, ...line } = entry;
    const keyword = findKeyword(line.keyword);
    if (keyword) {
      if (applies && value.replace(/\s#.*/, '').includes('\ufffd'))
        throw new Error('has text that is not UTF-8; save the file as UTF-8');
      if (applies && keyword === 'AddKeysToAgent' && config.AddKeysToAgent === undefined)
        this.addKeysLine = line;
      const hasProxy = config.ProxyCommand !== undefined || config.ProxyJump !== undefined;
      if (applies && !(hasProxy && keyword.startsWith('Proxy')))
        applyDirective(config, keyword, value);
      return;
    }
    if (!isUnhonoured(line.keyword)) this.#refuseTypo(line.keyword.toLowerCase());
    if (applies) this.ignored.set(entry, line);
  }

  #refuseTypo(name: string): void {
    const excused = this.config.IgnoreUnknown?.map((pattern) => pattern.toLowerCase()) ?? [];
    if (this.#unlikeOurs.has(name) || matchesList(name, excused)) return;
    const meant = misspelt(name);
    if (meant) throw new Error(`is no keyword; is it ${meant}?`);
    this.#unlikeOurs.add(name);
  }
}
