import { once } from 'node:events';
import type { ArgumentsOf, OperationName, ResultOf } from '../../addon/operations';
import type { CallContext } from '../../addon/session-thread';
import type { Connection } from '../../protocol/channel/connection';
import type { ChannelCore } from '../../protocol/channel/core';
import { abortable, ignore } from '../../util/abort';
import { hasCode } from '../../util/errors';
import { commandLine } from '../../util/shell-quoting';

export interface ScpCommand {
  writing: boolean;
  recursive?: boolean;
  preserveTimes?: boolean;
  /** The server refuses a target that is no directory. */
  intoDirectory?: boolean;
  /** The remote path, quoted for the shell, and without a leading dash. */
  operand: Buffer;
}

/** One native SCP session: the remote scp and its channel. Make one call at a time. */
export class ScpClient {
  /** Either end has refused a file, so scp's exit code 1 is expected. */
  hadRefusal = false;
  #closed = false;

  private constructor(
    readonly channel: ChannelCore,
    private readonly id: number,
  ) {}

  static async start(
    connection: Connection,
    scp: ScpCommand,
    context: CallContext,
  ): Promise<ScpClient> {
    // The command is spelt as OpenSSH's client spells it, because network devices match the whole
    // line and know no `--`.
    const flags = [
      scp.recursive && '-r',
      scp.preserveTimes && '-p',
      scp.intoDirectory && '-d',
      scp.writing ? '-t' : '-f',
    ];
    const command = commandLine(
      'scp',
      ...flags.filter((flag) => typeof flag === 'string'),
      scp.operand,
    );
    return connection.startOnChannel(
      'command',
      { ...context, operation: context.operation!, repeatable: true },
      async (channel) => {
        const client = new ScpClient(channel, connection.thread.newId());
        await client.call(
          'scp.start',
          { channel: channel.id, command, writing: scp.writing },
          context,
        );
        return client;
      },
    );
  }

  get isClosed(): boolean {
    return this.#closed || this.channel.thread.failure !== undefined;
  }

  /**
   * Runs an SCP operation. An abort ends the SCP session, because the protocol cannot cancel a
   * request.
   */
  async call<Name extends Extract<OperationName, `scp.${string}`>>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'scp'>,
    context: CallContext,
  ): Promise<ResultOf<Name>> {
    const { thread } = this.channel;
    const closed = (): Error => thread.fail('CLOSED', 'the SCP session is closed', context);
    if (this.#closed) throw closed();
    try {
      const discard = (): void => thread.post('scp.free', { scp: this.id });
      return await thread.call(
        name,
        { ...args, scp: this.id },
        { ...context, cancellable: true, discard },
      );
    } catch (error) {
      if (this.#closed) throw closed();
      this.hadRefusal = true;
      if (
        context.signal?.aborted ||
        hasCode(error, 'PROTOCOL_ERROR', 'SHELL_NOISE', 'UNSAFE_NAME', 'FILE_CHANGED')
      ) {
        this.abandon();
      }
      throw error;
    }
  }

  /**
   * Sends EOF, and checks scp's exit status. Without it, an scp that was killed between two files
   * would look finished.
   */
  async finish(context: CallContext): Promise<void> {
    const { channel } = this;
    const token = channel.thread.trackWork();
    try {
      const over = Promise.race([once(channel, 'exit'), once(channel, 'end')]);
      await channel.sendEof().catch(ignore);
      if (!channel.ended && !channel.exit) await abortable(over, context.signal);
      if (channel.error && !channel.exit) throw channel.error;
      const { exitCode = null, signal } = channel.exit ?? {};
      // Some network devices send no status.
      if (!channel.exit || exitCode === 0 || (exitCode === 1 && this.hadRefusal)) return;
      throw channel.thread.fail(
        'SCP_FAILED',
        `scp on the server ended with ${signal ?? `code ${exitCode}`}`,
        context,
      );
    } finally {
      token.release();
      this.abandon();
    }
  }

  abandon(): void {
    this.#closed = true;
    this.channel.close();
    this.channel.thread.post('scp.free', { scp: this.id });
  }
}
