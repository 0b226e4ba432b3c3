#!/usr/bin/env node
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { copy, resumeCopy } from '../copy-command/copy';
import type { CopyOptions } from '../copy-command/options';
import { supportedAlgorithms } from '../login/config/algorithms';
import type { CopyFile } from '../transfer/engine/options';
import { ignore } from '../util/abort';
import { hasCode, TransferError } from '../util/errors';
import { printable } from '../util/text';
import { Arguments, inFlagWords, UsageError, versionOf } from './arguments';
import { checkOperands, copyOptionsOf, HINTS } from './copy-arguments';
import { formatBytes } from './figures';
import { type FlagName, FLAGS, helpText, USAGE } from './flags';
import { ProgressBar } from './progress-bar';

const { stdout, stderr } = process;
let bar: ProgressBar | undefined;

/** Prints lines with control characters escaped, because names and messages come from servers. */
function say(stream: NodeJS.WriteStream, ...lines: string[]): void {
  bar?.clear();
  stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

function reporting(args: Arguments<FlagName>): CopyOptions {
  const verbosity = args.has('quiet') ? -1 : args.count('verbose');
  if (verbosity >= 0 && stdout.isTTY && !args.has('dry-run') && !args.has('direct'))
    bar = new ProgressBar(stdout);
  const list = ({ source, target, size, unchanged, chunks }: CopyFile): void =>
    say(
      stdout,
      `${source} -> ${target} (${unchanged ? 'unchanged' : formatBytes(size)})`,
      ...(verbosity > 1 ? chunks.map(([start, end]) => `  chunk ${start}-${end}`) : []),
    );
  return {
    onProgress: bar && ((progress) => bar!.update(progress)),
    onFile: verbosity > 0 ? list : undefined,
    onConnectionError:
      verbosity >= 0
        ? ({ message }) => say(stderr, `sshcp: ${message}; the copy goes on`)
        : undefined,
    log: args.has('debug') && ((line) => say(stderr, `debug: ${line}`)),
    logLevel: (['info', 'debug', 'trace'] as const)[Math.min(args.count('debug'), 3) - 1],
  };
}

/**
 * Returns a signal that the first SIGINT, SIGTERM or SIGHUP aborts, so that the copy can clean up.
 * A second one ends the process.
 */
function stopOnSignal(): AbortSignal {
  const controller = new AbortController();
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
  const stop = (signal: NodeJS.Signals): void => {
    for (const each of signals) process.off(each, stop);
    controller.abort(signal);
  };
  for (const signal of signals) process.on(signal, stop);
  return controller.signal;
}

function report(error: unknown): number {
  if (
    error instanceof UsageError ||
    /^ERR_(INVALID_ARG|OUT_OF_RANGE)/.test((error as { code?: string }).code ?? '')
  ) {
    say(
      stderr,
      ...`sshcp: ${inFlagWords((error as Error).message)}\n${USAGE}\nsshcp -h lists the options.`.split(
        '\n',
      ),
    );
    return 2;
  }
  if (hasCode(error, 'ABORT_ERR')) {
    say(stderr, 'sshcp: interrupted');
    return (
      128 +
      (constants.signals[(error as Error).cause as NodeJS.Signals] ?? constants.signals.SIGINT)
    );
  }
  for (const { message } of error instanceof TransferError ? error.errors : [error as Error])
    say(stderr, ...`sshcp: ${inFlagWords(message)}`.split('\n'));
  if (hasCode(error, 'SFTP_UNAVAILABLE')) say(stderr, 'hint: -O uses the SCP protocol');
  return 1;
}

async function transfer(args: Arguments<FlagName>): Promise<number> {
  const options = { ...copyOptionsOf(args), ...reporting(args), signal: stopOnSignal() };
  checkOperands(args);
  const resumed = args.text('resume');
  const copying =
    resumed === undefined
      ? copy(args.operands.slice(0, -1), args.operands.at(-1)!, options)
      : resumeCopy(resumed, options);
  try {
    const {
      bytes,
      files,
      unchanged,
      skipped,
      deleted = [],
      connections,
    } = await copying.finally(() => bar?.finish());
    // Skipped entries are an error, except under `--links skip`, where they cannot be told from the
    // skipped links.
    for (const path of skipped) say(stderr, `sshcp: ${path}: not a regular file, and not copied`);
    if (options.onFile ?? (options.dryRun && !args.has('quiet')))
      for (const path of deleted)
        say(stdout, `${options.dryRun ? 'would delete' : 'deleted'} ${path}`);
    if (options.onFile && !options.dryRun)
      say(
        stdout,
        `${files} files, ${formatBytes(bytes)}, ${unchanged} unchanged, ${connections} connections`,
      );
    return skipped.length > 0 && options.symlinks !== 'skip' ? 1 : 0;
  } catch (error) {
    const status = report(error);
    const checkpoint = options.checkpoint ?? resumed;
    if (
      status !== 2 &&
      checkpoint &&
      !hasCode(error, 'CHECKPOINT_INVALID') &&
      existsSync(checkpoint)
    )
      say(stderr, `To go on: sshcp -R ${checkpoint}`);
    return status;
  }
}

async function main(): Promise<number> {
  const args = new Arguments(FLAGS, process.argv.slice(2), HINTS);
  if (args.has('help')) stdout.write(helpText(supportedAlgorithms()));
  else if (args.has('version')) say(stdout, `sshcp ${versionOf(__dirname)}`);
  else return transfer(args);
  return 0;
}

// A reader that has gone, such as head, must not end the copy.
for (const stream of [stdout, stderr]) stream.on('error', ignore);
// The exit code is 1 until main() has finished, in case the process ends early.
process.exitCode = 1;
void main()
  .catch(report)
  .then((status) => (process.exitCode = status));
