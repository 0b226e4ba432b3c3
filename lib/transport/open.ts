import { finished } from 'node:stream/promises';
import { SshError } from '../errors';
import { openTunnel, type TunnelSocket } from '../forward/tunnel';
import type { Lifecycle } from '../session/lifecycle';
import type { SessionOptions } from '../session/options';
import { connectTimeout, readRequest, type Request, type Settings } from '../session/settings';
import { formatTarget } from '../session/target';
import { briefly, Scope } from '../util/abort';
import type { Transport } from './bridge';
import { runProxyCommand } from './proxy-command';

const MAX_HOPS = 16;

/** Undefined where the session makes its own TCP connection. `beyond` are the hosts that wait for this one. */
export async function openTransport(
  settings: Settings,
  newHop: (request: Request, beyond: string[]) => Lifecycle,
  beyond: string[],
  signal: AbortSignal,
): Promise<Transport | undefined> {
  const { host, port, options, config } = settings;
  if (options.socket) return { stream: options.socket };
  const jump = options.jump ?? config.ProxyJump ?? 'none';
  if (typeof jump !== 'string') {
    await jump.authenticate({ signal });
    return through(formatTarget(jump), settings, signal, (either) =>
      jump.openTcp(host, port, { signal: either }),
    );
  }
  if (jump === 'none') {
    return (config.ProxyCommand ?? 'none') === 'none'
      ? undefined
      : runProxyCommand(config.ProxyCommand!, settings);
  }
  const route = [formatTarget(settings), ...beyond];
  if (route.length > MAX_HOPS || (options.jump === undefined && beyond.includes(route[0]!))) {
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
    const open = (either: AbortSignal): Promise<TunnelSocket> =>
      openTunnel(last.ready('openTcp'), { host, port }, { signal: either });
    return await through(last.label, settings, signal, open, () => void last.close());
  } catch (error) {
    await last.close();
    throw error;
  }
}

/** A hop gets our keys and our trust, but not what names the target. A password that is no function was meant for the target alone. */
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
      operation: `connect to ${formatTarget(settings)}`,
    });
  const stream = await new Scope(signal).deadline(timeout, late).run(open);
  return {
    stream: stream.unref(),
    close() {
      // Until the server hangs up: a hop that is closed sooner may not pass the goodbye on.
      void briefly(finished(stream.end().resume()), 500).then(() => {
        stream.destroy();
        closeHop?.();
      });
    },
  };
}
