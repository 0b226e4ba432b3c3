import { formatDestination } from '../../login/config/destination';
import * as check from '../../util/validate';

/** Where to connect: a TCP port, on `localhost` by default, or a Unix socket. */
export type Address =
  { host?: string | undefined; port: number; path?: undefined } | { path: string };

/** Where to listen: on loopback unless `host` says otherwise, and with port 0 on any free one. */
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
