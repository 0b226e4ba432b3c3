import { once } from 'node:events';
import { handOver } from '../addon/bridge';
import { fromLocal } from '../addon/failures';
import { SessionThread } from '../addon/session-thread';
import { ProgramMessages } from '../client/proxy/program-messages';
import { ChannelCore } from '../protocol/channel/core';
import { describeServer } from '../protocol/channel/server-profile';
import { SftpClient } from '../protocol/sftp/client';
import type { OpenLane } from '../transfer/parallel/lanes';
import { ignore } from '../util/abort';
import { hasCode, SshError } from '../util/errors';

export interface LocalProgram {
  words: string[];
  /** What errors call the server. */
  label: string;
  /** Whether the program's stderr is shown as it comes, and not kept for an error. */
  isShown: boolean;
  /**
   * Set if the program is the user's ssh: the error's code where it exits before SFTP has started.
   * Afterwards it is only sent EOF and never killed, because it may have become the ControlMaster of
   * the user's other sessions.
   */
  sshFailureCode?: string;
}

/** Opens a lane over the stdin and stdout of a local program: an SFTP server, or the user's ssh. */
export async function openProgramLane(
  { words: [program = '', ...args], label, isShown, sshFailureCode }: LocalProgram,
  signal: AbortSignal,
): Promise<OpenLane> {
  const { spawn } = await import('node:child_process');
  const context = { operation: 'run', path: program };
  const thread = new SessionThread(label, ignore);
  let messages: ProgramMessages | undefined;
  try {
    const channel = new ChannelCore(thread, 'start SFTP');
    const child = spawn(program, args, { windowsHide: true });
    const stopKilling = thread.onEnd(() => child.kill());
    await once(child, 'spawn');
    handOver(thread, [child.stdin, child.stdout], ([stdin, stdout]) =>
      thread.post('pipe.receive', { channel: channel.id, stdin: stdin!, stdout: stdout! }),
    );
    thread.post('pipe.transmit', { channel: channel.id });
    messages = new ProgramMessages(program, child, isShown);
    const client = await SftpClient.start(channel, describeServer(''), signal);
    if (sshFailureCode) {
      stopKilling();
      child.unref();
    }
    return { client, close: () => thread.close() };
  } catch (error) {
    const said =
      sshFailureCode && !hasCode(error, 'ABORT_ERR', 'SHELL_NOISE') && (await messages?.explain());
    await thread.close();
    throw said ? new SshError(sshFailureCode, said, { host: label }) : fromLocal(error, context);
  }
}
