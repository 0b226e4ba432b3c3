import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { fromLocal } from '../addon/failures';
import { SessionThread } from '../addon/session-thread';
import { ProgramMessages } from '../client/proxy/program-messages';
import { ChannelCore } from '../protocol/channel/core';
import { describeServer } from '../protocol/channel/server-profile';
import { SftpClient } from '../protocol/sftp/client';
import { openSocketPair } from '../transfer/engine/pump';
import type { OpenLane } from '../transfer/parallel/lanes';
import { ignore } from '../util/abort';
import { hasCode, SshError } from '../util/errors';

export interface LocalProgram {
  words: string[];
  /** What errors call the server. */
  label: string;
  /** Whether the program's stderr is shown as it comes, and not kept for an error. */
  isShown: boolean;
  /** The error's code where the program exits before SFTP has started. */
  failureCode?: string;
  /**
   * Once SFTP has started, the program is only sent EOF and never killed. An ssh may have become the
   * ControlMaster of the user's other sessions.
   */
  endsByItself?: boolean;
}

/** Opens a lane over the stdin and stdout of a local program: an SFTP server, or the user's ssh. */
export async function openProgramLane(
  { words: [program = '', ...args], label, isShown, failureCode, endsByItself }: LocalProgram,
  signal: AbortSignal,
): Promise<OpenLane> {
  const { spawn } = await import('node:child_process');
  const context = { operation: 'run', path: program };
  const thread = new SessionThread(label, ignore);
  let messages: ProgramMessages | undefined;
  try {
    const channel = new ChannelCore(thread, 'start SFTP');
    const [ours, theirs] = openSocketPair(context);
    let child: ChildProcess;
    try {
      child = spawn(program, args, { stdio: [theirs, theirs, 'pipe'] });
      thread.post('pipe.receive', { channel: channel.id, local: { descriptor: ours } });
      thread.post('pipe.transmit', { channel: channel.id });
    } finally {
      [ours, theirs].forEach(closeSync);
    }
    const stopKilling = thread.onEnd(() => child.kill());
    await once(child, 'spawn');
    messages = new ProgramMessages(program, child, isShown);
    const client = await SftpClient.start(channel, describeServer(''), signal);
    if (endsByItself) {
      stopKilling();
      child.unref();
    }
    return { client, close: () => thread.close() };
  } catch (error) {
    const said =
      failureCode && !hasCode(error, 'ABORT_ERR', 'SHELL_NOISE') && (await messages?.explain());
    await thread.close();
    throw said ? new SshError(failureCode, said, { host: label }) : fromLocal(error, context);
  }
}
