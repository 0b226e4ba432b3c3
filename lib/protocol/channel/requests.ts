import type { ArgumentsOf } from '../../addon/operations';
import * as check from '../../util/validate';
import { strings, uint32 } from '../../util/wire';
import { forwardAgent } from './agent-forwarding';
import type { Connection } from './connection';
import type { ChannelCore } from './core';
import { cells, checkPty, encodeModes, type PtyOptions } from './pty';

/** What can be set up on a channel before its command or shell starts. */
export interface ChannelSetup {
  /**
   * Environment variables for the program. The server must accept each name, by `AcceptEnv` in its
   * sshd_config.
   */
  env?: Record<string, string | undefined> | undefined;
  /** Gives the program a terminal. Its stderr then arrives as part of stdout. */
  pty?: boolean | PtyOptions | undefined;
  /**
   * Lets the server use your agent, or the one at this socket, while the channel is open. Default:
   * ssh_config's `ForwardAgent`.
   */
  forwardAgent?: boolean | string | undefined;
  /**
   * Gives the server's programs full access to your `DISPLAY`, or to this display, while the
   * channel is open.
   */
  x11?: boolean | string | undefined;
}

const flagOrWord: check.Check = (value, name) =>
  (typeof value === 'string' ? check.word : check.flag)(value, name);

export const SETUP_CHECKS: check.Checks<ChannelSetup> = {
  env(value, name) {
    check.record(value, name);
    for (const [key, text] of Object.entries(value as object)) {
      if (!/^[^=\0]+$/.test(key))
        throw check.invalidValue(name, 'has a name that is empty or holds =');
      if (text !== undefined) check.text(text, `${name}.${key}`);
    }
  },
  pty: checkPty,
  forwardAgent: flagOrWord,
  x11: flagOrWord,
};

/**
 * Refuses text over 128 KiB. sshd ends the whole connection on a packet over 256 KiB, and Linux
 * cannot pass `sh -c` a longer argument.
 */
export function checkSize(name: string, text: string | Buffer): void {
  if (Buffer.byteLength(text) <= 128 * 1024) return;
  throw check.invalidValue(name, 'must not be longer than 128 KiB; pass large data as input');
}

/** Converts a signal's name to the protocol's form, which has no SIG. */
export function signalName(name: string): string {
  check.text(name, 'signal');
  const bare = /^(?:SIG)?([A-Z][A-Z0-9]+(?:@[\w.-]+)?)$/.exec(name)?.[1];
  if (!bare) throw check.invalidValue('signal', 'must be a name such as SIGTERM');
  return bare;
}

type Request = `channel.${'exec' | 'env' | 'shell' | 'subsystem' | 'pty' | 'x11'}`;

/** The requests of a session channel (RFC 4254, section 6). */
export class ChannelRequests {
  constructor(
    private readonly connection: Connection,
    private readonly core: ChannelCore,
  ) {}

  async #ask<Name extends Request>(
    name: Name,
    args: Omit<ArgumentsOf<Name>, 'channel'>,
    refusal: string,
    signal?: AbortSignal,
  ): Promise<void> {
    const { thread, id, operation } = this.core;
    if (await thread.call(name, { ...args, channel: id }, { operation, signal })) return;
    throw thread.fail(
      name === 'channel.env' ? 'ENV_REFUSED' : 'REQUEST_REFUSED',
      `the server refused ${refusal}`,
      { operation },
    );
  }

  async setUp(
    { env = {}, pty, forwardAgent: agent = this.connection.forwardedAgent, x11 }: ChannelSetup,
    signal?: AbortSignal,
  ): Promise<void> {
    if (agent) this.forwardAgent(agent === true ? undefined : agent);
    if (x11) await this.x11(x11 === true ? undefined : x11, signal);
    if (pty) await this.pty(pty === true ? {} : pty, signal);
    for (const [name, value] of Object.entries(env)) {
      if (value !== undefined) await this.env(name, value, signal);
    }
  }

  env(name: string, value: string, signal?: AbortSignal): Promise<void> {
    checkSize(`env.${name}`, name + value);
    return this.#ask(
      'channel.env',
      { name, value },
      `the variable ${name}; allow it with AcceptEnv in its sshd_config`,
      signal,
    );
  }

  exec(command: Buffer, signal?: AbortSignal): Promise<void> {
    checkSize('command', command);
    return this.#ask('channel.exec', { command }, 'to run a command', signal);
  }

  shell(signal?: AbortSignal): Promise<void> {
    return this.#ask('channel.shell', {}, 'to start a shell', signal);
  }

  subsystem(name: string, signal?: AbortSignal): Promise<void> {
    return this.#ask('channel.subsystem', { name }, `the subsystem ${name}`, signal);
  }

  pty(
    {
      term = this.connection.environment.TERM ?? 'xterm-256color',
      cols = 80,
      rows = 24,
      modes,
    }: PtyOptions,
    signal?: AbortSignal,
  ): Promise<void> {
    this.connection.markInteractive();
    return this.#ask(
      'channel.pty',
      { term, cols, rows, modes: encodeModes({ IUTF8: 1, ...modes }) },
      'a terminal',
      signal,
    );
  }

  async x11(display?: string, signal?: AbortSignal, singleConnection = false): Promise<void> {
    const offer = await this.connection.x11.offer(this.core, display, singleConnection, signal);
    await this.#ask(
      'channel.x11',
      { ...offer, singleConnection },
      'X11 forwarding; it needs X11Forwarding and xauth there',
      signal,
    );
  }

  forwardAgent(socket?: string): void {
    forwardAgent(this.connection, this.core, socket);
    this.#notice('auth-agent-req@openssh.com');
  }

  signal(name: string): boolean {
    return this.#notice('signal', strings(signalName(name)));
  }

  resize(cols: number, rows: number): boolean {
    cells(cols, 'cols');
    cells(rows, 'rows');
    return this.#notice('window-change', Buffer.concat([cols, rows, 0, 0].map(uint32)));
  }

  sendBreak(milliseconds: number): boolean {
    check.integer(0, 2 ** 32 - 1)(milliseconds, 'milliseconds');
    return this.#notice('break', uint32(milliseconds));
  }

  #notice(name: string, payload?: Buffer): boolean {
    if (!this.core.ended) this.core.notice(name, payload);
    return !this.core.ended;
  }
}
