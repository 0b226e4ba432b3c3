import type * as http from 'node:http';
import type * as https from 'node:https';
import { createRequire } from 'node:module';
import type { Duplex } from 'node:stream';
import type { Address } from '../channel/address';
import { TunnelSocket } from '../channel/tunnel';

type Connect = (
  options: http.ClientRequestArgs & { socket?: Duplex },
  done?: (error: Error | null, socket?: Duplex) => void,
) => Duplex | undefined;

/**
 * Makes an HTTP or HTTPS agent whose connections are tunnels. node:http is loaded only here,
 * because most programs never need it.
 */
export function tunnelAgent(
  protocol: 'http' | 'https',
  openTunnel: (address: Address) => Promise<TunnelSocket>,
  options?: https.AgentOptions,
): https.Agent {
  const agent = new (createRequire(__filename)(`node:${protocol}`) as typeof https).Agent(options);
  const hooks = agent as unknown as { createConnection: Connect };
  const startTls = hooks.createConnection.bind(agent);
  hooks.createConnection = (request, done) => {
    const { socketPath, host, port, timeout } = request;
    openTunnel(
      socketPath ? { path: socketPath } : { host: host ?? 'localhost', port: Number(port) },
    )
      .then((socket) =>
        protocol === 'https' ? startTls({ ...request, socket }) : socket.setTimeout(timeout ?? 0),
      )
      .then(
        (socket) => done?.(null, socket),
        (error: Error) => done?.(error),
      );
    return undefined;
  };
  return agent;
}
