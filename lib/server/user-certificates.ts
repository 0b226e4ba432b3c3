// Checks users' certificates and enforces their limits, as sshd does with TrustedUserCAKeys.
import { algorithmList } from '../login/config/algorithms';
import { type Certificate, certificateIn } from '../login/keys/certificate';
import { Key } from '../login/keys/key';
import type { PublicKey } from '../login/keys/public-key';
import { certificateFault } from '../login/trust/certificate-check';
import type { Program, ServerSettings } from './options';
import { networkMatcher } from '../util/networks';

/** Tells whether an address is in a list such as `10.0.0.0/8,::1`. A malformed list has none. */
function isAmong(address: string, networks: string): boolean {
  try {
    return networkMatcher(networks)(address);
  } catch {
    return false;
  }
}

/** Returns a certificate's contents if it lets this user in from this address. */
export async function acceptedCertificate(
  offered: PublicKey,
  { user, address }: { user: string; address: string },
  authorities: readonly Key[] = [],
): Promise<Certificate | undefined> {
  const certificate = certificateIn(offered);
  if (!certificate) return undefined;
  const { authority, claims } = certificate;
  if (!authorities.some((key) => Key.partsOf(key).publicKey.isSameKey(authority))) return undefined;
  const fault = await certificateFault(certificate, {
    kind: 'user',
    principal: user,
    algorithms: algorithmList('CASignatureAlgorithms', undefined),
    enforced: ['force-command', 'source-address', 'verify-required'],
  });
  const networks = claims.criticalOptions['source-address'];
  return !fault && (networks === undefined || isAmong(address, networks)) ? claims : undefined;
}

/** With force-command, the `exec` handler runs that command whatever the client asks for. */
function forcing(command: string, { exec, sftp }: ServerSettings): Partial<ServerSettings> {
  const none = { exec: undefined, shell: undefined, subsystems: undefined, sftp: undefined };
  if (command === 'internal-sftp') return { ...none, sftp };
  // The options of internal-sftp, such as -R for read-only, could not be enforced.
  if (!exec || /^internal-sftp\s/.test(command)) return none;
  const forced: Program<{ command?: string }> = ({ command: original, env, ...request }) =>
    exec({
      ...request,
      command,
      env: original === undefined ? env : { ...env, SSH_ORIGINAL_COMMAND: original },
    });
  return { ...none, exec: forced, shell: forced };
}

/** Returns the settings without the handlers that a certificate does not permit. */
export function limitedBy(
  { criticalOptions, extensions }: Certificate,
  settings: ServerSettings,
): ServerSettings {
  const lacks = (permission: string): boolean => !Object.hasOwn(extensions, `permit-${permission}`);
  const command = criticalOptions['force-command'];
  return {
    ...settings,
    ...(command !== undefined && forcing(command, settings)),
    ...(lacks('pty') && { pty: undefined }),
    ...(lacks('agent-forwarding') && { agent: undefined }),
    ...(lacks('X11-forwarding') && { x11: undefined }),
    ...(lacks('port-forwarding') && { directTcp: undefined, remoteTcp: undefined }),
  };
}
