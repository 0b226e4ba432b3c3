// Reads the arguments of FtpFileTransfer.
import type { ConnectionOptions } from 'node:tls';
import * as check from '../../util/validate';

/** The options of FtpFileTransfer. They win over what its URL says. */
export interface FtpOptions {
  /** The user to log in as. Default `anonymous`. */
  user?: string | undefined;
  /** The user's password. Without TLS it crosses the network as plain text. */
  password?: string | undefined;
  /**
   * `true` or `'explicit'` starts TLS by `AUTH TLS`, and `'implicit'` from the first byte. Default:
   * none for `ftp://`, and for `ftps://` the kind that the server speaks.
   */
  secure?: boolean | 'explicit' | 'implicit' | undefined;
  /** Options of `tls.connect()`, such as `ca`. The certificate is checked unless they say otherwise. */
  tls?: ConnectionOptions | undefined;
  /** The milliseconds that the server may stay silent. Default 30,000; 0 means no limit. */
  timeout?: number | undefined;
}

export interface FtpEndpoint {
  port: number;
  secure: boolean | 'implicit';
}

export interface FtpAddress {
  host: string;
  /** The ways to reach the server, to be tried in turn. Either all of them have TLS, or none. */
  endpoints: FtpEndpoint[];
  user: string;
  password: string;
  /** The first working directory, or empty for the login folder. */
  path: string;
  tls?: ConnectionOptions;
  timeout: number;
}

const [FTP_PORT, IMPLICIT_PORT] = [21, 990];

function endpointsOf(
  port: number | undefined,
  secure: FtpOptions['secure'] | 'either',
): FtpEndpoint[] {
  const explicit = { port: port ?? FTP_PORT, secure: Boolean(secure) };
  const implicit = { port: port ?? IMPLICIT_PORT, secure: 'implicit' } as const;
  if (secure !== 'either') return [secure === 'implicit' ? implicit : explicit];
  // An explicit server fails a TLS handshake at once, whereas an implicit one would wait for it.
  return port === undefined
    ? [explicit, implicit]
    : port === FTP_PORT
      ? [explicit]
      : [implicit, explicit];
}

export function readFtpAddress(target: string, given?: FtpOptions): FtpAddress {
  check.oneLine(target, 'the target');
  check.exactly(
    given ?? {},
    {
      user: check.oneLine,
      password: check.oneLine,
      secure: check.oneOf(true, false, 'explicit', 'implicit'),
      tls: check.record,
      timeout: check.integer(0, 2 ** 31 - 1),
    },
    'options',
  );
  let url: URL, parts: string[];
  const text = target.includes('://') ? target : `ftp://${target}`;
  try {
    url = new URL(text);
    parts = [url.username, url.password, url.pathname].map(decodeURIComponent);
    if (!/^ftps?:$/.test(url.protocol) || !url.hostname || url.search || url.hash)
      throw new Error();
  } catch {
    // The URL is not quoted, because it may hold a password.
    throw check.invalidValue('the target', 'must be ftp://[user@]host[:port][/path], or ftps://');
  }
  const {
    user = parts[0] || 'anonymous',
    password = parts[1] || undefined,
    secure,
    tls,
    timeout = 30_000,
  } = given ?? {};
  check.oneLine(user + (password ?? ''), 'the user and the password');
  const isFtps = url.protocol === 'ftps:';
  if (isFtps && secure === false)
    throw check.invalidValue('options.secure', 'must not be false for ftps://');
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    // URL leaves out FTP's own port.
    endpoints: endpointsOf(
      Number(url.port || (/:21(\/|$)/.test(text) && FTP_PORT)) || undefined,
      secure ?? (isFtps && 'either'),
    ),
    user,
    password: password ?? (/^(anonymous|ftp)$/.test(user) ? 'anonymous@' : ''),
    path: parts[2] === '/' ? '' : parts[2]!,
    tls,
    timeout,
  };
}
