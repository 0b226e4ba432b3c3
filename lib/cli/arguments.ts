import { isIP } from 'node:net';
import { basename } from 'node:path';
import { parseArgs } from 'node:util';
import type { CopyOptions } from '../copy-command/options';
import { findKeyword, type SshOptions } from '../login/config/keywords';
import { isHarmless } from '../login/config/unhonoured';
import { type FlagName, FLAGS } from './flags';

export class UsageError extends Error {}

/** Hints for the letters that mean something else in scp. */
const HINTS = {
  l: "scp's -l, the limit in Kbit/s, is -L here, as in -L 800k",
  B: "scp's -B is --batch here",
  C: "scp's -C is -C yes here",
  R: "scp's -R is --direct here",
  S: "scp's -S names an ssh program, which is --ssh-program here",
  s: "scp's -s asks for SFTP, which is the default here",
  D: "scp's -D is --sftp-server here",
};

export class Arguments {
  readonly operands: string[] = [];
  readonly #given = new Map<FlagName, { value: string; spelling: string }[]>();

  constructor(args: string[]) {
    const options = Object.fromEntries(
      FLAGS.map(([name, letter, value]) => [
        name,
        {
          type: value ? ('string' as const) : ('boolean' as const),
          ...(letter && { short: letter }),
        },
      ]),
    );
    for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
      if (token.kind === 'positional') this.operands.push(token.value);
      if (token.kind !== 'option') continue;
      const [name, , takes] = FLAGS.find(([known]) => known === token.name) ?? [];
      if (!name) throw new UsageError(`${token.rawName} is no option`);
      if (Boolean(takes) !== (token.value !== undefined))
        throw this.#error(token.rawName, takes ? `needs a value, ${takes}` : 'takes no value');
      this.#given.set(name, [
        ...(this.#given.get(name) ?? []),
        { value: token.value ?? '', spelling: token.rawName },
      ]);
    }
  }

  count(name: FlagName): number {
    return this.#given.get(name)?.length ?? 0;
  }

  /**
   * Returns true if the flag was given, and otherwise undefined, so that a checkpoint's setting is
   * not overridden.
   */
  has(name: FlagName): true | undefined {
    return this.count(name) > 0 || undefined;
  }

  all(name: FlagName): string[] {
    return this.#given.get(name)?.map(({ value }) => value) ?? [];
  }

  text(name: FlagName): string | undefined {
    return this.all(name).at(-1);
  }

  /**
   * Parses a flag's last value. `read` returns undefined for a bad one, and the error then says
   * what is `expected`.
   */
  read<Value>(
    name: FlagName,
    expected: string,
    read: (text: string, spelling: string) => Value | undefined,
  ): Value | undefined {
    const last = this.#given.get(name)?.at(-1);
    const value = last && read(last.value, last.spelling);
    if (last && value === undefined)
      throw this.#error(last.spelling, `takes ${expected}, not '${last.value}'`);
    return value;
  }

  #error(spelling: string, problem: string): UsageError {
    const hint = HINTS[spelling.slice(1) as keyof typeof HINTS] as string | undefined;
    return new UsageError(`${spelling} ${problem}${hint ? `\nhint: ${hint}` : ''}`);
  }

  /**
   * Checks the operands, and catches uses of scp's -R and -D, which would otherwise do something
   * else here.
   */
  checkOperands(): void {
    const { operands } = this;
    if (this.has('resume') && operands.length > 0)
      throw this.#error(
        this.#given.get('resume')![0]!.spelling,
        'resumes from a checkpoint, and takes no operands',
      );
    if (
      this.has('dry-run') &&
      operands.length > 2 &&
      /^sftp-?server$/.test(basename(operands[0]!))
    ) {
      throw this.#error('-D', `is a dry run, and would take ${operands[0]} for a source`);
    }
    if (!this.has('resume') && operands.length < 2)
      throw new UsageError('a source and a target are needed');
  }
}

function amount(unit: number): (text: string) => number | undefined {
  return (text) => {
    const [, digits, prefix = ''] =
      /^(\d+(?:\.\d+)?)(?:([kmgt])i?)?(?:b|bit|bps)?$/i.exec(text) ?? [];
    return (
      Math.round(Number(digits) * unit ** ' kmgt'.indexOf(prefix.toLowerCase() || ' ')) || undefined
    );
  };
}

function cpusOf(mask: string): number[] | undefined {
  const digits = /^(?:0x)?([0-9a-f]+)$/i.exec(mask)?.[1];
  const cpus = [...BigInt(`0x${digits ?? 0}`).toString(2)]
    .reverse()
    .flatMap((bit, cpu) => (bit === '1' ? cpu : []));
  return cpus.length > 0 ? cpus : undefined;
}

function sshOptionsOf(args: Arguments): SshOptions {
  const compression = args.read('compression', 'yes or no', (text) =>
    /^(yes|zlib|zlib@openssh\.com)$/.test(text)
      ? 'yes'
      : /^(no|none)$/.test(text)
        ? 'no'
        : undefined,
  );
  const flags = {
    Ciphers: args.text('cipher'),
    MACs: args.text('mac'),
    Compression: compression,
    AddressFamily: args.has('ipv4') ? 'inet' : args.has('ipv6') && 'inet6',
    BatchMode: args.has('batch') && 'yes',
  };
  const options = new Map(
    Object.entries(flags).flatMap(([keyword, value]) => (value ? [[keyword, [value]]] : [])),
  );
  for (const line of args.all('option')) {
    const [, name = line, value] = /^\s*([^\s=]+)(?:\s*=\s*|\s+)(.+)$/s.exec(line) ?? [];
    const keyword = findKeyword(name) ?? name;
    if (value === undefined) throw new UsageError(`-o takes NAME=VALUE, not '${line}'`);
    if (!findKeyword(name) && !isHarmless(name, value) && !args.has('ssh-program'))
      throw new UsageError(
        `-o ${name} is not an option that sshcp honours\nhint: --ssh-program ssh passes it on to your ssh`,
      );
    options.set(keyword, [...(options.get(keyword) ?? []), value]);
  }
  return Object.fromEntries(options);
}

export function copyOptionsOf(args: Arguments): CopyOptions {
  const whole = (name: FlagName, least: number, most = 2 ** 31): number | undefined =>
    args.read(name, `a whole number from ${least}${most < 2 ** 31 ? ` to ${most}` : ''}`, (text) =>
      /^\d+$/.test(text) && +text >= least && +text <= most ? +text : undefined,
    );
  const size = (name: FlagName): number | undefined =>
    args.read(name, 'a size such as 16M', amount(1024));
  const addresses = args.all('bind').flatMap((list) => list.split(','));
  args.read('bind', 'IP addresses', () => addresses.every(isIP) || undefined);
  if (args.has('ipv4') && args.has('ipv6')) throw new UsageError('-4 and -6 exclude each other');
  if (args.has('direct') && args.has('through-here'))
    throw new UsageError('-3 and --direct exclude each other');
  const config = args.text('config');
  return {
    connections: whole('connections', 1, 1024),
    cpus: args.read('cpu-mask', 'a mask in hex, with a bit set', cpusOf),
    maxStartups: whole('max-startups', 1),
    connectInterval: args.read('interval', 'seconds', (text) =>
      /^\d*\.?\d+$/.test(text) ? Number(text) * 1000 : undefined,
    ),
    retries: whole('retries', 0),
    checkpoint: args.text('checkpoint'),
    dryRun: args.has('dry-run'),
    minChunkSize: size('min-chunk'),
    maxChunkSize: size('max-chunk'),
    concurrency: whole('requests', 1),
    requestSize: size('request-size'),
    bitsPerSecond: args.read('limit', 'a rate such as 100m', amount(1000)),
    bindAddresses: args.has('bind') && addresses,
    verify: args.has('verify'),
    skipExisting: args.has('skip-existing'),
    update: args.has('update'),
    mirror: args.has('mirror'),
    parents: args.has('parents'),
    inPlace: args.has('in-place'),
    sparse: args.has('sparse'),
    randomAccess: args.read('random-access', 'yes or no', (text) =>
      /^(yes|no)$/.test(text) ? text === 'yes' : undefined,
    ),
    preserveTimes: args.has('preserve'),
    symlinks: args.read('links', 'follow, copy or skip', (text) =>
      (['follow', 'copy', 'skip'] as const).find((how) => how === text),
    ),
    user: args.read('login', 'a user name', (text, spelling) =>
      spelling === '-l' && /^\d+$/.test(text) ? undefined : text,
    ),
    port: whole('port', 1, 65535),
    config: config === 'none' ? false : config,
    sshOptions: sshOptionsOf(args),
    identity: args.has('identity') && args.all('identity'),
    jump: args.text('jump'),
    congestion: args.text('congestion'),
    noDelay: args.has('nagle') && false,
    protocol: args.has('legacy-scp') && 'scp',
    checkNames: args.has('no-name-check') && false,
    forwardAgent: args.has('forward-agent'),
    direct: args.has('direct'),
    sftpServer: args.text('sftp-server'),
    sshProgram: args.text('ssh-program'),
    password: process.env.MSCP_SSH_AUTH_PASSWORD,
    passphrase: process.env.MSCP_SSH_AUTH_PASSPHRASE,
    interactive: true,
  };
}
