// The rules of Windows for names and paths. Inside lib/ a path is `C:/folder/name` or
// `//server/share/name`.
import { isUtf8 } from 'node:buffer';
import { win32 } from 'node:path';
import { SshError } from '../util/errors';
import { asBinary, fromBinary, type PathSyntax } from '../util/paths';

/** A name stands for a device whatever its extension is, and with spaces before that too. */
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9\xb9\xb2\xb3]) *(\.|$)/i;
/** NTFS gives most files a second name such as `PROGRA~1`. */
const SHORT_NAME = /^(?=[^.]{1,8}(\.[^.]{1,3})?$)[^.]+~\d+(\.|$)/;
const ROOT = /^([a-z]:(\/|$)|\/\/[^/]+\/[^/]+\/?|\/)/i;

function nameProblem(bytes: Buffer): string | undefined {
  if (!isUtf8(bytes)) return 'Windows takes only names in UTF-8';
  const name = bytes.toString();
  // eslint-disable-next-line no-control-regex -- Windows forbids exactly these
  const forbidden = /[\\/:*?"<>|\0-\x1f]/.exec(name)?.[0];
  if (forbidden) return `Windows allows no ${JSON.stringify(forbidden)} in a name`;
  if (/[. ]$/.test(name)) return 'Windows would drop the dot or the space at the end of the name';
  if (DEVICE.test(name)) return 'Windows takes the name for a device';
  if (SHORT_NAME.test(name)) return 'Windows may take the name for the short name of another file';
  return undefined;
}

export const WINDOWS_PATHS: PathSyntax = {
  rootOf: (path) => path.subarray(0, ROOT.exec(asBinary(path))?.[0].length ?? 0),
  nameProblem,
  // Merely looking at a link to another machine would send it the user's credentials.
  linkProblem: (text) =>
    asBinary(text).startsWith('//')
      ? 'Windows would take the link to another machine'
      : asBinary(text)
          .split('/')
          .filter((name) => !/^\.{0,2}$/.test(name))
          .map((name) => nameProblem(fromBinary(name)))
          .find(Boolean),
  // NTFS compares character by character, so a sharp s does not equal `SS`.
  foldName: (name) =>
    name
      .toString()
      .normalize('NFD')
      .replace(/./gsu, (letter) => {
        const upper = letter.toUpperCase();
        return upper.length === letter.length ? upper : letter;
      }),
};

export function fromWindowsPath(path: string): string {
  return path.replaceAll('\\', '/').replace(/^\/\/\?\/(UNC\/)?/i, (_, unc) => (unc ? '//' : ''));
}

/** `C:` alone would be that drive's working folder. */
export const toWindowsPath = (path: string): string =>
  path.replace(/^[a-z]:$/i, '$&/').replaceAll('/', '\\');

export function absoluteWindowsPath(given: string, workingFolder: string): string {
  const path = fromWindowsPath(given);
  if (path.startsWith('//./') || DEVICE.test(win32.basename(path)))
    throw new SshError('UNSUPPORTED', 'on Windows a transfer takes no device; use a stream', {
      path: given,
    });
  const absolute = fromWindowsPath(win32.resolve(workingFolder, path));
  const bare = absolute.replace(/\/$/, '');
  // Like `.`, the root of a drive or a share has no name of its own to copy.
  if (ROOT.exec(absolute)?.[0] === absolute || /(^|[/:])\.\.?\/*$/.test(path)) return `${bare}/.`;
  return path.endsWith('/') ? `${bare}/` : bare;
}

/** A letter before a colon is a drive, and no host name has a backslash, though a user's may. */
export const isWindowsOperand = (text: string): boolean =>
  /^[a-z]:|^[^:]*\\[^:@]*(:|$)/i.test(text);
