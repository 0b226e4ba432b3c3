import { finished } from 'node:stream/promises';
import { borrowTerminal } from '../../login/terminal/borrow';
import { type Abortable, abortable, ignore } from '../../util/abort';
import * as check from '../../util/validate';
import { Channel } from '../channel/channel';
import type { Connection } from '../channel/connection';
import type { ExitStatus } from '../channel/core';
import { ChannelRequests, type ChannelSetup, SETUP_CHECKS } from '../channel/requests';

/** The options of `session.shell()` and `session.attachShell()`. */
export interface ShellOptions extends ChannelSetup, Abortable {}

export async function openShell(
  session: Channel['session'],
  connection: Connection,
  given?: ShellOptions,
): Promise<Channel> {
  const { signal, ...setup } = check.options(given, SETUP_CHECKS);
  return connection.startOnChannel('command', { operation: 'shell', signal }, async (core) => {
    const requests = new ChannelRequests(connection, core);
    await requests.setUp({ ...setup, pty: setup.pty ?? true }, signal);
    await requests.shell(signal);
    return new Channel(session, connection, core);
  });
}

export async function attachShell(
  session: Channel['session'],
  connection: Connection,
  given?: ShellOptions,
): Promise<ExitStatus> {
  const options = check.options(given, SETUP_CHECKS);
  const { stdin, stdout, stderr } = process;
  const ours = {
    term: connection.environment.TERM ?? (process.env.TERM || undefined),
    cols: stdout.columns,
    rows: stdout.rows,
  };
  const pty = options.pty ?? Boolean(stdin.isTTY);
  const shell = await openShell(session, connection, {
    ...options,
    pty: pty && { ...ours, ...(pty === true ? {} : pty) },
  });

  const resize = (): void => void shell.resize(stdout.columns, stdout.rows);
  let giveBack: ((cutShort: boolean) => void) | undefined;
  let status: ExitStatus | undefined;
  try {
    giveBack = await borrowTerminal(pty ? 'screen' : 'lines');
    stdout.on('resize', resize);
    stdin.pipe(shell);
    shell.pipe(stdout, { end: false });
    shell.stderr.pipe(stderr, { end: false });
    const drained = [shell, shell.stderr].map((stream) =>
      finished(stream, { writable: false }).catch(ignore),
    );
    const ending = await shell.wait({ signal: options.signal });
    await abortable(Promise.all(drained), options.signal);
    return (status = ending);
  } finally {
    stdout.off('resize', resize);
    stdin.unpipe(shell);
    giveBack?.(status === undefined);
    await shell.close();
  }
}
