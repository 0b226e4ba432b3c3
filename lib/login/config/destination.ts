// The server to connect to, as ssh's command line names it.
import net from 'node:net';
import { printable } from '../../util/text';
import * as check from '../../util/validate';

export interface Destination {
  host: string;
  port?: number;
  user?: string;
}

/** net.isIPv6() takes 5 ms on its first call, so text without two colons skips it. */
const isIPv6 = (text: string): boolean => /:.*:/.test(text) && net.isIPv6(text);

/** Reads `[user@]host[:port]`, with IPv6 bare or in brackets, or the same as an `ssh://` URL. */
export function parseDestination(target: string): Destination {
  check.word(target, 'target');
  const scheme = /^([a-z][a-z0-9+.-]*):\/\//i.exec(target);
  if (scheme && scheme[1]!.toLowerCase() !== 'ssh') {
    throw check.invalidValue('target', `must be an ssh:// URL, not ${scheme[0]}`);
  }
  const authority = scheme ? target.slice(scheme[0].length).replace(/\/$/, '') : target;
  const at = authority.lastIndexOf('@');
  const address = parseAddress(authority.slice(at + 1));
  if (at < 0) return address;
  const user = authority.slice(0, at);
  if (user.includes(':')) {
    throw check.invalidValue('target', 'must not hold a password: use the password option');
  }
  return { ...address, user: checkedUser(scheme ? decodeUser(user) : user) };
}

function decodeUser(user: string): string {
  try {
    // What follows a semicolon is a parameter of the URL, such as a fingerprint.
    return decodeURIComponent(user.replace(/;.*/, ''));
  } catch {
    throw check.invalidValue('target', 'has a malformed % escape in its user name');
  }
}

function parseAddress(address: string): Destination {
  if (isIPv6(address)) return { host: address };
  const parts = /^(?:\[([^\]]*)\]|([^:]*))(?::(\d+))?$/.exec(address);
  if (!parts)
    throw check.invalidValue('target', 'must look like user@host:port or user@[::1]:port');
  const host = checkedHost(parts[1] ?? parts[2]!);
  if (parts[3] === undefined) return { host };
  check.port(Number(parts[3]), "the target's port");
  return { host, port: Number(parts[3]) };
}

/**
 * Checks a host name and removes its brackets. Names end up in known_hosts lines and in commands,
 * so only the characters of real names are allowed.
 */
export function checkedHost(host: string): string {
  check.word(host, 'host');
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  if (isIPv6(bare) || /^[\p{L}\p{N}_.][\p{L}\p{N}_.+=%:~^-]*$/u.test(bare)) return bare;
  throw check.invalidValue('host', `is no host name or address: '${printable(host)}'`);
}

export function checkedUser(user: string): string {
  check.word(user, 'user');
  if (/\p{Cc}/u.test(user)) throw check.invalidValue('user', 'must not hold control characters');
  return user;
}

export function formatDestination({ host, port, user }: Destination): string {
  const address = port === undefined ? host : `${isIPv6(host) ? `[${host}]` : host}:${port}`;
  return user === undefined ? address : `${user}@${address}`;
}
