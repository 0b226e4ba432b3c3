import { addon } from '../addon/binding';
import { toLocalError } from '../addon/failures';
import type { Jobs, NativeFailure } from '../addon/operations';
import type { ErrorContext } from '../util/errors';

/** Runs one of the addon's jobs on local files. It rejects as node:fs would, with an SshError. */
export function runFileJob<Name extends keyof Jobs>(
  name: Name,
  args: Jobs[Name][0],
  context: ErrorContext = {},
  destination?: Buffer,
): Promise<Jobs[Name][1]> {
  return addon.runJob(name, args, destination).catch((failure: NativeFailure) => {
    throw toLocalError(failure, context);
  });
}
