// The criteria of ssh_config's Match lines.
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { system } from '../../system/system';
import { abortable } from '../../util/abort';
import { networkMatcher } from '../../util/networks';
import { matchesList } from '../../util/ssh-patterns';
import { expandCommand, knownLocalUser, type TokenSource } from './tokens';

export interface Criterion {
  name: string;
  negated: boolean;
  argument: string;
}

const BARE = ['all', 'canonical', 'final'];

/**
 * For each criterion, the text that its patterns are compared with. `sessiontype` and `command`
 * never match, because one session may run many commands.
 */
const SUBJECTS: Record<string, (source: TokenSource) => string | undefined> = {
  host: ({ host }) => host,
  originalhost: ({ alias }) => alias,
  user: ({ user }) => user,
  localuser: knownLocalUser,
  tagged: ({ config }) => config.Tag ?? '',
  version: () => 'libssh-ts',
  sessiontype: () => undefined,
  command: () => undefined,
};

export function readCriteria(args: string[]): Criterion[] {
  const rest = args.filter((word) => word !== '=');
  const criteria: Criterion[] = [];
  for (let word; (word = rest.shift()) !== undefined;) {
    const [, bang, given = '', attached] = /^(!?)([^=]*)(?:=(.+)|=)?$/s.exec(word)!;
    const name = given.toLowerCase();
    if (!Object.hasOwn(SUBJECTS, name) && ![...BARE, 'exec', 'localnetwork'].includes(name)) {
      throw new Error(`has the unknown criterion ${given}`);
    }
    const argument = BARE.includes(name) ? '' : (attached ?? rest.shift());
    if (argument === undefined) throw new Error(`${name} needs a value`);
    criteria.push({ name, negated: bang === '!', argument });
  }
  if (criteria.length === 0) throw new Error('needs a criterion');
  return criteria;
}

function isOnNetwork(networks: string): boolean {
  const isAmong = networkMatcher(networks);
  return Object.values(networkInterfaces())
    .flat()
    .some((own) => isAmong(own!.address));
}

async function succeeds(command: string, signal: AbortSignal): Promise<boolean> {
  const { spawn } = await import('node:child_process');
  const [program, args, options] = system.shell(command, 'user');
  const child = spawn(program, args, { ...options, stdio: 'ignore' });
  try {
    return (await abortable(once(child, 'exit'), signal))[0] === 0;
  } finally {
    child.kill('SIGKILL');
  }
}

/**
 * Tells whether all criteria hold. It stops at the first that fails, so that no `exec` command runs
 * needlessly.
 */
export async function matches(
  criteria: Criterion[],
  source: TokenSource,
  isFinal: boolean,
  signal: AbortSignal,
): Promise<boolean> {
  const holds = async ({ name, argument }: Criterion): Promise<boolean> => {
    if (BARE.includes(name)) return name === 'all' || isFinal;
    if (name === 'exec') return succeeds(expandCommand('exec', argument, source), signal);
    if (name === 'localnetwork') return isOnNetwork(argument);
    const fold = (text: string): string => (name.endsWith('host') ? text.toLowerCase() : text);
    const subject = SUBJECTS[name]!(source);
    return subject !== undefined && matchesList(fold(subject), fold(argument).split(','));
  };
  for (const criterion of criteria) {
    if ((await holds(criterion)) === criterion.negated) return false;
  }
  return true;
}
