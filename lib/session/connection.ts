import { ChannelSlots } from '../channel/slots';
import type { Link } from '../engine/link';
import { Tasks } from '../util/tasks';

/** What commands, SFTP and tunnels need of an authenticated session. */
export class Connection {
  readonly slots: ChannelSlots;
  readonly tasks = new Tasks();
  readonly isOpenSsh: boolean;

  constructor(
    readonly link: Link,
    serverBanner: string,
  ) {
    this.slots = new ChannelSlots(link);
    this.isOpenSsh = serverBanner.includes('OpenSSH');
  }
}
