import type { Handshake } from '../../addon/operations';
import type { SessionThread } from '../../addon/session-thread';
import { agentSocket, forwardedAgent, sentEnvironment } from '../../login/config/channel-defaults';
import type { Settings } from '../../login/config/settings';
import { trafficClass } from '../../login/config/traffic-classes';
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
  /** The socket of the agent that ssh_config's ForwardAgent forwards to every command. */
  readonly forwardedAgent?: string;
  /** The variables that SendEnv and SetEnv send on every channel. */
  readonly environment: Record<string, string>;
  readonly #interactiveClass?: number;

  /** Forwards the agent on every channel, SFTP's and SCP's too, as `scp -A` does. */
  forwardsAgentAlways = false;

  constructor(
    readonly thread: SessionThread,
    readonly handshake: Handshake,
    { options, config }: Settings<{ agent?: string | false }>,
    /**
     * Opens another session to the same server. Missing if this one runs over a stream of the
     * user's.
     */
    readonly connectAgain?: (signal: AbortSignal) => Promise<OwnedConnection>,
  ) {
    this.agent = agentSocket(options.agent, config);
    this.forwardedAgent = forwardedAgent(this.agent, config);
    this.environment = sentEnvironment(config);
    this.slots = new ChannelSlots(thread);
    this.incoming = new IncomingChannels(thread);
    this.profile = describeServer(handshake.serverBanner);
    this.#interactiveClass = config.IPQoS && trafficClass(config.IPQoS[0]);
  }

  /** Gives the connection the first traffic class of IPQoS, once it carries a terminal. */
  markInteractive(): void {
    const value = this.#interactiveClass;
    if (value !== undefined) this.thread.post('session.trafficClass', { value });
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
        // These requests want no reply, so the server may ignore them, as it may with ssh.
        for (const variable of Object.entries(this.environment))
          channel.notice('env', strings(...variable));
        if (this.forwardsAgentAlways && this.agent)
          new ChannelRequests(this, channel).forwardAgent();
        return await start(channel);
      } catch (error) {
        // Dropbear may close a new channel and still run its request. So only a start without side
        // effects is retried.
        const lostRace =
          repeatable && this.profile.closesIdleChannels && channel.eof && hasCode(error, 'CLOSED');
        channel.close();
        if (!lostRace || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }
}
