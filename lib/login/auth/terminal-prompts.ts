// The questions and messages of an interactive login.
import { SshError } from '../../util/errors';
import { printable, printableLines } from '../../util/text';
import type { PublicKey } from '../keys/public-key';
import { ask, tell } from '../terminal/ask';
import type { Credentials, KeyboardInteractive } from './credentials';
import { PasswordPrompts } from './password-prompts';

export function showBanner(text: string): void {
  tell(printableLines(text));
}

export async function confirmHostKey(
  { name, key, caveat }: { name: string; key: PublicKey; caveat?: string },
  signal: AbortSignal,
): Promise<boolean> {
  let text =
    `The authenticity of host '${name}' can't be established.\n${caveat ? `${caveat}\n` : ''}` +
    `Its ${key.type} key fingerprint is ${key.fingerprint()}.\n` +
    'Are you sure you want to continue connecting (yes/no/[fingerprint])? ';
  for (let attempt = 0; attempt < 5; attempt++) {
    const answer = (await ask({ text, echo: true, signal }))?.trim();
    if (answer?.toLowerCase() === 'yes' || answer === key.fingerprint()) return true;
    if (!answer || answer.toLowerCase() === 'no') break;
    text = "Please type 'yes', 'no' or the fingerprint: ";
  }
  return false;
}

export async function confirmAddingKey(path: string, signal: AbortSignal): Promise<boolean> {
  const text = `Add key '${printable(path)}' to the agent (yes/no)? `;
  return /^y(es)?$/i.test((await ask({ text, echo: true, signal }))?.trim() ?? '');
}

function answerAtTerminal(user: string, password: Credentials['password']): KeyboardInteractive {
  const finder = new PasswordPrompts();
  let attempt = 0;
  return async (prompts, { host, name, instruction, signal }) => {
    for (const notice of [name, instruction].filter(Boolean)) tell(`${printableLines(notice)}\n`);
    const answers = [];
    for (const prompt of prompts) {
      const given = finder.wantsPassword(prompt, prompts) && attempt++ === 0 ? password : undefined;
      // The prefix marks the question as the server's, so that it cannot pose as a local question
      // for a passphrase.
      const text = `(${printable(user)}@${host}) ${printableLines(prompt.prompt)}`;
      const answer =
        (typeof given === 'function' ? await given({ host, user, attempt, signal }) : given) ??
        (await ask({ text, echo: prompt.echo, signal }));
      if (answer === undefined)
        throw new SshError('NO_ANSWER', 'there was no answer at a terminal');
      answers.push(answer);
    }
    return answers;
  };
}

/** Fills in the missing credentials with callbacks that ask at the terminal. */
export function withTerminal(user: string, given: Credentials): Credentials {
  return {
    ...given,
    passphrase:
      given.passphrase ??
      (({ path, signal }) =>
        ask({
          text: `Enter passphrase for ${path ? `key '${printable(path)}'` : 'the key'}: `,
          echo: false,
          signal,
        })),
    password:
      given.password ??
      (({ host, attempt, signal }) => {
        if (attempt > 1) tell('Permission denied, please try again.\n');
        return ask({ text: `${printable(user)}@${host}'s password: `, echo: false, signal });
      }),
    keyboardInteractive: given.keyboardInteractive ?? answerAtTerminal(user, given.password),
  };
}
