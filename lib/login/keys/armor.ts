// Base64 between BEGIN and END lines, as it comes out of files, variables and e-mails.
import { damaged, invalid } from './failure';

export interface Armored {
  label: string;
  /** The DEK-Info of a PEM key that is encrypted in the old way. */
  encryption?: string;
  bytes: Buffer;
}

/**
 * Decodes base64 that may have white space. Any other stray character is an error, although
 * Buffer.from() would skip it.
 */
export function fromBase64(text: string): Buffer {
  const compact = text.replace(/\s+/g, '');
  if (!/^[A-Za-z0-9+/]+={0,2}$/.test(compact)) throw damaged();
  return Buffer.from(compact, 'base64');
}

export function wrap(text: string, width: number): string {
  return text.replace(new RegExp(`.{1,${width}}`, 'g'), '$&\n');
}

/** Finds and decodes the first BEGIN…END block whose label matches. */
export function dearmor(text: string, wanted: RegExp): Armored | undefined {
  for (const begin of text.matchAll(/-----BEGIN ([A-Z0-9 ]{1,40})-----/g)) {
    const label = begin[1]!;
    if (!wanted.test(label)) continue;
    const end = text.indexOf(`-----END ${label}-----`, begin.index);
    if (end < 0) throw invalid('it is cut short: its END line is missing');
    const body = text.slice(begin.index + begin[0].length, end);
    const header = /^\s*Proc-Type: *4,ENCRYPTED\s*DEK-Info: *([\w-]+,[0-9A-Fa-f]{16,32})/.exec(
      body,
    );
    return { label, encryption: header?.[1], bytes: fromBase64(body.slice(header?.[0].length)) };
  }
  return undefined;
}

export function armor({ label, encryption, bytes }: Armored, width = 64): string {
  const header = encryption ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${encryption}\n\n` : '';
  return `-----BEGIN ${label}-----\n${header}${wrap(bytes.toString('base64'), width)}-----END ${label}-----\n`;
}
