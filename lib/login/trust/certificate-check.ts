// Decides whether a certificate holds, for hosts and for the users of our Server. libssh checks only
// that the peer has the certified key.
import { addon } from '../../addon/binding';
import { printable } from '../../util/text';
import { wallClock } from '../../util/timers';
import { WireReader } from '../../util/wire';
import type { Certificate, SignedCertificate } from '../keys/certificate';

export interface CertificateRules {
  kind: Certificate['kind'];
  /** The host or the user that the certificate has to name. */
  principal: string;
  /** The algorithms that the authority may have signed with. */
  algorithms: string[];
  /** The critical options that the caller enforces. Any other makes the certificate invalid. */
  enforced?: string[];
}

/**
 * Returns what is wrong with a certificate, as words that follow "the certificate", or undefined if
 * it holds. Whether its authority is trusted is the caller's question.
 */
export async function certificateFault(
  { claims, authority, signedPart, signature, validity }: SignedCertificate,
  { kind, principal, algorithms, enforced = [] }: CertificateRules,
): Promise<string | undefined> {
  const isSigned =
    !authority.certified &&
    (await addon
      .runJob('key.verifyRaw', { ...authority.wire, data: signedPart, signature })
      .catch(() => false));
  if (!isSigned) return "does not have its authority's signature";
  const algorithm = new WireReader(signature).text();
  if (!algorithms.includes(algorithm))
    return `is signed with ${printable(algorithm)}, which CASignatureAlgorithms does not allow`;
  if (claims.kind !== kind) return `is a ${claims.kind} certificate`;

  const now = BigInt(Math.floor(wallClock() / 1000));
  if (now < validity.from)
    return `is not valid before ${claims.validAfter?.toISOString() ?? 'the far future'}`;
  if (now >= validity.until)
    return `expired at ${(claims.validBefore ?? new Date(0)).toISOString()}`;

  // As in OpenSSH, a list without names stands for every host, but for no user.
  const { principals } = claims;
  if (!principals.includes(principal) && (principals.length > 0 || kind === 'user'))
    return `is for ${printable(principals.join(', ').slice(0, 200)) || 'nobody'}, not ${printable(principal)}`;
  const unknown = Object.keys(claims.criticalOptions).find((name) => !enforced.includes(name));
  return unknown === undefined
    ? undefined
    : `has the critical option ${printable(unknown.slice(0, 80))}, which is not supported`;
}
