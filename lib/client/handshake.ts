import type { Handshake } from '../addon/operations';
import type { SessionThread } from '../addon/session-thread';
import { explainMismatch, protocolOptions } from '../login/config/algorithms';
import { connectTimeout, type Settings, verbosity } from '../login/config/settings';
import { abortable, pause } from '../util/abort';
import { hasCode, SshError } from '../util/errors';
import type { SessionOptions } from './options';
import { Bridge, type Transport } from './proxy/bridge';

/** Connects and exchanges keys, within the deadline. */
export async function handshake(
  thread: SessionThread,
  settings: Settings<SessionOptions>,
  knownKeyTypes: string[],
  transport: Transport | undefined,
  signal: AbortSignal,
): Promise<Handshake> {
  const { host, port, options, config } = settings;
  const dial = {
    host,
    port,
    family: ({ any: undefined, inet: 4, inet6: 6 } as const)[config.AddressFamily ?? 'any'],
    bindAddress: config.BindAddress,
    congestion: options.congestion,
    noDelay: options.noDelay ?? true,
    tcpKeepAlive: config.TCPKeepAlive ?? true,
  };
  const timeout = connectTimeout(settings);
  const stopClock = thread.closeAfter(timeout, `the handshake did not finish in ${timeout} ms`);
  const context = { host: thread.label, operation: 'connect' };
  const carry = transport && new Bridge(transport, thread);
  try {
    const args = {
      dial: transport ? undefined : dial,
      protocol: protocolOptions(config, knownKeyTypes),
      logLevel: verbosity(settings),
    };
    // Not the signal itself: the bridge's descriptor must be taken even after an abort.
    const connecting = thread.call('session.connect', args, {
      ...context,
      onEvent: (_, fd) => carry?.start(fd as number),
    });
    return await abortable(connecting, signal);
  } catch (error) {
    const reason = hasCode(error, 'CONNECTION_LOST') && (await transport?.explain?.());
    throw reason
      ? new SshError('CONNECTION_LOST', reason, context)
      : explainMismatch(error, context);
  } finally {
    stopClock();
  }
}

const UNREACHED = ['ECONNREFUSED', 'ETIMEDOUT', 'EHOSTUNREACH', 'ENETUNREACH', 'EAI_AGAIN'];

/**
 * Repeats `connect` a second later while the server cannot be reached, as ConnectionAttempts asks.
 */
export async function withAttempts<Result>(
  attempts: number,
  signal: AbortSignal,
  connect: () => Promise<Result>,
): Promise<Result> {
  for (let left = attempts; ; left--) {
    try {
      return await connect();
    } catch (error) {
      if (left <= 1 || !hasCode(error, ...UNREACHED)) throw error;
      await pause(1000, signal);
    }
  }
}

/**
 * Starts keepalives, which by default notice a dead server after a minute. Call it only after the
 * login, because servers disconnect on an earlier one.
 */
export function startKeepalives(thread: SessionThread, { config }: Settings): void {
  thread.post('session.keepalive', {
    interval: (config.ServerAliveInterval ?? 15) * 1000,
    maxUnanswered: config.ServerAliveCountMax ?? 3,
  });
}
