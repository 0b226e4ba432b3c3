import type { ChannelCore } from '../channel/core';
import { IncomingChannels } from '../channel/incoming';
import { ChannelRequests } from '../channel/requests';
import { ChannelSlots, type ChannelUse } from '../channel/slots';
import { agentSocket, forwardedAgent, sentEnvironment } from '../config/session-defaults';
import type { Link } from '../engine/link';
import { hasCode } from '../errors';
import { X11Forwarding } from '../forward/x11';
import { describeServer, type ServerProfile } from '../server-profile';
import { Tasks } from '../util/tasks';
import { strings } from '../util/wire';
import type { Lifecycle } from './lifecycle';
import type { Settings } from './settings';

const MAX_ATTEMPTS = 100;

/** What commands, SFTP and tunnels need of an authenticated session. */
export class Connection {
  readonly slots: ChannelSlots;
  readonly tasks = new Tasks();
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
    readonly link: Link,
    serverBanner: string,
    { options, config }: Settings,
    /** Makes another session to the same server. Missing where this one runs over the user's stream. */
    readonly twin?: () => Lifecycle,
  ) {
    this.agent = agentSocket(options.agent, config);
    this.forwardedAgent = forwardedAgent(this.agent, config);
    this.environment = sentEnvironment(config);
    this.slots = new ChannelSlots(link);
    this.incoming = new IncomingChannels(link);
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
