import { abortable } from '../util/abort';
import * as check from '../util/validate';
import type { Secret, SecretRequest } from './credentials';

/** The values to try, one after another, until a function declines or repeats itself. */
export async function* guesses(
  secret: Secret | undefined,
  attempts: number,
  request: Omit<SecretRequest, 'attempt'>,
): AsyncGenerator<string> {
  if (typeof secret === 'string') yield secret;
  if (typeof secret !== 'function') return;
  let previous: string | undefined;
  for (let attempt = 1; attempt <= attempts; attempt++) {
    const guess = await abortable(secret({ ...request, attempt }), request.signal);
    if (guess === undefined || guess === previous) return;
    check.text(guess, "the callback's answer");
    yield (previous = guess);
  }
}
