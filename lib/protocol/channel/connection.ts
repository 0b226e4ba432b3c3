import type { SessionThread } from '../../addon/session-thread';
import { agentSocket, forwardedAgent, sentEnvironment } from '../../login/config/channel-defaults';
import type { Settings } from '../../login/config/settings';
import { hasCode } from '../../util/errors';
import { TaskGroup } from '../../util/task-group';
import { strings } from '../../util/wire';
import type { ChannelCore } from './core';
import { IncomingChannels } from './incoming';
import { ChannelRequests } from './requests';
import { describeServer, type ServerProfile } from './server-profile';
import { ChannelSlots, type ChannelUse } from './slots';
import { X11Forwarding } from './x11-forwarding';

const MAX_ATTEMPTS = 100;

/** A connection whose session the receiver has to close. */
export interface OwnedConnection {
  connection: Connection;
  close: () => Promise<void>;
}

/** What commands, SFTP and tunnels need of an authenticated session. */
export class Connection {
  readonly slots: ChannelSlots;
  readonly tasks = new TaskGroup();
  readonly incoming: IncomingChannels;
  readonly x11 = new X11Forwarding(this);
  readonly profile: ServerProfile;
  /** The socket of the agent that this session would use. */
  readonly agent?: string;
  /** The one that the config forwards to every command. */
  readonly forwardedAgent?: string;
  /** Of SendEnv and SetEnv. */
  readonly environment: Record<string, string>;

  /** As scp -A: also for SFTP and SCP. */
  forwardsAgentAlways = false;

  constructor(
    readonly thread: SessionThread,
    serverBanner: string,
    { options, config }: Settings<{ agent?: string | false }>,
    /** Makes another session to the same server. Missing where this one runs over the user's stream. */
    readonly connectAgain?: (signal: AbortSignal) => Promise<OwnedConnection>,
  ) {
    this.agent = agentSocket(options.agent, config);
    this.forwardedAgent = forwardedAgent(this.agent, config);
    this.environment = sentEnvironment(config);
    this.slots = new ChannelSlots(thread);
    this.incoming = new IncomingChannels(thread);
    this.profile = describeServer(serverBanner);
  }

  /** Opens a session channel and starts something on it. If that fails, the channel is closed. */
  async startOnChannel<Started>(
    use: ChannelUse,
    {
      operation,
      signal,
      repeatable,
    }: { operation: string; signal?: AbortSignal; repeatable?: boolean },
    start: (channel: ChannelCore) => Promise<Started>,
  ): Promise<Started> {
    for (let attempt = 1; ; attempt++) {
      const channel = await this.slots.open(use, operation, signal);
      try {
        // As with ssh, the server may ignore them.
        for (const variable of Object.entries(this.environment))
          channel.notice('env', strings(...variable));
        if (this.forwardsAgentAlways && this.agent)
          new ChannelRequests(this, channel).forwardAgent();
        return await start(channel);
      } catch (error) {
        // Dropbear may run the request on a channel that it has closed, so only a start without
        // effects is repeated.
        const lostRace =
          repeatable && this.profile.closesIdleChannels && channel.eof && hasCode(error, 'CLOSED');
        channel.close();
        if (!lostRace || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }
}
