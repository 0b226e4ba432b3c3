import { addon } from '../../addon/binding';
import type { AuthReply } from '../../addon/operations';
import { abortable } from '../../util/abort';
import type { AuthAttempt } from './attempt';

/** The options of a Kerberos login. */
export interface GssapiOptions {
  /**
   * The principal to log in as. Default: ssh_config's `GSSAPIClientIdentity`, or else the current
   * ticket's.
   */
  clientIdentity?: string | undefined;
  /**
   * The name after `host/` in the server's principal. Default: ssh_config's `GSSAPIServerIdentity`,
   * or else the host name.
   */
  serverIdentity?: string | undefined;
  /**
   * Gives the server a ticket with which it can act as you. Default: ssh_config's
   * `GSSAPIDelegateCredentials`.
   */
  delegate?: boolean | undefined;
}

/** Tells whether this system has MIT Kerberos's GSSAPI library, which Kerberos logins need. */
export function isGssapiAvailable(): boolean {
  return addon.hasGssapi();
}

async function reverseName(address: string): Promise<string | undefined> {
  const { lookupService } = await import('node:dns/promises');
  return lookupService(address, 0).then(
    ({ hostname }) => hostname,
    () => undefined,
  );
}

export async function tryGssapi(
  { requests, settings, signal }: AuthAttempt,
  options: GssapiOptions = {},
): Promise<AuthReply> {
  const { config } = settings;
  const { address } = requests.handshake;
  const named = options.serverIdentity ?? config.GSSAPIServerIdentity;
  const host =
    named ??
    (config.GSSAPITrustDns && address
      ? await abortable(reverseName(address), signal)
      : undefined) ??
    settings.host;
  const client = options.clientIdentity ?? config.GSSAPIClientIdentity ?? '';
  return requests.send(
    'auth.gssapi',
    { host, client, delegate: options.delegate ?? config.GSSAPIDelegateCredentials ?? false },
    signal,
  );
}
