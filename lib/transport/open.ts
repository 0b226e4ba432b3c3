import { SshError } from '../errors';
import type { SessionOptions } from '../session/options';
import type { Session } from '../session/session';
import { chosenTimeout, DEFAULT_TIMEOUT, type Settings } from '../session/settings';
import { formatTarget } from '../session/target';
import { briefly, Scope } from '../util/abort';
import type { Transport } from './bridge';
import { runProxyCommand } from './proxy-command';

type Connect = (target: string, options: SessionOptions) => Promise<Session>;

/** Undefined where the session makes its own TCP connection. */
export async function openTransport(
  settings: Settings,
  connect: Connect,
  signal: AbortSignal,
): Promise<Transport | undefined> {
  const { options, config } = settings;
  if (options.socket) return { stream: options.socket };
  const jump = options.jump ?? config.ProxyJump ?? 'none';
  if (typeof jump !== 'string') return through(jump, settings, signal);
  if (jump === 'none') {
    return (config.ProxyCommand ?? 'none') === 'none'
      ? undefined
      : runProxyCommand(config.ProxyCommand!, settings);
  }
  // The last hop is reached through those before it, in the same way.
  const hops = jump.split(',').map((hop) => hop.trim());
  const last = await connect(hops.pop()!, {
    ...optionsForHop(options),
    jump: hops.join() || 'none',
    signal,
  });
  try {
    return await through(last, settings, signal, () => void last.close());
  } catch (error) {
    await last.close();
    throw error;
  }
}

/** A hop gets our keys and our trust. A password that is no function was meant for the target alone. */
function optionsForHop(options: SessionOptions): SessionOptions {
  const sshOptions = Object.entries(options.sshOptions ?? {}).filter(
    ([name]) => !/^proxy/i.test(name),
  );
  const password = typeof options.password === 'function' ? options.password : undefined;
  return {
    ...options,
    host: undefined,
    port: undefined,
    user: undefined,
    password,
    sshOptions: Object.fromEntries(sshOptions),
  };
}

async function through(
  hop: Session,
  settings: Settings,
  outer: AbortSignal,
  closeHop?: () => void,
): Promise<Transport> {
  const timeout = chosenTimeout(settings) ?? DEFAULT_TIMEOUT;
  const late = (): Error =>
    new SshError('ETIMEDOUT', `no answer in ${timeout} ms`, {
      host: formatTarget(hop),
      operation: `connect to ${formatTarget(settings)}`,
    });
  await hop.authenticate({ signal: outer });
  const stream = await new Scope(outer)
    .deadline(timeout, late)
    .run((signal) => hop.openTcp(settings.host, settings.port, { signal }));
  return {
    stream: stream.unref(),
    close() {
      // The session's goodbye goes out first.
      void briefly(new Promise((resolve) => stream.end(resolve)), 500).then(() => {
        stream.destroy();
        closeHop?.();
      });
    },
  };
}
