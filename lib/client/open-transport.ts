// Chooses what a session runs over: TCP, the user's stream, a jump host or a ProxyCommand.
import { finished } from 'node:stream/promises';
import { formatDestination } from '../login/config/destination';
import { type ConnectRequest, connectTimeout, type Settings } from '../login/config/settings';
import { openTunnel, type TunnelSocket } from '../protocol/channel/tunnel';
import { AbortScope, waitBriefly } from '../util/abort';
import { SshError } from '../util/errors';
import type { SessionLifecycle } from './lifecycle';
import type { SessionOptions } from './options';
import type { Transport } from './proxy/bridge';
import { runProxyCommand } from './proxy/proxy-command';
import { readRequest } from './request';

const MAX_HOPS = 16;

/**
 * Opens the stream for a session, or returns undefined for a plain TCP connection.
 * `downstreamHosts` are the hosts that wait for this one, to detect loops.
 */
export async function openTransport(
  settings: Settings<SessionOptions>,
  newHop: (request: ConnectRequest<SessionOptions>, downstreamHosts: string[]) => SessionLifecycle,
  downstreamHosts: string[],
  signal: AbortSignal,
): Promise<Transport | undefined> {
  const { host, port, options, config } = settings;
  if (options.socket) return { stream: options.socket };
  const jump = options.jump ?? config.ProxyJump ?? 'none';
  if (typeof jump !== 'string') {
    await jump.authenticate({ signal });
    return through(formatDestination(jump), settings, signal, (combinedSignal) =>
      jump.openTcp(host, port, { signal: combinedSignal, allowHalfOpen: true }),
    );
  }
  if (jump.toLowerCase() === 'none') {
    return (config.ProxyCommand ?? 'none').toLowerCase() === 'none'
      ? undefined
      : runProxyCommand(config.ProxyCommand!, settings);
  }
  const route = [formatDestination(settings), ...downstreamHosts];
  if (
    route.length > MAX_HOPS ||
    (options.jump === undefined && downstreamHosts.includes(route[0]!))
  ) {
    const reason = `the jumps go round in a loop, or are more than ${MAX_HOPS}: ${route.join(', ')}. A jump host may need ProxyJump none`;
    throw new SshError('CONFIG_INVALID', reason, { host: route.at(-1), operation: 'connect' });
  }
  // The last hop is reached through those before it, in the same way.
  const hops = jump.split(',').map((hop) => hop.trim());
  const last = newHop(
    readRequest(hops.pop()!, { ...optionsForHop(options), jump: hops.join() || undefined }),
    route,
  );
  try {
    await last.login({ signal });
    const open = (combinedSignal: AbortSignal): Promise<TunnelSocket> =>
      openTunnel(
        last.ready('openTcp'),
        { host, port },
        { signal: combinedSignal, allowHalfOpen: true },
      );
    return await through(last.label, settings, signal, open, () => void last.close());
  } catch (error) {
    await last.close();
    throw error;
  }
}

/**
 * The options for a jump host: the same keys and trust, but nothing that names the final server. A
 * password string is left out too, because it was meant for that server alone.
 */
function optionsForHop(options: SessionOptions): SessionOptions {
  const sshOptions = Object.entries(options.sshOptions ?? {}).filter(
    ([name]) => !/^(proxy.*|hostname|user|port|hostkeyalias|tag)$/i.test(name),
  );
  return {
    ...options,
    host: undefined,
    port: undefined,
    user: undefined,
    hostKeyFingerprint: undefined,
    password: typeof options.password === 'function' ? options.password : undefined,
    sshOptions: Object.fromEntries(sshOptions),
  };
}

async function through(
  hop: string,
  settings: Settings,
  signal: AbortSignal,
  open: (signal: AbortSignal) => Promise<TunnelSocket>,
  closeHop?: () => void,
): Promise<Transport> {
  const timeout = connectTimeout(settings);
  const late = (): Error =>
    new SshError('ETIMEDOUT', `no answer in ${timeout} ms`, {
      host: hop,
      operation: `connect to ${formatDestination(settings)}`,
    });
  const stream = await new AbortScope(signal).deadline(timeout, late).run(open);
  return {
    stream: stream.unref(),
    close() {
      // The jump session stays open until the server has closed the stream, or our DISCONNECT might
      // never be passed on.
      void waitBriefly(finished(stream.end().resume()), 500).then(() => {
        stream.destroy();
        closeHop?.();
      });
    },
  };
}
