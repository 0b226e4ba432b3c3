import { abortable } from './abort';
import * as check from './validate';

/**
 * The values to try, one after another, until a function declines or repeats itself. A `person` may
 * make the same typo twice, and is asked again all the same.
 */
export async function* secretsToTry<Request extends { signal?: AbortSignal }>(
  secret:
    | string
    | ((request: Request & { attempt: number }) => string | undefined | Promise<string | undefined>)
    | undefined,
  attempts: number,
  request: Request,
  person = false,
): AsyncGenerator<string> {
  if (typeof secret === 'string') yield secret;
  if (typeof secret !== 'function') return;
  let previous: string | undefined;
  for (let attempt = 1; attempt <= attempts; attempt++) {
    const guess = await abortable(secret({ ...request, attempt }), request.signal);
    if (guess === undefined || (guess === previous && !person)) return;
    check.text(guess, "the callback's answer");
    yield (previous = guess);
  }
}
