import type { Handshake } from '../engine/addon';
import type { Link } from '../engine/link';
import { explainMismatch, protocolOptions } from './algorithms';
import { LOG_LEVELS } from './options';
import { chosenTimeout, DEFAULT_TIMEOUT, type Settings } from './settings';

/** Connects and exchanges keys, within the deadline. */
export async function handshake(
  link: Link,
  settings: Settings,
  knownKeyTypes: string[],
  signal: AbortSignal,
): Promise<Handshake> {
  const { host, port, options, config } = settings;
  const args = {
    dial: { host, port, noDelay: true, tcpKeepAlive: config.TCPKeepAlive ?? true },
    protocol: protocolOptions(config, knownKeyTypes),
    logLevel: options.log ? LOG_LEVELS.indexOf(options.logLevel ?? 'info') + 1 : 0,
  };
  const timeout = chosenTimeout(settings) ?? DEFAULT_TIMEOUT;
  const stopClock = link.closeAfter(timeout, `the handshake did not finish in ${timeout} ms`);
  try {
    return await link.call('session.connect', args, { operation: 'connect', signal });
  } catch (error) {
    throw explainMismatch(error, { host: link.label, operation: 'connect' });
  } finally {
    stopClock();
  }
}

/** A dead peer is noticed after a minute. Servers hang up on probes before authentication. */
export function startKeepalives(link: Link, { config }: Settings): void {
  link.post('session.keepalive', {
    interval: (config.ServerAliveInterval ?? 15) * 1000,
    maxUnanswered: config.ServerAliveCountMax ?? 3,
  });
}
