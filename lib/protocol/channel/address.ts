import { formatDestination } from '../../login/config/destination';
import * as check from '../../util/validate';

/**
 * Where to connect: a TCP `port` on a `host`, by default `localhost`, or the `path` of a Unix
 * socket.
 */
export type Address =
  | {
      /** The host's name or address. */
      host?: string | undefined;
      /** The TCP port. */
      port: number;
      /** Left out for a TCP address. */
      path?: undefined;
    }
  | {
      /** The path of the Unix socket. */
      path: string;
    };

/**
 * Where to listen: a TCP port, on loopback unless `host` says otherwise, or a Unix socket. Port 0
 * picks a free one.
 */
export type ListenAddress = Address;

export function checkAddress(address: Address, name: string, leastPort = 1): void {
  check.record(address, name);
  const text = address.path ?? (address as { host?: string }).host ?? 'localhost';
  check.word(text, `${name}.${address.path === undefined ? 'host' : 'path'}`);
  if (text.length > 1024) throw check.invalidValue(name, 'is too long');
  if (address.path === undefined) check.integer(leastPort, 65535)(address.port, `${name}.port`);
}

export function withDefaultHost(
  address: Address,
): { host: string; port: number } | { path: string } {
  return address.path === undefined
    ? { host: address.host ?? 'localhost', port: address.port }
    : { path: address.path };
}

export function formatAddress(address: Address): string {
  return (
    address.path ?? formatDestination({ host: address.host ?? 'localhost', port: address.port })
  );
}
