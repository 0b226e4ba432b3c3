// Reads from a request to log in what libssh misreads or does not report.
import type { NativeLogin } from '../addon/operations';
import { plainForm } from '../login/config/algorithms';
import { WireReader } from '../util/wire';

/** The flags in a security key's signature (OpenSSH's PROTOCOL.u2f). */
export const SECURITY_KEY = { touched: 0x01, verified: 0x04 };

/** Reads a string that libssh cuts at a NUL, and would so take for another. */
function wholeText(reader: WireReader): string {
  const text = reader.text();
  if (text.includes('\0')) throw new RangeError('the text has a NUL');
  return text;
}

function read({ fields, method, key, verified }: NativeLogin): { flags?: number } | undefined {
  const reader = new WireReader(fields);
  if (method === 'answers') {
    for (let left = reader.uint32(); left > 0; left--) wholeText(reader);
    return {};
  }
  const [, , methodName] = [wholeText(reader), wholeText(reader), wholeText(reader)];
  // With this flag the client asks to change its password, which is no login.
  if (method === 'password') return reader.flag() ? undefined : (wholeText(reader), {});
  if (key === undefined || !verified) return {};
  reader.flag();
  const [algorithm] = [wholeText(reader), reader.bytes()];
  if (methodName !== 'publickey') reader.bytes();
  const signature = new WireReader(reader.bytes());
  const [signedWith] = [wholeText(signature), signature.bytes()];
  if (signedWith !== plainForm(algorithm)) return undefined;
  return signedWith.startsWith('sk-') ? { flags: signature.take(1)[0] } : {};
}

export interface LoginMessage extends Omit<NativeLogin, 'fields'> {
  /** The flags of a security key's signature. */
  flags?: number;
}

/** Returns the request, or an empty one, which is refused, if sshd would not take it for a login. */
export function readLoginMessage(request: NativeLogin): LoginMessage {
  try {
    const more = read(request);
    return more ? { ...request, ...more } : {};
  } catch {
    return {};
  }
}
