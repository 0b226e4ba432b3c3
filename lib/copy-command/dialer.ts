import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { fromLocal } from '../addon/failures';
import { SessionThread } from '../addon/session-thread';
import { SessionLifecycle } from '../client/lifecycle';
import { readRequest } from '../client/request';
import { LoginMemory, MEMORY } from '../login/auth/login-memory';
import type { Destination } from '../login/config/destination';
import type { Connection } from '../protocol/channel/connection';
import { ChannelCore } from '../protocol/channel/core';
import { describeServer } from '../protocol/channel/server-profile';
import { SftpClient } from '../protocol/sftp/client';
import { openSocketPair } from '../transfer/engine/pump';
import { StripePool } from '../transfer/engine/stripes';
import { MAX_STARTUPS, type OpenLane, startLane } from '../transfer/parallel/lanes';
import { ignore, pause, startTimer, throwIfAborted } from '../util/abort';
import { Pool } from '../util/pool';
import { type CopyOptions, sessionOptionsOf } from './options';

/**
 * Stripes that were opened early are kept for this many round trips, by when the upload has taken
 * them over.
 */
const EARLY_ROUND_TRIPS = 12;

/**
 * Opens an upload's stripes together with the first SFTP channel, because on a slow network they
 * take as long to start.
 */
async function startStripesEarly(
  thread: SessionThread,
  stripes: StripePool,
  bytes: number,
): Promise<void> {
  // This adds a second sample of the round-trip time, because the first may have waited for a
  // delayed ACK.
  await thread.call(
    'session.request',
    { name: 'keepalive@openssh.com', fields: Buffer.alloc(0) },
    {},
  );
  const roundTrip = (await thread.call('session.roundTrip', {}, {})) / 1000;
  const uploadStripes = stripes.forUpload(bytes, roundTrip);
  startTimer(roundTrip * EARLY_ROUND_TRIPS + 200, () => void uploadStripes?.release());
}

/** Opens all the connections of a copy, within its `maxStartups` and `connectInterval`. */
export class Dialer {
  opened = 0;
  readonly #memory = new LoginMemory();
  readonly #startups: Pool;
  /** The last connection to each server. */
  readonly #latest = new Map<string, SessionThread>();
  #attempts = 0;
  #nextAttempt = 0;

  constructor(private readonly options: CopyOptions) {
    this.#startups = new Pool(options.maxStartups ?? MAX_STARTUPS);
  }

  /** Opens a connection and runs `start` on it. If that fails, the connection is closed. */
  connect<Started>(
    server: Destination,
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
      });
      request.options[MEMORY] = this.#memory;
      const { connection, close } = await SessionLifecycle.open(request, signal);
      try {
        connection.forwardsAgentAlways = forwardAgent ?? false;
        if (cpus)
          await connection.thread.call(
            'session.pin',
            { cpu: cpus[turn % cpus.length]! },
            { operation: 'copy' },
          );
        const started = await start(connection);
        this.opened++;
        return { ...started, close };
      } catch (error) {
        await close();
        throw error;
      }
    });
  }

  /**
   * Opens a lane to a server. `uploadBytes` is the size of the file that is about to be uploaded,
   * or 0.
   */
  openLane(server: Destination, uploadBytes: number, signal: AbortSignal): Promise<OpenLane> {
    const { sftpServer } = this.options;
    if (sftpServer) return this.#runProgram([sftpServer].flat(), signal);
    return this.connect(server, signal, async (connection) => {
      const { thread } = connection;
      const stripes = new StripePool(connection);
      const known = await this.#latest
        .get(thread.label)
        ?.call('session.roundTrip', {}, {})
        .catch(ignore);
      if (!this.#latest.has(thread.label) && connection.profile.isOpenSsh && uploadBytes > 0)
        startStripesEarly(thread, stripes, uploadBytes).catch(ignore);
      this.#latest.set(thread.label, thread);
      return startLane(connection, signal, known, stripes);
    });
  }

  async #runProgram([program, ...args]: string[], signal: AbortSignal): Promise<OpenLane> {
    const { spawn } = await import('node:child_process');
    const context = { operation: 'run the SFTP server', path: program };
    const thread = new SessionThread(program!, ignore);
    try {
      const channel = new ChannelCore(thread, 'start SFTP');
      const [ours, theirs] = openSocketPair(context);
      let child;
      try {
        child = spawn(program!, args, { stdio: [theirs, theirs, 'inherit'] });
        thread.post('pipe.receive', { channel: channel.id, local: { descriptor: ours } });
        thread.post('pipe.transmit', { channel: channel.id });
      } finally {
        [ours, theirs].forEach(closeSync);
      }
      thread.onEnd(() => child.kill());
      await once(child, 'spawn');
      const client = await SftpClient.start(channel, describeServer(''), signal);
      this.opened++;
      return { client, close: () => thread.close() };
    } catch (error) {
      await thread.close();
      throw fromLocal(error, context);
    }
  }
}
