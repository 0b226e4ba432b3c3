import { abortable } from './abort';
import * as check from './validate';

/**
 * Yields the passwords or passphrases to try, until the callback declines or repeats its last
 * answer. With `person`, a repeat is tried too, because people make the same typo twice.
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
