import { SessionThread } from '../addon/session-thread';
import { SessionLifecycle } from '../client/lifecycle';
import { readRequest } from '../client/request';
import { LoginMemory, MEMORY } from '../login/auth/login-memory';
import { type Destination, formatDestination } from '../login/config/destination';
import type { Connection, OwnedConnection } from '../protocol/channel/connection';
import { StripePool } from '../transfer/engine/stripes';
import { MAX_STARTUPS, type OpenLane, startLane } from '../transfer/parallel/lanes';
import { ignore, pause, startTimer, throwIfAborted } from '../util/abort';
import { Pool } from '../util/pool';
import { steadyClock } from '../util/timers';
import { type CopyOptions, sessionOptionsOf } from './options';
import { type LocalProgram, openProgramLane } from './program-lane';
import { sshArguments } from './ssh-arguments';

/**
 * Stripes that were opened early are kept for this many round trips, by when the upload has taken
 * them over.
 */
const EARLY_ROUND_TRIPS = 12;

/**
 * Opens an upload's stripes while the first SFTP channel starts, because on a slow network they take
 * as long. Any sooner would cost round trips: until sshd runs its first program, Nagle's algorithm
 * holds back each second reply.
 */
async function startStripesEarly(
  thread: SessionThread,
  stripes: StripePool,
  bytes: number,
): Promise<void> {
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
  /** The servers that `sshProgram` has reached. */
  readonly #reached = new Set<string>();
  #attempts = 0;
  #nextAttempt = 0;

  constructor(private readonly options: CopyOptions) {
    this.#startups = new Pool(options.maxStartups ?? MAX_STARTUPS);
  }

  /** Runs an attempt to connect when its turn has come, and tells it how many came before. */
  #inTurn<Result>(
    signal: AbortSignal,
    attempt: (turn: number) => Promise<Result>,
  ): Promise<Result> {
    return this.#startups.run(async () => {
      throwIfAborted(signal);
      const wait = Math.max(0, this.#nextAttempt - steadyClock());
      this.#nextAttempt = steadyClock() + wait + (this.options.connectInterval ?? 0);
      if (wait > 0) await pause(wait, signal);
      return attempt(this.#attempts++);
    });
  }

  #logIn(server: Destination, turn: number, signal: AbortSignal): Promise<OwnedConnection> {
    const { bindAddresses } = this.options;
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
    return SessionLifecycle.open(request, signal);
  }

  /** Opens a connection for scp commands. `onFailure` is told if `sshProgram` later fails to run one. */
  openForCommands(
    server: Destination,
    signal: AbortSignal,
    onFailure: (error: unknown) => void,
  ): Promise<OwnedConnection> {
    const { options } = this;
    if (!options.sshProgram) return this.#connect(server, signal, (connection) => ({ connection }));
    return this.#inTurn(signal, async (turn) => {
      const { connectThroughSsh } = await import('./ssh-commands.js');
      const reporting = { isShown: Boolean(options.interactive), onFailure };
      this.opened++;
      return connectThroughSsh(sshArguments(options, server, turn), server, reporting, signal);
    });
  }

  /** Opens a connection and runs `start` on it. If that fails, the connection is closed. */
  #connect<Started>(
    server: Destination,
    signal: AbortSignal,
    start: (connection: Connection) => Started | Promise<Started>,
  ): Promise<Started & { close(): Promise<void> }> {
    return this.#inTurn(signal, async (turn) => {
      const { cpus, forwardAgent } = this.options;
      const { connection, close } = await this.#logIn(server, turn, signal);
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
    const { sftpServer, sshProgram } = this.options;
    if (sshProgram) return this.#runSsh(server, signal);
    if (sftpServer) {
      const words = [sftpServer].flat();
      return this.#runProgram({ words, label: words[0]!, isShown: true }, signal);
    }
    return this.#connect(server, signal, async (connection) => {
      const { thread } = connection;
      const stripes = new StripePool(connection);
      const known = await this.#latest
        .get(thread.label)
        ?.call('session.roundTrip', {}, {})
        .catch(ignore);
      const wantsStripes =
        !this.#latest.has(thread.label) && connection.profile.isOpenSsh && uploadBytes > 0;
      this.#latest.set(thread.label, thread);
      return startLane(connection, signal, known, stripes, () => {
        if (wantsStripes) startStripesEarly(thread, stripes, uploadBytes).catch(ignore);
      });
    });
  }

  async #runProgram(program: LocalProgram, signal: AbortSignal): Promise<OpenLane> {
    const lane = await openProgramLane(program, signal);
    this.opened++;
    return lane;
  }

  /** Opens a lane over the user's own ssh. Once that has worked, a failure counts as a lost connection. */
  #runSsh(server: Destination, signal: AbortSignal): Promise<OpenLane> {
    const label = formatDestination(server);
    return this.#inTurn(signal, async (turn) => {
      const lane = await this.#runProgram(
        {
          words: [...sshArguments(this.options, server, turn), '-s', '--', server.host, 'sftp'],
          label,
          isShown: Boolean(this.options.interactive),
          sshFailureCode: this.#reached.has(label) ? 'CONNECTION_LOST' : 'SSH_PROGRAM_FAILED',
        },
        signal,
      );
      this.#reached.add(label);
      return lane;
    });
  }
}
