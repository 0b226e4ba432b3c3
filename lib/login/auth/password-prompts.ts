// Finds the password's prompt among a server's keyboard-interactive questions. Their language is the
// server's, so English words can only confirm a prompt or rule it out.
import type { Prompt } from './credentials';

const ONE_TIME = /one.time|\b(t?otp|pin|token|verification|passcode|code)\b/i;
const NEW_PASSWORD = /\b(new|current|old)\b.*passw/i;
const EXPIRY = /passw.*expired|change your passw/is;

/** The state of one keyboard-interactive exchange. */
export class PasswordPrompts {
  #answered?: string;

  /**
   * Tells whether a prompt of a round asks for the password: it says so, or it is the first hidden
   * one that does not ask for a code or for a change of the password.
   */
  wantsPassword({ prompt, echo }: Prompt, round: Prompt[]): boolean {
    const namesIt = (text: string): boolean => /passw/i.test(text) && !/one.time/i.test(text);
    if (echo || (this.#answered !== undefined && NEW_PASSWORD.test(prompt))) return false;
    const isLikely =
      (this.#answered ?? prompt) === prompt &&
      !ONE_TIME.test(prompt) &&
      !round.some((other) => !other.echo && namesIt(other.prompt));
    if (!isLikely && !namesIt(prompt)) return false;
    this.#answered ??= prompt;
    return true;
  }

  /** Tells whether the server, having been given the password, now demands a new one. */
  demandsChange(notice: string, round: Prompt[]): boolean {
    return (
      this.#answered !== undefined &&
      round.length > 0 &&
      (EXPIRY.test(notice) || round.some(({ prompt }) => NEW_PASSWORD.test(prompt)))
    );
  }
}
