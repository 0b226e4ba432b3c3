// Turns sshcp's arguments into those of copy().
import { isIP } from 'node:net';
import { basename } from 'node:path';
import type { CopyOptions } from '../copy-command/options';
import { findKeyword } from '../login/config/keywords';
import { isHarmless } from '../login/config/unhonoured';
import { type Arguments, UsageError } from './arguments';
import { optionLines, sessionOptionsFrom } from './connection-flags';
import type { FlagName } from './flags';

/** Hints for the letters that mean something else in scp. */
export const HINTS = {
  l: "scp's -l, the limit in Kbit/s, is -L here, as in -L 800k",
  B: "scp's -B is --batch here",
  C: "scp's -C is -C yes here",
  R: "scp's -R is --direct here",
  S: "scp's -S names an ssh program, which is --ssh-program here",
  s: "scp's -s asks for SFTP, which is the default here",
  D: "scp's -D is --sftp-server here",
};

/**
 * Checks the operands, and catches uses of scp's -R and -D, which would otherwise do something
 * else here.
 */
export function checkOperands(args: Arguments<FlagName>): void {
  const { operands } = args;
  if (args.has('resume') && operands.length > 0)
    throw args.error(
      args.spellingOf('resume')!,
      'resumes from a checkpoint, and takes no operands',
    );
  if (args.has('dry-run') && operands.length > 2 && /^sftp-?server$/.test(basename(operands[0]!))) {
    throw args.error('-D', `is a dry run, and would take ${operands[0]} for a source`);
  }
  if (!args.has('resume') && operands.length < 2)
    throw new UsageError('a source and a target are needed');
}

function refuseUnhonoured(args: Arguments<FlagName>): void {
  for (const [name, value] of optionLines(args))
    if (!findKeyword(name) && !isHarmless(name, value))
      throw new UsageError(
        `-o ${name} is not an option that sshcp honours\nhint: --ssh-program ssh passes it on to your ssh`,
      );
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

export function copyOptionsOf(args: Arguments<FlagName>): CopyOptions {
  const size = (name: FlagName): number | undefined =>
    args.read(name, 'a size such as 16M', amount(1024));
  const addresses = args.all('bind').flatMap((list) => list.split(','));
  args.read('bind', 'IP addresses', () => addresses.every(isIP) || undefined);
  if (args.has('direct') && args.has('through-here'))
    throw new UsageError('-3 and --direct exclude each other');
  if (!args.has('ssh-program')) refuseUnhonoured(args);
  return {
    connections: args.wholeNumber('connections', 1, 1024),
    cpus: args.read('cpu-mask', 'a mask in hex, with a bit set', cpusOf),
    maxStartups: args.wholeNumber('max-startups', 1),
    connectInterval: args.read('interval', 'seconds', (text) =>
      /^\d*\.?\d+$/.test(text) ? Number(text) * 1000 : undefined,
    ),
    retries: args.wholeNumber('retries', 0),
    checkpoint: args.text('checkpoint'),
    dryRun: args.has('dry-run'),
    minChunkSize: size('min-chunk'),
    maxChunkSize: size('max-chunk'),
    concurrency: args.wholeNumber('requests', 1),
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
    ...sessionOptionsFrom(args),
    protocol: args.has('legacy-scp') && 'scp',
    checkNames: args.has('no-name-check') && false,
    forwardAgent: args.has('forward-agent'),
    direct: args.has('direct'),
    sftpServer: args.text('sftp-server'),
    sshProgram: args.text('ssh-program'),
    interactive: true,
  };
}
