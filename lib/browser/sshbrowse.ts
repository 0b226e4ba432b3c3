#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import {
  Arguments,
  describeFlags,
  GENERAL_FLAGS,
  inFlagWords,
  UsageError,
  versionOf,
} from '../cli/arguments';
import { CONNECTION_FLAGS, sessionOptionsFrom } from '../cli/connection-flags';
import { LocalFileTransfer } from '../index';
import { BrowserScreen } from './browser-screen';
import { ConnectScreen } from './connect-screen';
import { type Address, parseAddress, type Settings } from './connecting';
import { ScreenManager } from './screens';
import { Terminal } from './terminal';
import { escaped } from './text';

const FLAGS = [
  ...CONNECTION_FLAGS,
  ['legacy-scp', 'O', '', 'the SCP protocol, for a server without SFTP'],
  ['ca', '', 'FILE', 'for ftps://, trust the certificates in this file'],
  ...GENERAL_FLAGS,
] as const;

type OwnArguments = Arguments<(typeof FLAGS)[number][0]>;

const USAGE =
  'usage: sshbrowse [options] [[user@]host[:path] | sftp://… | scp://… | ftp://… | ftps://…]';
/** How long a running copy has to remove its temporary files, when the program is told to end. */
const CLEAN_UP_TIME = 5000;

function readCommand(args: OwnArguments): { address: Address; settings: Settings } {
  const [operand, ...more] = args.operands;
  const parsed = operand === undefined ? {} : parseAddress(operand);
  if (!parsed || more.length > 0) throw new UsageError('it takes one host or URL');
  if (parsed.hasPassword)
    throw new UsageError(
      'a password in the URL would show in the list of processes; leave it out, and you are asked',
    );
  const { user = '', port, ...ssh } = sessionOptionsFrom(args);
  const ca = args.text('ca');
  return {
    address: {
      protocol: parsed.protocol ?? (args.has('legacy-scp') ? 'scp' : 'sftp'),
      host: parsed.host ?? '',
      port: parsed.port || String(port ?? ''),
      user: parsed.user || user,
      folders: parsed.folders ?? [],
    },
    settings: {
      ssh,
      ca: ca === undefined ? undefined : readFileSync(ca),
      isBatch: Boolean(args.has('batch')),
    },
  };
}

async function browse(command: ReturnType<typeof readCommand>): Promise<number> {
  const local = new LocalFileTransfer();
  await local.connect();
  let status = 0;
  const stop = (signal: NodeJS.Signals): void => {
    if (status !== 0) process.exit(status);
    status = 128 + constants.signals[signal];
    manager.stop();
    setTimeout(() => process.exit(status), CLEAN_UP_TIME).unref();
  };
  const suspend = (): void => {
    terminal.close();
    process.kill(process.pid, 'SIGSTOP');
    terminal.open();
    manager.redraw();
  };
  const repaint = (): void => (terminal.forget(), manager.redraw());
  const canSuspend = 'SIGTSTP' in constants.signals;
  const terminal = new Terminal(
    (key) => {
      if (key === 'CTRL_C') stop('SIGINT');
      else if (key === 'CTRL_Z' && canSuspend) suspend();
      else if (key === 'CTRL_L') repaint();
      else manager.press(key);
    },
    () => manager.redraw(),
  );
  const manager = new ScreenManager(terminal, { ...command, local });
  const { log } = manager.context;

  process.on('exit', () => terminal.close());
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const)
    if (signal in constants.signals) process.on(signal, stop);
  if (canSuspend) process.on('SIGTSTP', suspend);
  // The terminal has gone.
  for (const stream of [process.stdin, process.stdout])
    stream.on('error', () => status || stop('SIGHUP'));
  process.stdin.on('end', () => status || stop('SIGHUP'));
  // Node.js would print these over the screen.
  process.removeAllListeners('warning').on('warning', ({ message }) => log.add(message));
  process.on('uncaughtException', (error) => log.failure(error));

  terminal.open();
  await manager
    .run({ connect: ConnectScreen, browser: BrowserScreen }, 'connect')
    .finally(() => terminal.close());
  return status;
}

async function main(): Promise<number> {
  const args = new Arguments(FLAGS, process.argv.slice(2));
  if (args.has('help'))
    console.log(
      `${USAGE}\n\nA file manager with this machine on the left, and a server on the right.\nWithout a host it starts with a form. Inside, ? explains the keys.\n\n${describeFlags(FLAGS).trimEnd()}`,
    );
  else if (args.has('version')) console.log(`sshbrowse ${versionOf(__dirname)}`);
  else {
    const command = readCommand(args);
    if (!process.stdin.isTTY || !process.stdout.isTTY || process.env.TERM === 'dumb')
      throw new UsageError('it needs a terminal; in scripts, use sshcp');
    return browse(command);
  }
  return 0;
}

void main().then(
  (status) => process.exit(status),
  (error: Error) => {
    const isUsage = error instanceof UsageError;
    console.error(
      `sshbrowse: ${inFlagWords(error.message).split('\n').map(escaped).join('\n')}${isUsage ? `\n${USAGE}` : ''}`,
    );
    process.exit(isUsage ? 2 : 1);
  },
);
