import { localPath } from '../local/paths';
import { type Destination, formatDestination, parseDestination } from '../login/config/destination';
import { system } from '../system/system';
import { fromBinary, remotePath } from '../util/paths';
import { printable } from '../util/text';
import * as check from '../util/validate';

/** A source or the target of a copy: a path on a server, or an absolute path on this machine. */
export interface Operand {
  server?: Destination;
  path: Buffer;
}

const URI = /^(?:scp|sftp):\/\/([^/]*)(?:\/(.*))?$/is;
/** A colon before any slash, and outside brackets, ends a host. */
const REMOTE = /^((?:[^/:[]*@)?(?:\[[^\]/]*\]|[^/:@[][^/:@]*)):(.*)$/s;

function percentDecoded(text: string): Buffer {
  const binary = Buffer.from(text).toString('latin1');
  return fromBinary(
    binary.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
  );
}

const orHome = (path: Buffer): Buffer => remotePath(path.length > 0 ? path : '.');

/**
 * Parses an operand as scp does. A URI's path starts at the login folder, so an absolute one begins
 * with two slashes.
 */
export function parseOperand(text: string, name: string): Operand {
  check.word(text, name);
  const uri = URI.exec(text);
  if (uri)
    return {
      server: parseDestination(`ssh://${uri[1]}`),
      path: orHome(percentDecoded(uri[2] ?? '')),
    };
  const scheme = /^[a-z][a-z0-9+.-]*(?=:\/\/)/i.exec(text)?.[0];
  if (scheme && /^(ssh|https?|ftps?|file|s3|rsync)$/i.test(scheme)) {
    throw check.invalidValue(
      name,
      `may be an scp:// or sftp:// URI, but not ${printable(scheme)}://`,
    );
  }
  const remote = !system.isLocalOperand(text) && REMOTE.exec(text);
  if (!remote) return { path: localPath(text) };
  return {
    server: parseDestination(remote[1]!.replace(/^\[(.*@)(.*)\]$/, '$1[$2]')),
    path: orHome(Buffer.from(remote[2]!)),
  };
}

/** Formats an operand as the user would write it. */
export function formatOperand({ server, path }: Operand): string {
  const host = server?.host.includes(':') ? `[${server.host}]` : server?.host;
  return (
    (server ? `${formatDestination({ user: server.user, host: host! })}:` : '') + path.toString()
  );
}
