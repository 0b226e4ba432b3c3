import { configuredHosts } from '../index';
import { connectTo, parseAddress, PROTOCOLS } from './connecting';
import type { Context, Next, Screen } from './screens';
import type { Key } from './terminal';
import { fit, type Row } from './text';
import { TextField } from './text-field';

const FIELDS = ['Protocol', 'Host', 'Port', 'User', 'Password'] as const;
const LABEL_WIDTH = 13;
const LOG_HEIGHT = 5;

/** The form. Below its fields come the hosts of ssh_config, which the focus moves through too. */
export class ConnectScreen implements Screen {
  readonly #fields;
  #hosts: string[] = [];
  #focus = 1;

  constructor(private readonly context: Context) {
    const { host, port, user } = context.address;
    this.#fields = {
      Host: new TextField(host),
      Port: new TextField(port),
      User: new TextField(user),
      Password: new TextField('', true),
    };
  }

  async create(signal: AbortSignal): Promise<Next | void> {
    const { context } = this;
    const isFirst = !context.remote;
    await context.remote?.disconnect();
    this.#hosts = await configuredHosts({ config: context.settings.ssh.config }).catch(
      (error: unknown) => (context.log.failure(error), []),
    );
    if (isFirst && context.address.host) return this.#connect(signal);
  }

  async destroy(): Promise<void> {
    this.#fields.Password.value = '';
  }

  get #offered(): string[] {
    return this.context.address.protocol.startsWith('ftp') ? [] : this.#hosts;
  }

  async onKey(key: Key, signal: AbortSignal): Promise<Next | void> {
    const { address } = this.context;
    const name = FIELDS[this.#focus];
    const count = FIELDS.length + this.#offered.length;
    if (key === 'ESCAPE') return 'quit';
    if (key === 'ENTER') return this.#connect(signal);
    if (key === 'DOWN' || key === 'TAB') this.#focus = (this.#focus + 1) % count;
    else if (key === 'UP' || key === 'SHIFT_TAB') this.#focus = (this.#focus + count - 1) % count;
    else if (name === 'Protocol') {
      const step = key === 'LEFT' ? PROTOCOLS.length - 1 : Number(key === 'RIGHT' || key === ' ');
      address.protocol =
        PROTOCOLS[(PROTOCOLS.indexOf(address.protocol) + step) % PROTOCOLS.length]!;
    } else if (name) this.#fields[name].onKey(key);
  }

  async #connect(signal: AbortSignal): Promise<Next> {
    const { context } = this;
    const { Host, Port, User, Password } = this.#fields;
    const chosen = this.#offered[this.#focus - FIELDS.length];
    // What was typed for another host must not go to this one.
    if (chosen && Host.value && chosen !== Host.value)
      Port.value = User.value = Password.value = '';
    Host.value = chosen ?? Host.value.trim();
    const folders = Host.value === context.address.host ? context.address.folders : [];
    const whole = /@|:\/\//.test(Host.value) ? parseAddress(Host.value) : undefined;
    if (whole?.hasPassword) throw new Error('the password belongs in its own field');
    if (whole)
      [Host.value, Port.value, User.value] = [
        whole.host!,
        whole.port || Port.value,
        whole.user || User.value,
      ];
    context.address = {
      protocol: whole?.protocol ?? context.address.protocol,
      host: Host.value,
      port: Port.value.trim(),
      user: User.value.trim(),
      folders: whole?.folders ?? folders,
    };
    const password = Password.value || (context.settings.ssh.password as string | undefined);
    Password.value = '';
    context.remote = await connectTo(context, password ?? '', signal);
    return 'browser';
  }

  draw(width: number, height: number): Row[] {
    const { address, log } = this.context;
    const fields = FIELDS.map((name, index): Row => {
      const hasFocus = index === this.#focus;
      const label: Row = [
        [fit(` ${hasFocus ? '>' : ' '} ${name}`, LABEL_WIDTH), hasFocus ? 'bold' : 'plain'],
      ];
      if (name !== 'Protocol')
        return [...label, ...this.#fields[name].draw(width - LABEL_WIDTH - 1, hasFocus)];
      return [
        ...label,
        ...PROTOCOLS.map((each): Row[0] =>
          each === address.protocol ? [`(*) ${each}  `, 'bold'] : [`( ) ${each}  `],
        ),
      ];
    });
    const top: Row[] = [
      [[fit(' sshbrowse: connect to a server', width), 'selected']],
      [],
      ...fields,
      [],
    ];
    const room = Math.max(0, height - top.length - LOG_HEIGHT - 3);
    const chosen = this.#focus - FIELDS.length;
    const first = Math.max(0, chosen - room + 1);
    const hosts = this.#offered.slice(first, first + room).map((host, index): Row =>
      first + index === chosen
        ? [
            [' > ', 'bold'],
            [fit(host, width - 4), 'selected'],
          ]
        : [[fit(`   ${host}`, width)]],
    );
    if (hosts.length > 0) top.push([[' Hosts of ssh_config', 'dim']], ...hosts);
    const foot: Row[] = [
      [['─'.repeat(width), 'dim']],
      ...log.draw(width, Math.max(1, Math.min(LOG_HEIGHT, height - top.length - 2))),
      [[fit(' Enter connect  Tab ↑↓ move  ←→ protocol  Esc quit', width), 'selected']],
    ];
    return [
      ...top,
      ...Array.from({ length: height - top.length - foot.length }, () => []),
      ...foot,
    ];
  }
}
