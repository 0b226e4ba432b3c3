// No shell reads a transfer's target, so `My\ Files` or `$HOME` there would become a new folder of
// that very name, and the user would look for the files in the wrong place.
import { ignore } from '../../util/abort';
import { asBinary, basename, fromBinary } from '../../util/paths';
import { withoutEscapes } from '../../util/shell-quoting';
import type { Job } from './job';

/**
 * Matches a name in download() or upload() that was probably meant for a shell. `$id` does not
 * match, because it is a usual name in web projects.
 */
const UNLIKELY_NAME = /\\\W|\$\{\w+\}|^\$[A-Z_]+$|^%[A-Z_]+%$|^~$/;
/**
 * Matches such a name in an operand of copy(), where people use more of the shell's syntax, as they
 * do with scp.
 */
const UNLIKELY_OPERAND = /\\\W|\$\{?[A-Za-z_]|^%\w+%$|^~[\w.-]*$|^(['"]).*\1$|\*/s;
const ONLY_A_VARIABLE = /^\$(\{\w+\}|[A-Z_]+)$/;

function shellSyntaxError(job: Job, path: Buffer): Error {
  return job.error(
    'EINVAL',
    'this does not exist, and no shell expands its escapes or variables; write the path plainly, or make the folder first',
    path,
  );
}

/**
 * Interprets the target operand of a copy. A part with shell syntax is taken literally if that path
 * exists, or else without its backslashes if that exists. If neither does, the returned check()
 * throws, unless the part names a new ordinary file, or equals the source's name.
 */
export async function readTargetOperand(
  job: Job,
  given: Buffer,
  exists: (path: Buffer) => Promise<unknown>,
): Promise<{ path: Buffer; check: (becomesFolder: boolean, source?: Buffer) => void }> {
  const parts = asBinary(given).split('/');
  const last = parts.findLastIndex(
    (part, index) => UNLIKELY_OPERAND.test(part) && !(index === 0 && part === '~'),
  );
  const start = parts.slice(0, last + 1).join('/');
  if (last < 0 || (await exists(fromBinary(start)))) return { path: given, check: ignore };
  const unescaped = withoutEscapes(start);
  if (unescaped !== start && (await exists(fromBinary(unescaped))))
    return { path: fromBinary([unescaped, ...parts.slice(last + 1)].join('/')), check: ignore };
  const check = (becomesFolder: boolean, source?: Buffer): void => {
    const name = parts[last]!;
    const isSourceName = source && asBinary(basename(source)) === name && !parts[last + 1];
    if (!isSourceName && (becomesFolder || ONLY_A_VARIABLE.test(name)))
      throw shellSyntaxError(job, fromBinary(start));
  };
  return { path: given, check };
}

/**
 * Throws if the root of a tree would become a new folder whose name looks like shell syntax.
 * `lookUp` tells whether it exists.
 */
export async function refuseShellSyntax(
  job: Job,
  from: Buffer,
  to: Buffer,
  lookUp: () => Promise<unknown>,
): Promise<void> {
  const name = basename(to);
  if (!UNLIKELY_NAME.test(asBinary(name)) || name.equals(basename(from))) return;
  if (!(await lookUp())) throw shellSyntaxError(job, to);
}
