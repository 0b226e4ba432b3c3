import { inspect } from 'node:util';
import { ChannelCore } from '../protocol/channel/core';
import type { IncomingChannel } from '../protocol/channel/incoming';
import { decodeModes, type PtyOptions } from '../protocol/channel/pty';
import { symlinkOrderOfClient } from '../protocol/channel/server-profile';
import { TunnelSocket } from '../protocol/channel/tunnel';
import { addCallerStacks } from '../util/caller-stack';
import * as check from '../util/validate';
import { strings, uint32, WireReader } from '../util/wire';
import type { Program, SessionRequest, X11Request } from './options';
import type { Peer } from './peer';
import { runProgram } from './program';
import { fileSystemOf } from './sftp/folder';
import { SftpRequests } from './sftp/requests';
import { serveSftp } from './sftp/subsystem';

const MAX_ENV_LENGTH = 128 * 1024;

/**
 * A client's session channel on a Server. Every request on the channel comes with the same object.
 */
export class ServerSession {
  static {
    addCallerStacks(this);
  }

  /** The environment variables that the `env` handler has accepted. */
  readonly env = Object.create(null) as Record<string, string>;
  /** The terminal that the `pty` handler has accepted, at its current size. */
  pty?: Required<PtyOptions>;
  /** The X11 request that the `x11` handler has accepted. */
  x11?: X11Request;
  readonly #peer: Peer;
  readonly #core: ChannelCore;
  #envLength = 0;
  #hasAgent = false;
  #hasStarted = false;

  /** @internal */
  constructor(peer: Peer, core: ChannelCore) {
    check.ownConstruction(core instanceof ChannelCore, new.target.name, 'a Server');
    [this.#peer, this.#core] = [peer, core];
    const enqueue = peer.newQueue();
    core.on('request', (message) => enqueue(() => this.#answer(new WireReader(message))));
  }

  /**
   * Connects to the client's agent.
   *
   * @throws `INVALID_STATE` unless the `agent` handler has accepted forwarding.
   */
  async openAgent(): Promise<TunnelSocket> {
    return this.#open(this.#hasAgent, 'agent', 'auth-agent@openssh.com');
  }

  /**
   * Connects to the client's X11 display.
   *
   * @throws `INVALID_STATE` unless the `x11` handler has accepted forwarding.
   */
  async openX11(): Promise<TunnelSocket> {
    return this.#open(
      this.x11 !== undefined,
      'display',
      'x11',
      Buffer.concat([strings('127.0.0.1'), uint32(0)]),
    );
  }

  /** @internal */
  [inspect.custom](): string {
    return `ServerSession { ${this.#peer.thread.label}, ${this.#core.ended ? 'closed' : 'open'} }`;
  }

  async #open(
    isForwarded: boolean,
    what: string,
    type: string,
    fields?: Buffer,
  ): Promise<TunnelSocket> {
    const context = { operation: `connect to the client's ${what}` };
    if (!isForwarded) throw this.#peer.thread.fail('INVALID_STATE', 'it is not forwarded', context);
    const core = new ChannelCore(this.#peer.thread, context.operation);
    await core.open(type, fields);
    return new TunnelSocket(core);
  }

  async #answer(fields: WireReader): Promise<void> {
    const [name, wantsReply] = [fields.text(), fields.flag()];
    const { connection, thread } = this.#peer;
    const request = { user: connection.user!, connection, session: this };
    const verdict = this.#core.ended ? false : await this.#decide(name, fields, request);
    if (wantsReply)
      thread.post('channel.reply', { channel: this.#core.id, granted: Boolean(verdict) });
    if (typeof verdict !== 'function') return;
    this.#hasStarted = true;
    const ended = new AbortController();
    void this.#core.whenEnded().then(() => ended.abort());
    void runProgram(this.#peer, this.#core, verdict, {
      ...request,
      env: this.env,
      pty: this.pty,
      signal: ended.signal,
    });
  }

  /** Decides on a channel request. Returns whether it is granted, or the program that it starts. */
  async #decide(
    name: string,
    fields: WireReader,
    request: SessionRequest,
  ): Promise<boolean | Program | undefined> {
    const peer = this.#peer;
    const { settings } = peer;
    if (name === 'window-change') {
      const size = { cols: fields.uint32(), rows: fields.uint32() };
      if (this.pty) Object.assign(this.pty, size);
      await peer.ask(settings.windowChange, { ...request, ...size });
      return settings.windowChange !== undefined;
    }
    if (name === 'signal') {
      const signal = `SIG${fields.text()}`;
      if (!/^[A-Z0-9]{4,16}$/.test(signal)) return false;
      await peer.ask(settings.signal, { ...request, name: signal });
      return settings.signal !== undefined;
    }
    if (this.#hasStarted) return false;
    if (name === 'shell') return settings.shell;
    if (name === 'exec') {
      const command = fields.text();
      return (
        settings.exec &&
        !command.includes('\0') &&
        ((streams) => settings.exec!({ ...streams, command }))
      );
    }
    if (name === 'subsystem') return this.#subsystem(fields.text(), request);
    return this.#setUp(name, fields, request);
  }

  async #subsystem(name: string, request: SessionRequest): Promise<Program | undefined> {
    const peer = this.#peer;
    const { subsystems = {}, sftp, limits } = peer.settings;
    if (Object.hasOwn(subsystems, name)) return subsystems[name];
    if (name !== 'sftp') return undefined;
    const files = await peer.ask(async () => {
      const source = typeof sftp === 'function' ? await sftp(request) : sftp;
      return source && fileSystemOf(source);
    }, undefined);
    return (
      files &&
      (({ stdin }) =>
        serveSftp(
          stdin,
          this.#core,
          new SftpRequests(
            files,
            limits.handles,
            symlinkOrderOfClient(peer.connection.clientBanner ?? ''),
          ),
          peer.report,
        ))
    );
  }

  async #setUp(name: string, fields: WireReader, request: SessionRequest): Promise<boolean> {
    const peer = this.#peer;
    const { settings } = peer;
    if (name === 'env') {
      const variable = { name: fields.text(), value: fields.text() };
      const isWellFormed = /^[^=\0]+$/.test(variable.name) && !variable.value.includes('\0');
      if (
        !isWellFormed ||
        (this.#envLength += variable.name.length + variable.value.length + 64) > MAX_ENV_LENGTH
      )
        return false;
      if ((await peer.ask(settings.env, { ...request, ...variable })) !== true) return false;
      this.env[variable.name] = variable.value;
      return true;
    }
    if (name === 'pty-req') {
      const [term, cols, rows] = [fields.text(), fields.uint32(), fields.uint32()];
      // The terminal's size in pixels is skipped.
      fields.take(8);
      const pty = { term, cols, rows, modes: decodeModes(fields.bytes()) };
      if (term.includes('\0') || (await peer.ask(settings.pty, { ...request, ...pty })) !== true)
        return false;
      this.pty = pty;
      return true;
    }
    if (name === 'x11-req') {
      const x11 = {
        singleConnection: fields.flag(),
        protocol: fields.text(),
        cookie: fields.text(),
        screen: fields.uint32(),
      };
      if ((await peer.ask(settings.x11, { ...request, ...x11 })) !== true) return false;
      this.x11 = x11;
      return true;
    }
    return (
      name === 'auth-agent-req@openssh.com' &&
      (this.#hasAgent = (await peer.ask(settings.agent, request)) === true)
    );
  }
}

export function acceptSession(peer: Peer, offer: IncomingChannel): true {
  const release = peer.reserveChannel();
  if (release) new ServerSession(peer, offer.accept('session').once('release', release));
  else offer.refuse('resource shortage');
  return true;
}
