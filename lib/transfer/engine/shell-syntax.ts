// No shell reads a transfer's target, so `My\ Files` or `$HOME` there would become a new folder of
// that very name, and the user would look for the files in the wrong place.
import { ignore } from '../../util/abort';
import { asBinary, basename, fromBinary } from '../../util/paths';
import type { Job } from './job';

/** What a program's exact path is unlikely to mean literally. `$id` is a usual name in web projects. */
const UNLIKELY_NAME = /\\\W|\$\{\w+\}|^\$[A-Z_]+$|^%[A-Z_]+%$|^~$/;
/** The same for an operand, which people write as they would for scp. */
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
 * Reads the target operand of a copy. A part with shell syntax counts as it is if that exists, and
 * else without its escapes if that exists. Where neither does, check() throws unless the part is
 * about to become an ordinary file, or a copy of a source of the same name.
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
  const unescaped = start.replace(/\\(\W)/g, '$1');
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

/** For the root of a tree that goes to exactly `to`. `lookUp` gives what is there. */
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
