import { networkInterfaces } from 'node:os';
import type { Handshake } from '../addon/operations';
import type { SessionThread } from '../addon/session-thread';
import {
  explainMismatch,
  type HostKeyExpectations,
  protocolOptions,
} from '../login/config/algorithms';
import { formatDestination } from '../login/config/destination';
import { connectTimeout, type Settings, verbosity } from '../login/config/settings';
import { trafficClass } from '../login/config/traffic-classes';
import { abortable, pause } from '../util/abort';
import { hasCode, SshError } from '../util/errors';
import type { SessionOptions } from './options';
import { Bridge, type Transport } from './proxy/bridge';

/** The local addresses of BindAddress or BindInterface. As in ssh, link-local ones come last. */
function bindAddresses(settings: Settings): string[] | undefined {
  const { BindAddress, BindInterface: name } = settings.config;
  if (BindAddress !== undefined) return [BindAddress];
  if (name === undefined) return undefined;
  const addresses = (new Map(Object.entries(networkInterfaces())).get(name) ?? [])
    .sort((a, b) => (a.scopeid ?? 0) - (b.scopeid ?? 0))
    .map(({ address, scopeid }) => (scopeid ? `${address}%${scopeid}` : address));
  if (addresses.length > 0) return addresses;
  throw new SshError('EADDRNOTAVAIL', `BindInterface ${name} is not up, or has no address`, {
    host: formatDestination(settings),
    operation: 'connect',
  });
}

/** Connects and exchanges keys, within the deadline. */
export async function handshake(
  thread: SessionThread,
  settings: Settings<SessionOptions>,
  expectations: HostKeyExpectations,
  transport: Transport | undefined,
  signal: AbortSignal,
): Promise<Handshake> {
  const { host, port, options, config } = settings;
  const dial = {
    host,
    port,
    family: ({ any: undefined, inet: 4, inet6: 6 } as const)[config.AddressFamily ?? 'any'],
    bindAddresses: transport ? undefined : bindAddresses(settings),
    trafficClass: config.IPQoS && trafficClass(config.IPQoS[1]),
    congestion: options.congestion,
    noDelay: options.noDelay ?? true,
    tcpKeepAlive: config.TCPKeepAlive ?? true,
  };
  const timeout = connectTimeout(settings, transport?.timeout);
  const late = `the handshake did not finish in ${timeout} ms`;
  const stopClock = thread.closeAfter(timeout, late);
  const context = { host: thread.label, operation: 'connect' };
  const carry = transport && new Bridge(transport, thread);
  try {
    const args = {
      ...(carry ? { stream: carry.native } : { dial }),
      protocol: protocolOptions(config, expectations),
      logLevel: verbosity(settings),
    };
    const connecting = thread.call('session.connect', args, context);
    carry?.start();
    return await abortable(connecting, signal);
  } catch (error) {
    const explained = explainMismatch(error, context);
    const said =
      hasCode(explained, 'CONNECTION_LOST', 'ETIMEDOUT') && (await transport?.explain?.());
    if (!said) throw explained;
    throw hasCode(error, 'ETIMEDOUT')
      ? new SshError('ETIMEDOUT', `${late}. ${said}`, context)
      : new SshError('CONNECTION_LOST', said, context);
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
  const { ServerAliveInterval: seconds, ServerAliveCountMax: count = 3, TCPKeepAlive } = config;
  // Without an interval ssh sends none. So our default one must not make a low count drop a healthy
  // session, nor end one that `TCPKeepAlive no` wants to outlast an outage.
  thread.post(
    'session.keepalive',
    seconds === undefined
      ? { interval: TCPKeepAlive === false ? 0 : 15_000, maxUnanswered: Math.max(count, 3) }
      : { interval: Math.ceil(seconds * 1000), maxUnanswered: count },
  );
}
