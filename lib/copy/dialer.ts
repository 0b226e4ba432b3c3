import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { LoginMemory, MEMORY } from '../auth/memory';
import { ChannelCore } from '../channel/core';
import { fromLocal } from '../engine/failures';
import { Link } from '../engine/link';
import { describeServer } from '../server-profile';
import type { Connection } from '../session/connection';
import { Lifecycle } from '../session/lifecycle';
import { readRequest } from '../session/settings';
import type { Target } from '../session/target';
import { SftpClient } from '../sftp/client';
import { openSocketPair } from '../transfer/move';
import type { Lane } from '../transfer/sides';
import { StripePool } from '../transfer/stripes';
import { ignore, pause, startTimer, throwIfAborted } from '../util/abort';
import { Pool } from '../util/pool';
import { type CopyOptions, sessionOptionsOf } from './options';

export type OpenLane = Lane & { close(): Promise<void> };

/** By then the upload has a lease of its own. */
const EARLY_ROUND_TRIPS = 12;

/** Stripes take as long to start as the first channel does, so on a long link they start beside it. */
async function startStripesEarly(link: Link, stripes: StripePool, bytes: number): Promise<void> {
  // One sample alone may have waited for a delayed ACK.
  await link.call(
    'session.request',
    { name: 'keepalive@openssh.com', fields: Buffer.alloc(0) },
    {},
  );
  const roundTrip = (await link.call('session.roundTrip', {}, {})) / 1000;
  const lease = stripes.lease(bytes, roundTrip);
  startTimer(roundTrip * EARLY_ROUND_TRIPS + 200, () => void lease?.release());
}

/** Makes all of a copy's connections, at the pace that it was given. */
export class Dialer {
  opened = 0;
  readonly #memory = new LoginMemory();
  readonly #startups: Pool;
  /** The last connection to each server. */
  readonly #latest = new Map<string, Link>();
  #attempts = 0;
  #nextAttempt = 0;

  constructor(private readonly options: CopyOptions) {
    this.#startups = new Pool(options.maxStartups ?? 8);
  }

  /** `start` runs on the new connection, which is closed if that fails. */
  connect<Started>(
    server: Target,
    signal: AbortSignal,
    start: (connection: Connection) => Started | Promise<Started>,
  ): Promise<Started & { close(): Promise<void> }> {
    return this.#startups.run(async () => {
      const { connectInterval = 0, bindAddresses, cpus, forwardAgent } = this.options;
      throwIfAborted(signal);
      const wait = Math.max(0, this.#nextAttempt - performance.now());
      this.#nextAttempt = performance.now() + wait + connectInterval;
      if (wait > 0) await pause(wait, signal);

      const turn = this.#attempts++;
      const given = sessionOptionsOf(this.options);
      const bind = bindAddresses && { BindAddress: bindAddresses[turn % bindAddresses.length] };
      const request = readRequest({
        ...given,
        host: server.host,
        port: server.port ?? given.port,
        user: server.user ?? given.user,
        sshOptions: { ...bind, ...given.sshOptions, ...bind },
        signal,
      });
      request.options[MEMORY] = this.#memory;
      const session = new Lifecycle(request);
      try {
        await session.login({});
        const connection = session.ready('copy');
        connection.forwardsAgentAlways = forwardAgent ?? false;
        if (cpus)
          await connection.link.call(
            'session.pin',
            { cpu: cpus[turn % cpus.length]! },
            { operation: 'copy' },
          );
        const started = await start(connection);
        this.opened++;
        return { ...started, close: () => session.close() };
      } catch (error) {
        await session.close();
        throw error;
      }
    });
  }

  /** `uploadBytes` is the size of the largest file that is known to be going there. */
  openLane(server: Target, uploadBytes: number, signal: AbortSignal): Promise<OpenLane> {
    const { sftpServer } = this.options;
    if (sftpServer) return this.#runProgram([sftpServer].flat(), signal);
    return this.connect(server, signal, async (connection) => {
      const { link } = connection;
      const stripes = new StripePool(connection);
      // While others start, a connection would take the load for distance.
      const known = await this.#latest
        .get(link.label)
        ?.call('session.roundTrip', {}, {})
        .catch(ignore);
      if (known !== undefined) link.post('session.roundTrip', { microseconds: known });
      if (!this.#latest.has(link.label) && connection.profile.isOpenSsh && uploadBytes > 0)
        startStripesEarly(link, stripes, uploadBytes).catch(ignore);
      this.#latest.set(link.label, link);
      return { connection, client: await SftpClient.open(connection, signal), stripes };
    });
  }

  async #runProgram([program, ...args]: string[], signal: AbortSignal): Promise<OpenLane> {
    const { spawn } = await import('node:child_process');
    const context = { operation: 'run the SFTP server', path: program };
    const link = new Link(program!, ignore);
    try {
      const channel = new ChannelCore(link, 'start SFTP');
      const [ours, theirs] = openSocketPair(context);
      let child;
      try {
        child = spawn(program!, args, { stdio: [theirs, theirs, 'inherit'] });
        link.post('pipe.receive', { channel: channel.id, local: { descriptor: ours } });
        link.post('pipe.transmit', { channel: channel.id });
      } finally {
        [ours, theirs].forEach(closeSync);
      }
      link.onEnd(() => child.kill());
      await once(child, 'spawn');
      const client = await SftpClient.start(channel, describeServer(''), signal);
      this.opened++;
      return { client, close: () => link.close() };
    } catch (error) {
      await link.close();
      throw fromLocal(error, context);
    }
  }
}
